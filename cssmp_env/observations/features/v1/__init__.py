"""Version 1 of the item features. `plan.py` ranks the items, and `columns.py` describes them."""

from .columns import Columns, new_workspace, write_features

__all__ = ["Columns", "new_workspace", "write_features"]
