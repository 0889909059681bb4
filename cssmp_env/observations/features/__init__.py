"""The item features: scale-free numbers in [0, 1] for each item. docs/features.md defines each.

Saved models depend on a version's exact features and record its number, so none ever changes.
Version 2 has the columns of version 1 and then its own.
"""

from . import v1, v2

FEATURE_NAMES: tuple[str, ...] = v1.Columns._fields  # of version 1
FEATURE_VERSIONS: dict[int, tuple[str, ...]] = {
    1: FEATURE_NAMES,
    2: FEATURE_NAMES + v2.Columns._fields,
}


def features_version(count: int) -> int:
    """Return the version that has this many features, or 0 if there is none."""
    for version, names in FEATURE_VERSIONS.items():
        if len(names) == count:
            return version
    return 0
