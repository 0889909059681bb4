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

from .core.rules import fits, least_costs, required_budget, worst_costs, write_legal_items
from .core.state import Problem, Scenarios, new_episode
from .errors import InputError
from .objectives.base import Objective
from .objectives.built_in import BuiltInObjective
from .objectives.function import FunctionObjective
from .objectives.kernels.kernel import NO_KERNEL
from .utils.arrays import Array, CellError, frozen, never_falls, number_table
from .utils.immutable import Immutable
from .utils.limits import MAX_COST
from .utils.options import unknown, whole_number
from .utils.probabilities import AXES, axes_of, checked_probabilities, marginals, posterior
from .utils.text import shown

OVERFLOW_RULES = ("forbid", "forfeit")


class Instance(Immutable):
    """An immutable, validated problem with n items and B states.

    Args:
        probabilities: (n, B). Row i is the distribution of item i's hidden state; column j is state j + 1.
            With `scenario_weights` it is (S, n, B): such a table for each scenario.
        costs: (n, B) whole numbers.
        budget: a whole number.
        objective: an `Objective`, or any function from a realization (n states, 0 for unpicked) to a number.
        names: a distinct name per item.
        state_names: per item, the names of its first states.
        cost_decimals: costs and budget are shown divided by 10**cost_decimals; with 2, a cost of 499 reads 4.99.
        overflow: under "forbid" an item is legal while its worst-case cost fits. Under "forfeit" it is legal while its
            cheapest cost fits; if its real cost then does not, it pays nothing and the episode ends.
        scenario_weights: (S,) the chance of each hidden scenario. Items are independent only given the scenario.

    Attributes:
        probabilities: always (n, B). With scenarios these are the means over them.
        scenario_probabilities: (S, n, B), or None if the items are independent.
    """

    # Instances pickled by the first release have none of these.
    overflow = "forbid"
    scenario_weights: Array | None = None
    scenario_probabilities: Array | None = None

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
        overflow: str = "forbid",
        scenario_weights: ArrayLike | None = None,
    ) -> None:
        if not isinstance(overflow, str) or overflow not in OVERFLOW_RULES:
            raise unknown("overflow", overflow, OVERFLOW_RULES)
        self.overflow = overflow
        self.names = None if names is None else _distinct_names("names", names)
        try:
            axes = axes_of(probabilities, scenario_weights is not None)
            self.probabilities = checked_probabilities("probabilities", probabilities, axes)
            if scenario_weights is not None:
                self.scenario_weights = checked_probabilities(
                    "scenario_weights", scenario_weights, ("scenario",)
                )
                self.scenario_probabilities = self.probabilities
                self.probabilities = marginals(self.scenario_weights, self.scenario_probabilities)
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
        """(n,) The highest cost among each item's possible states."""
        return frozen(worst_costs(self.probabilities, self.costs))

    @cached_property
    def least_costs(self) -> Array:
        """(n,) The lowest cost among each item's possible states."""
        return frozen(least_costs(self.probabilities, self.costs))

    @cached_property
    def expected_costs(self) -> Array:
        """(n,) Before any pick."""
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
        states = self._realization(states)
        problem = self._problem_without_belief
        episode = new_episode(problem)
        episode.states[:] = states
        episode.remaining_budget[0] -= self.spent(states)
        legal = np.empty(self.n_items, bool)
        write_legal_items(problem, episode, legal)
        return legal

    def gains(self, states: ArrayLike) -> Array:
        """(n, B) What f would gain from each unpicked item in each state; 0 for picked items."""
        states = self._realization(states)
        return self.objective.gains(self.objective.summarize(states)) * (states == 0)[:, None]

    def belief(self, states: ArrayLike) -> Array:
        """(n, B) Each item's chance of each state, given the picks in a realization. A picked item's state is sure.

        It also takes the `states` of an env that pads this instance. Picks that cannot happen raise InputError.
        """
        if np.ndim(states) == 1 and not np.asarray(states)[self.n_items :].any():
            states = np.asarray(states)[: self.n_items]
        states, weights, tables = (
            self._realization(states),
            self.scenario_weights,
            self.scenario_probabilities,
        )
        if weights is None or tables is None:
            weights, tables = np.ones(1), self.probabilities[None]

        def describe(item: int) -> str:
            return f"state {shown(self.state_name(item, states[item]))} of item {shown(self.item_name(item))}"

        belief = np.einsum("s,sij->ij", posterior(weights, tables, states, describe), tables)
        belief[states > 0] = states[states > 0, None] == np.arange(1, self.n_states + 1)
        return belief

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
        for part in (self.probabilities, *self.objective.fingerprint(), *self._freedoms):
            if isinstance(part, str):
                digest.update(part.encode())
            else:
                mantissa, exponent = np.frexp(np.where(np.abs(part) < 1e-30, 0.0, part))
                digest.update(
                    np.ldexp(np.round(mantissa * 2**20), exponent).astype("<f8").tobytes()
                )
        return digest.hexdigest()[:16]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Instance):
            return NotImplemented
        plain = ("budget", "names", "state_names", "cost_decimals", "objective")
        return self is other or (
            np.array_equal(self.costs, other.costs)
            and np.array_equal(self.probabilities, other.probabilities)
            and len(self._freedoms) == len(other._freedoms)
            and all(map(np.array_equal, self._freedoms, other._freedoms))
            and all(getattr(self, field) == getattr(other, field) for field in plain)
        )

    def __hash__(self) -> int:
        return hash((self.budget, self.costs.tobytes()))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Instance":
        return self

    def __repr__(self) -> str:
        sizes = f"n_items={self.n_items}, n_states={self.n_states}, budget={self.budget}"
        sizes += f", overflow={self.overflow!r}" * (self.overflow != "forbid")
        sizes += (
            "" if self.scenario_weights is None else f", scenarios={len(self.scenario_weights)}"
        )
        return f"Instance({sizes}, objective={type(self.objective).__name__})"

    @cached_property
    def _problem_without_belief(self) -> Problem:
        """All that legality depends on: neither the objective nor the scenarios."""
        return Problem(
            objective=NO_KERNEL,
            initial_summary=frozen(np.zeros(0)),
            probabilities=self.probabilities,
            costs=self.costs,
            required_budget=frozen(required_budget(self.probabilities, self.costs, self.overflow)),
            budget=self.budget,
            scenarios=None,
        )

    @cached_property
    def _problem_without_objective(self) -> Problem:
        problem = self._problem_without_belief
        if self.scenario_weights is None or self.scenario_probabilities is None:
            return problem
        likelihoods = np.ascontiguousarray(np.moveaxis(self.scenario_probabilities, 0, -1))
        return problem._replace(scenarios=Scenarios(self.scenario_weights, frozen(likelihoods)))

    @property
    def _freedoms(self) -> list[Any]:
        """Empty in the paper's model, whose instances keep the checksums that they were released with."""
        scenarios = (
            []
            if self.scenario_weights is None
            else [self.scenario_weights, self.scenario_probabilities]
        )
        return [self.overflow] * (self.overflow != "forbid") + scenarios

    def _realization(self, states: ArrayLike) -> Array:
        array = np.asarray(states)
        if array.shape != (self.n_items,) or array.dtype.kind not in "iu":
            raise InputError(
                f"a realization is {self.n_items} whole numbers, not {array.dtype} of shape {array.shape}"
            )
        if array.min() < 0 or array.max() > self.n_states:
            item = int(np.argmax((array < 0) | (array > self.n_states)))
            raise InputError(f"item {item} has state {array[item]}, outside 0..{self.n_states}")
        return array.astype(np.int64, copy=False)

    def _checked_state_names(self, rows: Sequence[Sequence[str]]) -> tuple[tuple[str, ...], ...]:
        if len(rows) != self.n_items:
            raise InputError(f"state_names: {len(rows)} rows for {self.n_items} items")
        for item, row in enumerate(rows):
            if len(row) > self.n_states:
                raise InputError(
                    f"state_names, item {item}: {len(row)} names for {self.n_states} states"
                )
        return tuple(
            _distinct_names(f"state_names, item {item}", row) for item, row in enumerate(rows)
        )


def problem_of(instance: Instance, with_objective: bool = True) -> Problem:
    """Return an instance as the rules in `core/` read it.

    Args:
        instance: The instance.
        with_objective: If False, the problem serves for anything but gains, and is cheap to get.
    """
    problem = instance._problem_without_objective  # noqa: SLF001
    if not with_objective:
        return problem
    initial_summary = frozen(np.array(instance.objective.start(), np.float64))
    return problem._replace(objective=instance.objective.kernel(), initial_summary=initial_summary)


def latest_starts(instance: Instance) -> Array:
    """Return (n,) the most that may be spent before each item is picked; negative if it never fits."""
    return instance.budget - instance._problem_without_belief.required_budget  # noqa: SLF001


def affordable_items(instance: Instance) -> Array:
    """Return (n,) whether each item fits the whole budget. No other item can ever be picked."""
    return fits(instance._problem_without_belief.required_budget, instance.budget)  # noqa: SLF001


def broken_assumptions(instance: Instance) -> list[str]:
    """Which of the paper's three assumptions the instance drops. A user's objective is taken on trust here."""
    objective = instance.objective
    is_ordered = never_falls(instance.costs) and (
        not isinstance(objective, BuiltInObjective) or objective.is_monotone
    )
    holds = {
        "unordered states or losses": is_ordered,
        "picks that can overflow": instance.overflow == "forbid",
        "dependent items": instance.scenario_weights is None,
    }
    return [freedom for freedom, is_held in holds.items() if not is_held]


def follows_paper(instance: Instance) -> bool:
    return not broken_assumptions(instance)


def constructor_arguments(instance: Instance) -> dict[str, Any]:
    """Return the keyword arguments that rebuild the instance, without those left at their defaults.

    They are in the order of an instance file, which puts the short ones first.
    """
    arguments: dict[str, Any] = {"budget": instance.budget}
    if instance.overflow != "forbid":
        arguments["overflow"] = instance.overflow
    if instance.cost_decimals:
        arguments["cost_decimals"] = instance.cost_decimals
    if instance.names is not None:
        arguments["names"] = instance.names
    if instance.state_names is not None:
        arguments["state_names"] = instance.state_names
    if instance.scenario_weights is None:
        arguments["probabilities"] = instance.probabilities
    else:
        arguments["scenario_weights"] = instance.scenario_weights
        arguments["probabilities"] = instance.scenario_probabilities
    arguments["costs"] = instance.costs
    arguments["objective"] = instance.objective
    return arguments


def _without_point(number: object) -> object:
    return int(number) if isinstance(number, float) and number.is_integer() else number


def _checked_costs(data: object, shape: tuple[int, ...]) -> Array:
    costs = number_table("costs", data, AXES, high=MAX_COST)
    if costs.shape != shape:
        raise InputError(
            f"costs has shape {costs.shape}, but probabilities has {shape} (items, states)"
        )
    whole = costs.astype(np.int64)
    if (whole != costs).any():
        index = tuple(np.argwhere(whole != costs)[0])
        problem = f"{costs[index]:.15g} is not a whole number; give costs and budget in a smaller unit, such as cents"
        raise CellError("costs", AXES, index, problem)
    return frozen(whole)


def _distinct_names(place: str, names: Sequence[str]) -> tuple[str, ...]:
    if isinstance(names, str):
        raise InputError(f"{place}: expected a list of names, found {shown(names)}")
    for position, name in enumerate(names):
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{place}, entry {position}: expected a name, found {shown(name)}")
    if len(set(names)) < len(names):
        raise InputError(
            f"{place}: {shown(Counter(names).most_common(1)[0][0])} appears more than once"
        )
    return tuple(map(str, names))
