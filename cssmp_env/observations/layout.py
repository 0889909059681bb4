"""Which entries an observation has, and at what size."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ..core.state import NO_ENTRY
from ..errors import InputError, notify
from ..instance import Instance
from ..jit import inlined
from ..objectives.built_in import Kernel
from ..objectives.linear import LINEAR
from ..objectives.set_coverage import SetCoverage
from ..utils.arrays import Array
from ..utils.options import unknown_name_error
from ..utils.randomness import generator_for
from ..utils.text import short_repr
from .features import FEATURE_VERSIONS, features_version

Observation = dict[str, Array]
RawOption = bool | str | Iterable[str] | None

FEATURES = "item_features"
RAW_NAMES = ("costs", "gains", "probabilities")  # those that `raw=True` stands for
OBJECTIVE = "objective"
OBJECTIVE_WEIGHTS = "objective_weights"
ALL_RAW_NAMES = (*RAW_NAMES, OBJECTIVE)
ALL = "all"  # stands for `RAW_NAMES` and `MARKOV_NAMES`
MARKOV_NAMES = (
    "forfeit",
    "likelihoods",
    "scenario_weights",
    "objective_kind",
    "objective_table",
    "objective_state",
    "members",
    "set_sizes",
    "uncovered",
    "prerequisites",
    "prerequisite_states",
    "groups",
    "group_limits",
)

# The objectives that `objective_table` shows, in the order of the entry "objective_kind".
TABLE_KINDS = ("topic coverage", "facility location", "Fisher information")
COVERAGE, FACILITY, FISHER = range(len(TABLE_KINDS))
STATE_ROWS = 2  # Fisher information needs two numbers for each column. The others need one.
LARGEST_FLOAT32 = float(np.finfo(np.float32).max)


class MarkovSizes(NamedTuple):
    """How much room there is in the entries that `raw="all"` adds to those of `raw=True`.

    With them an observation is Markov for every instance, since the rest of the problem can be
    rebuilt from it. A size of 0 leaves its entries out.
    """

    scenarios: int = 0
    columns: int = 0  # of the objective's table
    prerequisites: int = 0  # of any one item
    groups: int = 0
    elements: int = 0  # of a set coverage
    members: int = 0  # of all its sets together

    @classmethod
    def of_instance(cls, instance: Instance) -> "MarkovSizes":
        """Return the room that one instance needs."""
        kernel = instance.objective.kernel()
        has_table = isinstance(kernel, Kernel) and kernel.kind != LINEAR
        weights = instance.scenario_weights
        sizes = cls(
            scenarios=0 if weights is None else len(weights),
            columns=kernel.width if has_table else 0,
            prerequisites=max(map(len, instance.requires.values()), default=0),
            groups=len(instance.group_limits),
        )
        if isinstance(instance.objective, SetCoverage):
            sets = instance.objective.matrix
            return sizes._replace(elements=sets.shape[1], members=sets.nnz)
        return sizes

    @classmethod
    def of_generators(cls, generators: Iterable[Any]) -> "MarkovSizes":
        """Return the room that a sample of each generator needs, or more if one asks for it."""
        needs = []
        for generator in generators:
            sample = generator(generator_for(0))
            _notify_of_unseen_objective(sample)
            needs.append(cls.of_instance(sample))
            needs.append(cls(*(getattr(generator, f"max_{name}", 0) for name in cls._fields)))
        return cls(*np.max(needs, axis=0).tolist())

    @classmethod
    def of_space(cls, entries: Mapping[str, Any]) -> "MarkovSizes | None":
        """Return the sizes of an observation space's entries, or None if it has none of these."""
        if not any(name in entries for name in MARKOV_NAMES):
            return None

        def last_axis(*names: str) -> int:
            return max((entries[name].shape[-1] for name in names if name in entries), default=0)

        return cls(
            scenarios=last_axis("likelihoods", "scenario_weights"),
            columns=last_axis("objective_table", "objective_state"),
            prerequisites=last_axis("prerequisites", "prerequisite_states"),
            groups=last_axis("groups", "group_limits"),
            elements=last_axis("uncovered"),
            members=last_axis("members"),
        )

    def spaces(self, n_items: int, n_states: int) -> dict[str, spaces.Box]:
        """Return the space of each entry."""
        entries = {"forfeit": _box(1.0, 1)}
        if self.scenarios:
            entries["likelihoods"] = _box(1.0, n_items, n_states, self.scenarios)
            entries["scenario_weights"] = _box(1.0, self.scenarios)
        if self.columns:
            entries["objective_kind"] = _box(1.0, len(TABLE_KINDS))
            entries["objective_table"] = _box(LARGEST_FLOAT32, n_items, n_states, self.columns)
            entries["objective_state"] = _box(LARGEST_FLOAT32, STATE_ROWS, self.columns)
        if self.elements:
            length = max(self.members, 1)
            # The members are most of the observation, and copying it is much of a step's time.
            dtype = np.int16 if self.elements <= np.iinfo(np.int16).max else np.int32
            entries["members"] = spaces.Box(NO_ENTRY, self.elements - 1, (length,), dtype)
            entries["set_sizes"] = spaces.Box(0, self.elements, (n_items, n_states), dtype)
            entries["uncovered"] = _box(LARGEST_FLOAT32, self.elements)
        if self.prerequisites:
            shape = (n_items, self.prerequisites)
            entries["prerequisites"] = spaces.Box(NO_ENTRY, n_items - 1, shape, np.int32)
            entries["prerequisite_states"] = _flags(n_items, n_states, self.prerequisites)
        if self.groups:
            entries["groups"] = _flags(n_items, self.groups)
            entries["group_limits"] = _box(n_items, self.groups)
        return entries

    def require_room_for(self, needed: "MarkovSizes") -> None:
        """Raise InputError if an instance needs more room than this."""
        for name, room, need in zip(self._fields, self, needed, strict=True):
            if need > room:
                raise InputError(
                    f'raw="all" has room for {room} {name}, but this instance has {need}; '
                    f"a generator whose instances differ in that needs the attribute max_{name}, "
                    "which is the most that any one instance has in all"
                )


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
        entries: dict[str, spaces.Space[Any]] = {
            "states": spaces.Box(0, self.n_states, (self.n_items,), np.int16),
            "budget_left": _box(1.0, 1),
            "action_mask": spaces.MultiBinary(self.n_items + 1),
        }
        if self.features:
            n_features = len(FEATURE_VERSIONS[self.features])
            entries[FEATURES] = _box(1.0, self.n_items, n_features)
        return spaces.Dict(entries | self.raw_spaces())

    def raw_spaces(self) -> dict[str, spaces.Box]:
        """Return the space of each raw entry."""
        by_state = (self.n_items, self.n_states)
        largest = LARGEST_FLOAT32
        entries = {}
        if "costs" in self.raw:
            entries["costs"] = _box(largest, *by_state)
        if "gains" in self.raw:
            entries["gains"] = spaces.Box(-largest, largest, by_state, np.float32)
        if "probabilities" in self.raw:
            entries["probabilities"] = _box(1.0, *by_state)
        if OBJECTIVE in self.raw:
            entries[OBJECTIVE] = spaces.Box(-largest, largest, (*by_state, self.width), np.float32)
            entries[OBJECTIVE_WEIGHTS] = _box(largest, self.width)
        if self.markov is not None:
            entries |= self.markov.spaces(self.n_items, self.n_states)
        return entries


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
        remedy = '. raw="all" shows its sets' if isinstance(instance.objective, SetCoverage) else ""
        raise InputError(
            f'raw="objective" needs an objective with a table(); {kind} has none{remedy}'
        )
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


@inlined
def within_float32(number: float) -> float:
    """Clip a number to the range of float32."""
    # Neither `min` nor `max` would vectorize, since they also look for NaN.
    number = number if number < LARGEST_FLOAT32 else LARGEST_FLOAT32
    return number if number > -LARGEST_FLOAT32 else -LARGEST_FLOAT32


def _notify_of_unseen_objective(instance: Instance) -> None:
    """No table shows any other objective. One fixed instance needs none: `states` is Markov."""
    if not isinstance(instance.objective.kernel(), Kernel):
        notify(
            f'raw="all" has no table of the objective {type(instance.objective).__name__}, which '
            "is not built in. It shows the present marginal gains alone, and so may not be Markov"
        )


def _box(high: float, *shape: int) -> spaces.Box:
    return spaces.Box(0.0, high, shape, np.float32)


def _flags(*shape: int) -> spaces.Box:
    return spaces.Box(0, 1, shape, np.int8)
