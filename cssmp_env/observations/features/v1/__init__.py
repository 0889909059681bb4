"""Version 1 of the item features.

`plan.py` ranks the items, `urgency.py` finds which are about to stop fitting, and `columns.py`
describes them.
"""

from .columns import Columns, EpisodeFeatures, Workspace, describe, new_workspace
from .plan import ROW, make_plan, overlap

__all__ = [
    "ROW",
    "Columns",
    "EpisodeFeatures",
    "Workspace",
    "describe",
    "make_plan",
    "new_workspace",
    "overlap",
]
