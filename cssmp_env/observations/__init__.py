"""What an agent is shown. All of it follows from the instance and the picks so far.

`layout.py` says which entries an observation has, and `builder.py` builds them. The optional ones
come from `raw.py` and `features/`.
"""
