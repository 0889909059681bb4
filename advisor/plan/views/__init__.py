"""A plan as `text` for a terminal, and as a `page` from the templates here.

The two share their `wording`, and the layout of their `charts`.
"""
