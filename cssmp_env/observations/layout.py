"""Which entries an observation has, and at what size."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ..errors import InputError
from ..instance import Instance
from ..utils.arrays import Array
from ..utils.options import unknown_name_error
from ..utils.text import short_repr
from .features import FEATURE_VERSIONS, features_version
from .markov_layout import LARGEST_FLOAT32, MarkovSizes

Observation = dict[str, Array]
RawOption = bool | str | Iterable[str] | None

FEATURES = "item_features"
RAW_NAMES = ("costs", "gains", "probabilities")  # those that `raw=True` stands for
OBJECTIVE = "objective"
OBJECTIVE_WEIGHTS = "objective_weights"
ALL_RAW_NAMES = (*RAW_NAMES, OBJECTIVE)
ALL = "all"  # stands for `RAW_NAMES` and the entries of markov_layout.py


class Layout(NamedTuple):
    """The entries and sizes of an observation. Smaller instances are padded to these sizes."""

    n_items: int
    n_states: int
    features: int  # their version, or False for none; True is version 1
    raw: tuple[str, ...] = ()
    width: int = 0  # the number of columns of the objective's table
    markov: MarkovSizes | None = None  # of the further entries of `raw="all"`

    @classmethod
    def markov_for(cls, instance: Instance, features: int = False) -> "Layout":
        """Return the layout of `raw="all"` for one instance, without padding."""
        sizes = MarkovSizes.of_instance(instance)
        return cls(instance.n_items, instance.n_states, features, RAW_NAMES, markov=sizes)

    @classmethod
    def of(cls, space: spaces.Dict, n_items: int, n_states: int) -> "Layout":
        """Return the layout with the entries of a space. `n_states` is used if they do not tell."""
        entries: dict[str, Any] = space.spaces
        raw = tuple(name for name in ALL_RAW_NAMES if name in entries)
        highest_state = np.max(getattr(entries.get("states"), "high", np.inf))
        if raw:
            n_states = entries[raw[0]].shape[1]
        elif highest_state <= np.iinfo(np.int16).max:
            n_states = int(highest_state)
        width = entries[OBJECTIVE_WEIGHTS].shape[0] if OBJECTIVE_WEIGHTS in entries else 0
        features: int = FEATURES in entries
        if features:
            features = max(features, features_version(entries[FEATURES].shape[-1]))
        return cls(n_items, n_states, features, raw, width, MarkovSizes.of_space(entries))

    def space(self) -> spaces.Dict:
        """Return the observation space."""
        by_state = (self.n_items, self.n_states)
        largest = LARGEST_FLOAT32
        entries: dict[str, spaces.Space[Any]] = {
            "states": spaces.Box(0, self.n_states, (self.n_items,), np.int16),
            "budget_left": spaces.Box(0.0, 1.0, (1,), np.float32),
            "action_mask": spaces.MultiBinary(self.n_items + 1),
        }
        if self.features:
            n_features = len(FEATURE_VERSIONS[self.features])
            entries[FEATURES] = spaces.Box(0.0, 1.0, (self.n_items, n_features), np.float32)
        if "costs" in self.raw:
            entries["costs"] = spaces.Box(0.0, largest, by_state, np.float32)
        if "gains" in self.raw:
            entries["gains"] = spaces.Box(-largest, largest, by_state, np.float32)
        if "probabilities" in self.raw:
            entries["probabilities"] = spaces.Box(0.0, 1.0, by_state, np.float32)
        if OBJECTIVE in self.raw:
            entries[OBJECTIVE] = spaces.Box(-largest, largest, (*by_state, self.width), np.float32)
            entries[OBJECTIVE_WEIGHTS] = spaces.Box(0.0, largest, (self.width,), np.float32)
        if self.markov is not None:
            entries |= self.markov.spaces(self.n_items, self.n_states)
        return spaces.Dict(entries)


def raw_names(raw: RawOption) -> tuple[str, ...]:
    """Return the names in the env's argument `raw`, checked and in a fixed order."""
    if raw is None or isinstance(raw, (bool, np.bool_)):
        return RAW_NAMES if raw else ()
    if not isinstance(raw, Iterable):
        raise InputError(f"raw must be True, False or some names, not {short_repr(raw)}")
    names = [raw] if isinstance(raw, str) else list(raw)
    known = (*ALL_RAW_NAMES, ALL)
    for name in names:
        if name not in known:
            raise unknown_name_error("raw observation", name, known)
    if ALL in names:
        names += RAW_NAMES
    return tuple(name for name in known if name in names)


def objective_table(instance: Instance, most_columns: float = np.inf) -> tuple[Array, Array]:
    """Return the objective's (n, B, K) table and its (K,) weights, or raise InputError."""
    found = instance.objective.table()
    if found is None:
        kind = type(instance.objective).__name__
        raise InputError(f'raw="objective" needs an objective with a table(); {kind} has none')
    table, weights = found
    if table.shape[2] > most_columns:
        raise InputError(
            f'raw="objective" has room for {most_columns} columns, '
            f"but this instance's table has {table.shape[2]}"
        )
    return table, weights


def table_width(instances: Iterable[Instance]) -> int:
    """Return the most columns in these instances' tables. Narrower ones get columns of weight 0."""
    kinds = set()
    width = 0
    for instance in instances:
        table, _ = objective_table(instance)
        kinds.add(type(instance.objective))
        width = max(width, table.shape[2])
    if len(kinds) > 1:  # their columns would not mean the same
        names = ", ".join(sorted(kind.__name__ for kind in kinds))
        raise InputError(
            f'raw="objective" needs one kind of objective, but the generator makes {names}'
        )
    return width
