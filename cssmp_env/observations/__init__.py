"""What an agent is shown. All of it follows from the instance and the picks so far.

`layout.py` says which entries an observation has, and `builder.py` puts them together. The optional
ones come from `raw.py` and `features/`. The docstring of `CSSMPEnv` defines each entry.
"""
