"""What version 2 adds. `outlook.py` looks one pick ahead, and `columns.py` describes the items."""

from .columns import Columns, new_workspace, write_features

__all__ = ["Columns", "new_workspace", "write_features"]
