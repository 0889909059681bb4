"""The item features: a row of numbers in [0, 1] for each item. `v1.py` and `v2.py` define each.

They describe an item relative to the other items and to the budget, so they mean the same whatever
the units, the objective or the number of items. They use only what an agent may know. An item that
is not legal has a row of zeros, so they show nothing of what a pick opens or rules out.

Saved models depend on a version's exact features and record its number, so none ever changes.
Version 2 has the columns of version 1 and then its own.

`builder.py` has the loop over the episodes. For each, `items.py` lists the legal items. Version 1
then describes them by `fractional_knapsack.py`, and version 2 by `shortlist.py`.
"""

from . import v1, v2

FEATURE_NAMES: tuple[str, ...] = v1.FeaturesV1._fields  # of version 1
FEATURE_VERSIONS: dict[int, tuple[str, ...]] = {
    1: FEATURE_NAMES,
    2: FEATURE_NAMES + v2.FeaturesV2._fields,
}


def features_version(count: int) -> int:
    """Return the version that has this many features, or 0 if there is none."""
    for version, names in FEATURE_VERSIONS.items():
        if len(names) == count:
            return version
    return 0
