"""Shows an episode as text or as an image.

`scene.py` gathers what is shown and writes it as text, `image.py` draws it, and `frames.py` chooses
by the env's render mode.
"""
