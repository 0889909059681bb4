"""The entries that `raw="all"` adds to those of `raw=True`, and their sizes.

With them an observation is Markov for every instance, since the rest of the problem can be rebuilt
from it. An entry is left out if no instance of the env needs it.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ..core.state import NO_ENTRY
from ..errors import InputError, notify
from ..instance import Instance
from ..objectives.built_in import Kernel
from ..objectives.linear import LINEAR
from ..utils.randomness import generator_for

FORFEIT = "forfeit"
LIKELIHOODS = "likelihoods"
SCENARIO_WEIGHTS = "scenario_weights"
OBJECTIVE_KIND = "objective_kind"
OBJECTIVE_TABLE = "objective_table"
OBJECTIVE_STATE = "objective_state"
PREREQUISITES = "prerequisites"
PREREQUISITE_STATES = "prerequisite_states"
GROUPS = "groups"
GROUP_LIMITS = "group_limits"
MARKOV_NAMES = (
    FORFEIT,
    LIKELIHOODS,
    SCENARIO_WEIGHTS,
    OBJECTIVE_KIND,
    OBJECTIVE_TABLE,
    OBJECTIVE_STATE,
    PREREQUISITES,
    PREREQUISITE_STATES,
    GROUPS,
    GROUP_LIMITS,
)

# The objectives whose gains depend on earlier picks, in the order of the entry "objective_kind".
TABLE_KINDS = ("topic coverage", "facility location", "Fisher information")
COVERAGE, FACILITY, FISHER = range(len(TABLE_KINDS))
STATE_ROWS = 2  # Fisher information needs two numbers for each column. The others need one.
LARGEST_FLOAT32 = float(np.finfo(np.float32).max)


class MarkovSizes(NamedTuple):
    """How much room these entries have. A size of 0 leaves its entries out."""

    scenarios: int = 0
    columns: int = 0  # of the objective's table
    prerequisites: int = 0  # of any one item
    groups: int = 0

    @classmethod
    def of_instance(cls, instance: Instance) -> "MarkovSizes":
        """Return the room that one instance needs."""
        kernel = instance.objective.kernel()
        has_table = isinstance(kernel, Kernel) and kernel.kind != LINEAR
        weights = instance.scenario_weights
        return cls(
            scenarios=0 if weights is None else len(weights),
            columns=kernel.width if has_table else 0,
            prerequisites=max(map(len, instance.requires.values()), default=0),
            groups=len(instance.group_limits),
        )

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
            scenarios=last_axis(LIKELIHOODS, SCENARIO_WEIGHTS),
            columns=last_axis(OBJECTIVE_TABLE, OBJECTIVE_STATE),
            prerequisites=last_axis(PREREQUISITES, PREREQUISITE_STATES),
            groups=last_axis(GROUPS, GROUP_LIMITS),
        )

    def spaces(self, n_items: int, n_states: int) -> dict[str, spaces.Box]:
        """Return the space of each entry."""
        entries = {FORFEIT: _box(1.0, 1)}
        if self.scenarios:
            entries[LIKELIHOODS] = _box(1.0, n_items, n_states, self.scenarios)
            entries[SCENARIO_WEIGHTS] = _box(1.0, self.scenarios)
        if self.columns:
            entries[OBJECTIVE_KIND] = _box(1.0, len(TABLE_KINDS))
            entries[OBJECTIVE_TABLE] = _box(LARGEST_FLOAT32, n_items, n_states, self.columns)
            entries[OBJECTIVE_STATE] = _box(LARGEST_FLOAT32, STATE_ROWS, self.columns)
        if self.prerequisites:
            shape = (n_items, self.prerequisites)
            entries[PREREQUISITES] = spaces.Box(NO_ENTRY, n_items - 1, shape, np.int32)
            entries[PREREQUISITE_STATES] = _flags(n_items, n_states, self.prerequisites)
        if self.groups:
            entries[GROUPS] = _flags(n_items, self.groups)
            entries[GROUP_LIMITS] = _box(n_items, self.groups)
        return entries

    def require_room_for(self, needed: "MarkovSizes") -> None:
        """Raise InputError if an instance needs more room than this."""
        for name, room, need in zip(self._fields, self, needed, strict=True):
            if need > room:
                raise InputError(
                    f'raw="all" has room for {room} {name}, but this instance has {need}; '
                    f"a generator whose instances differ in that needs the attribute max_{name}"
                )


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
