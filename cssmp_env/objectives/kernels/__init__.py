"""The marginal gains of the built-in objectives, as compiled code. `dispatch.py` is the way in."""
