"""What version 2 adds. `outlook.py` looks one pick ahead, and `columns.py` describes the items."""

from .columns import Columns, Workspace, describe, new_workspace

__all__ = ["Columns", "Workspace", "describe", "new_workspace"]
