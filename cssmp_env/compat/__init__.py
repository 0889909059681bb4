"""Keeps the imports and the pickles of earlier releases working. No other code knows of those.

- `moved` lists the names that have moved, and the classes whose attributes have changed.
- `importer` makes those lists take effect, as each module is imported.
- `envs` upgrades the attributes of an old pickle.
- `advisor` forwards the names that this package takes from `cssmp_advisor`.
"""

import sys

from .importer import Importer, modules_in
from .moved import MOVED, UPGRADES

# `cssmp_env` imports these on first use, since it used to have them as attributes.
OLD_SUBMODULES = {module.split(".")[1] for module in modules_in(*MOVED)}

# It goes first, so that no leftover file of an old release is taken instead.
sys.meta_path.insert(0, Importer(MOVED, UPGRADES))
