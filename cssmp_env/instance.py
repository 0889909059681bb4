"""One problem: items, their states and costs, a budget and an objective."""

import hashlib
import json
from collections import Counter
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, CellError, frozen, number_table, require_rising
from .engine.rules import legal_items
from .errors import InputError
from .limits import MAX_COST
from .objectives.base import Immutable, Objective
from .objectives.function import FunctionObjective
from .options import whole_number
from .text import shown

AXES = ("item", "state")
SUM_TOLERANCE = 1e-6


class Instance(Immutable):
    """An immutable, validated problem with n items and B states.

    Args:
        probabilities: (n, B). Row i is the distribution of item i's hidden state; column j is state j + 1.
        costs: (n, B) whole numbers that never fall along a row.
        budget: a whole number.
        objective: an `Objective`, or any function from a realization (n states, 0 for unpicked) to a number.
        names: a distinct name per item.
        state_names: per item, the names of its first states.
        cost_decimals: costs and budget are shown divided by 10**cost_decimals; with 2, a cost of 499 reads 4.99.
    """

    def __init__(
        self,
        probabilities: ArrayLike,
        costs: ArrayLike,
        budget: int | float,
        objective: Objective | Callable[[Array], float],
        names: Sequence[str] | None = None,
        *,
        state_names: Sequence[Sequence[str]] | None = None,
        cost_decimals: int | float = 0,
    ) -> None:
        self.names = None if names is None else _distinct_names("names", names)
        try:
            self.probabilities = _checked_probabilities(probabilities)
            self.costs = _checked_costs(costs, self.probabilities.shape)
        except CellError as error:
            error.args = (error.describe(self.names),)
            raise
        self.n_items: int = self.costs.shape[0]
        self.n_states: int = self.costs.shape[1]
        self.budget = whole_number("budget", _without_point(budget), 0, MAX_COST)
        self.cost_decimals = whole_number("cost_decimals", _without_point(cost_decimals), 0, 15)
        if self.names is not None and len(self.names) != self.n_items:
            raise InputError(f"names: {len(self.names)} names for {self.n_items} items")
        self.state_names = None if state_names is None else self._checked_state_names(state_names)
        if not isinstance(objective, Objective):
            objective = FunctionObjective(objective)
        self.objective: Objective = objective.bind(self.n_items, self.n_states)
        self._seal()

    @cached_property
    def worst_costs(self) -> Array:
        """(n,) The cost of each item's highest possible state."""
        return frozen((self.costs * (self.probabilities > 0)).max(axis=1))

    @cached_property
    def expected_costs(self) -> Array:
        """(n,)"""
        return frozen(np.einsum("ij,ij->i", self.probabilities, self.costs))

    @cached_property
    def is_deterministic(self) -> bool:
        """Whether every item has just one possible state."""
        return bool(np.count_nonzero(self.probabilities) == self.n_items)

    def value(self, states: ArrayLike) -> float:
        """f of a realization: n states, 0 for an unpicked item."""
        return float(self.objective.value(self._realization(states)))

    def spent(self, states: ArrayLike) -> int:
        """The cost of a realization."""
        states = self._realization(states)
        picked = np.flatnonzero(states)
        return int(self.costs[picked, states[picked] - 1].sum())

    def legal(self, states: ArrayLike) -> Array:
        """(n,) Which items may be picked next."""
        return legal_items(self, self._realization(states))

    def gains(self, states: ArrayLike) -> Array:
        """(n, B) What f would gain from each unpicked item in each state; 0 for picked items."""
        states = self._realization(states)
        return self.objective.gains(self.objective.summarize(states)) * (states == 0)[:, None]

    def item_name(self, item: int) -> str:
        return self.names[item] if self.names else str(item)

    def state_name(self, item: int, state: int) -> str:
        known = self.state_names[item] if self.state_names else ()
        return known[state - 1] if state <= len(known) else str(state)

    def format_cost(self, cost: int) -> str:
        """A cost in the user's units."""
        return f"{Decimal(int(cost)).scaleb(-self.cost_decimals):f}"

    @cached_property
    def checksum(self) -> str:
        """A digest of the numbers, the same on every platform: floats count to about 6 significant digits."""
        digest = hashlib.sha256(json.dumps([self.budget, self.costs.shape]).encode())
        digest.update(self.costs.astype("<i8").tobytes())
        for part in (self.probabilities, *self.objective.fingerprint()):
            if isinstance(part, str):
                digest.update(part.encode())
            else:
                mantissa, exponent = np.frexp(np.where(np.abs(part) < 1e-30, 0.0, part))
                digest.update(np.ldexp(np.round(mantissa * 2**20), exponent).astype("<f8").tobytes())
        return digest.hexdigest()[:16]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Instance):
            return NotImplemented
        plain = ("budget", "names", "state_names", "cost_decimals", "objective")
        return self is other or (
            np.array_equal(self.costs, other.costs)
            and np.array_equal(self.probabilities, other.probabilities)
            and all(getattr(self, field) == getattr(other, field) for field in plain)
        )

    def __hash__(self) -> int:
        return hash((self.budget, self.costs.tobytes()))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Instance":
        return self

    def __repr__(self) -> str:
        sizes = f"n_items={self.n_items}, n_states={self.n_states}, budget={self.budget}"
        return f"Instance({sizes}, objective={type(self.objective).__name__})"

    def _realization(self, states: ArrayLike) -> Array:
        array = np.asarray(states)
        if array.shape != (self.n_items,) or array.dtype.kind not in "iu":
            raise InputError(f"a realization is {self.n_items} whole numbers, not {array.dtype} of shape {array.shape}")
        if array.min() < 0 or array.max() > self.n_states:
            item = int(np.argmax((array < 0) | (array > self.n_states)))
            raise InputError(f"item {item} has state {array[item]}, outside 0..{self.n_states}")
        return array.astype(np.int64, copy=False)

    def _checked_state_names(self, rows: Sequence[Sequence[str]]) -> tuple[tuple[str, ...], ...]:
        if len(rows) != self.n_items:
            raise InputError(f"state_names: {len(rows)} rows for {self.n_items} items")
        for item, row in enumerate(rows):
            if len(row) > self.n_states:
                raise InputError(f"state_names, item {item}: {len(row)} names for {self.n_states} states")
        return tuple(_distinct_names(f"state_names, item {item}", row) for item, row in enumerate(rows))


def _without_point(number: object) -> object:
    return int(number) if isinstance(number, float) and number.is_integer() else number


def _checked_probabilities(data: object) -> Array:
    probabilities = number_table("probabilities", data, AXES, high=1 + SUM_TOLERANCE)
    sums = probabilities.sum(axis=1)
    errors = np.abs(sums - 1)
    if errors.max() <= 1e-12:  # left as they are, so that saving and loading changes no bit
        return probabilities
    if errors.max() > SUM_TOLERANCE:
        item = int(np.argmax(errors > SUM_TOLERANCE))
        raise CellError("probabilities", AXES, (item,), f"they sum to {sums[item]:.9g}, not 1")
    return frozen(probabilities / sums[:, None])


def _checked_costs(data: object, shape: tuple[int, ...]) -> Array:
    costs = number_table("costs", data, AXES, high=MAX_COST)
    if costs.shape != shape:
        raise InputError(f"costs has shape {costs.shape}, but probabilities has {shape} (items, states)")
    whole = costs.astype(np.int64)
    if (whole != costs).any():
        index = tuple(np.argwhere(whole != costs)[0])
        problem = f"{costs[index]:.15g} is not a whole number; give costs and budget in a smaller unit, such as cents"
        raise CellError("costs", AXES, index, problem)
    require_rising("costs", whole, AXES)
    return frozen(whole)


def _distinct_names(place: str, names: Sequence[str]) -> tuple[str, ...]:
    if isinstance(names, str):
        raise InputError(f"{place}: expected a list of names, found {shown(names)}")
    for position, name in enumerate(names):
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{place}, entry {position}: expected a name, found {shown(name)}")
    if len(set(names)) < len(names):
        raise InputError(f"{place}: {shown(Counter(names).most_common(1)[0][0])} appears more than once")
    return tuple(map(str, names))
