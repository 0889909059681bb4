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

from .core.assumptions import only_budget_restricts
from .core.rules import (
    fits,
    least_costs,
    required_budget,
    rule_out_full_groups,
    worst_costs,
    write_legal_items,
)
from .core.state import Problem, Restrictions, Scenarios, new_episode
from .errors import InputError
from .imported import Cases, Money, checked_cases
from .objectives.base import FunctionObjective, Objective
from .objectives.built_in import NO_KERNEL, BuiltInObjective
from .objectives.linear import Linear
from .restrictions import (
    GroupLimit,
    GroupLimits,
    NameLookup,
    Prerequisite,
    Requires,
    as_requires,
    checked_group_limits,
    checked_prerequisites,
    restriction_tables,
)
from .run_log import RunLog
from .utils.arrays import Array, CellError, is_non_decreasing, number_table, read_only
from .utils.limits import MAX_COST
from .utils.options import unknown_name_error, whole_number
from .utils.pickling import Immutable
from .utils.probabilities import AXES, axes_of, checked_probabilities, marginals, posterior
from .utils.text import short_repr

OVERFLOW_RULES = ("forbid", "forfeit")


class Instance(Immutable):
    """An immutable, validated problem with n items and B states.

    Several methods take a *realization*: n whole numbers, which are the state of each picked item,
    from 1 to B, and 0 for an unpicked item.

    Args:
        probabilities: (n, B) Row i is the distribution of item i's hidden state, and column j is
            state j + 1. With `scenario_weights` it is (S, n, B): such a table for each scenario.
        costs: (n, B) Each item's cost in each state, in whole numbers.
        budget: The most that the picks may cost in all, a whole number.
        objective: An `Objective`, or any function from a realization to a number.
        names: A distinct name for each item.
        state_names: For each item, the names of its first states.
        cost_decimals: Costs and the budget are shown divided by 10 to this power. With 2, a cost of
            499 reads 4.99.
        overflow: Under "forbid", an item is legal while its worst-case cost fits. Under "forfeit",
            it is legal while its cheapest cost fits; if its real cost then does not, it pays
            nothing and the episode ends.
        scenario_weights: (S,) The prior probability of each hidden scenario. Items are then
            independent only given the scenario.
        requires: The prerequisites, as `{item: {earlier item: states}}`. The item is legal only
            once each earlier item has been picked and turned out in one of those states, or in any
            state if they are None. Items and states are given by name or by number.
        group_limits: Pairs `(items, m)`. At most m of those items are picked. Groups may overlap.
        run_log: The measured runs that `import_runs` made the instance from. They change no rule.
        cases: The past cases that `import_table` made the scenarios from. The agents `auto` and
            `fixed-order` learn from them.
        money: The currencies that an import found, and whether it took the costs off the values.

    Attributes:
        n_items: The number of items, n.
        n_states: The number of states, B.
        probabilities: Always (n, B). With scenarios, these are the marginal probabilities.
        scenario_probabilities: (S, n, B), or None if the items are independent.
        prerequisites: Named tuples `(item, after, states)`, in numbers. Empty if there are none.
        group_limits: Named tuples `(items, at_most)`, in numbers. Empty if there are none.

    Raises:
        InputError: An argument is unusable. The message names it, and the item and the state.
    """

    # An instance in the paper's model has none of these.
    overflow = "forbid"
    scenario_weights: Array | None = None
    scenario_probabilities: Array | None = None
    prerequisites: tuple[Prerequisite, ...] = ()
    group_limits: tuple[GroupLimit, ...] = ()
    run_log: RunLog | None = None
    cases: Cases | None = None
    money: Money = Money()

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
        requires: Requires | None = None,
        group_limits: GroupLimits | None = None,
        run_log: RunLog | None = None,
        cases: Cases | None = None,
        money: Money | None = None,
    ) -> None:
        if not isinstance(overflow, str) or overflow not in OVERFLOW_RULES:
            raise unknown_name_error("overflow", overflow, OVERFLOW_RULES)
        self.overflow = overflow
        self.names = None if names is None else _checked_names("names", names)

        try:
            self._set_probabilities(probabilities, scenario_weights)
            self.costs = _checked_costs(costs, self.probabilities.shape)
        except CellError as error:
            error.args = (error.describe(self.names),)  # adds the item's name to the message
            raise
        self.n_items: int = self.costs.shape[0]
        self.n_states: int = self.costs.shape[1]
        self.budget = _checked_integer("budget", budget, most=MAX_COST)
        self.cost_decimals = _checked_integer("cost_decimals", cost_decimals, most=15)

        if self.names is not None and len(self.names) != self.n_items:
            raise InputError(f"names: {len(self.names)} names for {self.n_items} items")
        self.state_names = None if state_names is None else self._checked_state_names(state_names)
        if requires is not None or group_limits is not None:
            self._set_restrictions(requires, group_limits)
        if run_log is not None:
            self._set_run_log(run_log)
        if cases is not None:
            self.cases = checked_cases(cases, self.n_items, self.n_states)
        if money is not None:
            self.money = money
        if self.money.costs_subtracted and not isinstance(objective, Linear):
            raise InputError("money: costs can be subtracted only from a linear objective's values")

        if not isinstance(objective, Objective):
            objective = FunctionObjective(objective)
        self.objective: Objective = objective.bind(self.n_items, self.n_states)
        self._seal()

    @property
    def requires(self) -> dict[int, dict[int, tuple[int, ...] | None]]:
        """The prerequisites in numbers, as a new dict in the form that the constructor takes."""
        return as_requires(self.prerequisites)

    @cached_property
    def worst_costs(self) -> Array:
        """(n,) The highest cost among each item's possible states."""
        return read_only(worst_costs(self.probabilities, self.costs))

    @cached_property
    def least_costs(self) -> Array:
        """(n,) The lowest cost among each item's possible states."""
        return read_only(least_costs(self.probabilities, self.costs))

    @cached_property
    def expected_costs(self) -> Array:
        """(n,) Each item's expected cost before any pick."""
        return read_only(np.einsum("ij,ij->i", self.probabilities, self.costs))

    @cached_property
    def is_deterministic(self) -> bool:
        """Whether every item has just one possible state."""
        return bool(np.count_nonzero(self.probabilities) == self.n_items)

    def value(self, states: ArrayLike) -> float:
        """Evaluate the objective.

        Args:
            states: (n,) A realization.

        Returns:
            The objective's value there.
        """
        return float(self.objective.value(self._realization(states)))

    def spent(self, states: ArrayLike) -> int:
        """Add up what the picks have cost.

        Args:
            states: (n,) A realization.

        Returns:
            The total cost, in the whole units of `costs`.
        """
        states = self._realization(states)
        picked = np.flatnonzero(states)
        return int(self.costs[picked, states[picked] - 1].sum())

    def legal(self, states: ArrayLike) -> Array:
        """Find the items that may be picked next.

        Args:
            states: (n,) A realization.

        Returns:
            (n,) Whether each item is legal.
        """
        states = self._realization(states)
        problem = self._problem_without_belief
        episode = new_episode(problem)
        episode.states[:] = states
        episode.remaining_budget[0] -= self.spent(states)
        legal = np.empty(self.n_items, bool)
        rules = problem.restrictions
        if rules is None:
            write_legal_items(problem, episode, legal)
            return legal
        # Asking item by item would count a group once for each of its members.
        ungrouped = rules._replace(groups=rules.groups[:, :0])
        write_legal_items(problem._replace(restrictions=ungrouped), episode, legal)
        rule_out_full_groups(rules, episode.states, legal)
        return legal

    def gains(self, states: ArrayLike) -> Array:
        """Compute the marginal gains.

        Args:
            states: (n,) A realization.

        Returns:
            (n, B) What each item would add to the objective in each state, and 0 for picked items.
        """
        states = self._realization(states)
        summary = self.objective.summarize(states)
        is_unpicked = states == 0
        return self.objective.gains(summary) * is_unpicked[:, None]

    def belief(self, states: ArrayLike) -> Array:
        """Compute the posterior over the hidden states.

        Args:
            states: (n,) A realization. It may be padded with zeros, as an env's `states` can be.

        Returns:
            (n, B) Each item's probability of each state, given the picks. A picked item's state has
                probability 1.

        Raises:
            InputError: The picks cannot have turned out so.
        """
        realization = self._realization(self._without_padding(states))
        prior = self.scenario_weights
        by_scenario = self.scenario_probabilities
        if prior is None or by_scenario is None:  # independent items are a single scenario
            prior = np.ones(1)
            by_scenario = self.probabilities[None]

        def describe_pick(item: int) -> str:
            state_name = self.state_name(item, realization[item])
            return f"state {short_repr(state_name)} of item {short_repr(self.item_name(item))}"

        scenario_posterior = posterior(prior, by_scenario, realization, describe_pick)
        belief = np.einsum("s,sij->ij", scenario_posterior, by_scenario)
        picked = np.flatnonzero(realization)
        belief[picked] = 0
        belief[picked, realization[picked] - 1] = 1
        return belief

    def item_name(self, item: int) -> str:
        """Name an item.

        Args:
            item: The item's index, from 0.

        Returns:
            Its name, or its index as text if the items have no names.
        """
        return self.names[item] if self.names else str(item)

    def state_name(self, item: int, state: int) -> str:
        """Name one of an item's states.

        Args:
            item: The item's index, from 0.
            state: The state's number, from 1.

        Returns:
            Its name, or its number as text if it has no name.
        """
        if self.state_names and state <= len(self.state_names[item]):
            return self.state_names[item][state - 1]
        return str(state)

    def format_cost(self, cost: int) -> str:
        """Write a cost in the user's units.

        Args:
            cost: A cost in the whole units of `costs`.

        Returns:
            The cost with `cost_decimals` decimals, such as "4.99".
        """
        in_users_units = Decimal(int(cost)).scaleb(-self.cost_decimals)
        return f"{in_users_units:f}"

    @cached_property
    def checksum(self) -> str:
        """A digest of the numbers. Floats count to about 6 digits, so every platform agrees."""
        digest = hashlib.sha256(json.dumps([self.budget, self.costs.shape]).encode())
        digest.update(self.costs.astype("<i8").tobytes())
        for part in (self.probabilities, *self.objective.fingerprint(), *self._freedoms):
            digest.update(_checksum_bytes(part))
        return digest.hexdigest()[:16]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Instance):
            return NotImplemented
        if self is other:
            return True
        tables = ("costs", "probabilities", "scenario_weights", "scenario_probabilities")
        return (
            self.budget == other.budget
            and self.overflow == other.overflow
            and all(np.array_equal(getattr(self, name), getattr(other, name)) for name in tables)
            and self.prerequisites == other.prerequisites
            and self.group_limits == other.group_limits
            and self.run_log == other.run_log
            and self.money.costs_subtracted == other.money.costs_subtracted
            and self.names == other.names
            and self.state_names == other.state_names
            and self.cost_decimals == other.cost_decimals
            and self.objective == other.objective
        )

    def __hash__(self) -> int:
        return hash((self.budget, self.costs.tobytes()))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Instance":
        return self  # it is immutable

    def __repr__(self) -> str:
        parts = [f"n_items={self.n_items}", f"n_states={self.n_states}", f"budget={self.budget}"]
        if self.overflow != "forbid":
            parts.append(f"overflow={self.overflow!r}")
        if self.scenario_weights is not None:
            parts.append(f"scenarios={len(self.scenario_weights)}")
        if self.prerequisites:
            parts.append(f"prerequisites={len(self.prerequisites)}")
        if self.group_limits:
            parts.append(f"group_limits={len(self.group_limits)}")
        parts.append(f"objective={type(self.objective).__name__}")
        return f"Instance({', '.join(parts)})"

    @cached_property
    def _problem_without_belief(self) -> Problem:
        """The problem with only what legality depends on: no objective and no scenarios."""
        return Problem(
            objective=NO_KERNEL,
            initial_summary=read_only(np.zeros(0)),
            probabilities=self.probabilities,
            costs=self.costs,
            required_budget=read_only(
                required_budget(self.probabilities, self.costs, self.overflow)
            ),
            budget=self.budget,
            scenarios=None,
            restrictions=self._restrictions,
        )

    @cached_property
    def _restrictions(self) -> Restrictions | None:
        return restriction_tables(
            self.n_items, self.n_states, self.prerequisites, self.group_limits
        )

    @cached_property
    def _problem_without_objective(self) -> Problem:
        """The problem with its scenarios, whose likelihoods the belief reads as (n, B, S)."""
        problem = self._problem_without_belief
        if self.scenario_weights is None or self.scenario_probabilities is None:
            return problem
        likelihoods = np.ascontiguousarray(np.moveaxis(self.scenario_probabilities, 0, -1))
        return problem._replace(scenarios=Scenarios(self.scenario_weights, read_only(likelihoods)))

    @property
    def _freedoms(self) -> list[str | Array]:
        """The parts that go beyond the paper's model, for the checksum.

        The list is empty in that model, whose instances so keep their released checksums.
        """
        parts: list[str | Array] = []
        if self.overflow != "forbid":
            parts.append(self.overflow)
        if self.scenario_weights is not None and self.scenario_probabilities is not None:
            parts += [self.scenario_weights, self.scenario_probabilities]
        if self.prerequisites or self.group_limits:
            parts.append(json.dumps([self.prerequisites, self.group_limits]))
        if self.run_log is not None:
            parts += [np.nan_to_num(table, nan=-1.0) for table in self.run_log.runs]
        return parts

    def _set_probabilities(
        self, probabilities: ArrayLike, scenario_weights: ArrayLike | None
    ) -> None:
        axes = axes_of(probabilities, has_weights=scenario_weights is not None)
        table = checked_probabilities("probabilities", probabilities, axes)
        if scenario_weights is None:
            self.probabilities = table
        else:
            prior = checked_probabilities("scenario_weights", scenario_weights, ("scenario",))
            self.probabilities = marginals(prior, table)
            self.scenario_weights = prior
            self.scenario_probabilities = table

    def _set_restrictions(self, requires: object, group_limits: object) -> None:
        lookup = NameLookup(self.n_items, self.n_states, self.item_name, self.state_name)
        if requires is not None:
            self.prerequisites = checked_prerequisites(requires, lookup)
        if group_limits is not None:
            self.group_limits = checked_group_limits(group_limits, lookup)
        _ = self._restrictions  # refuses tables that are past the limits

    def _set_run_log(self, run_log: RunLog) -> None:
        if not isinstance(run_log, RunLog):
            raise InputError(f"run_log must come from `import_runs`, not be {short_repr(run_log)}")
        n_logged = run_log.costs.shape[1]
        if n_logged != self.n_items:
            raise InputError(f"run_log: it has {n_logged} items, but the instance {self.n_items}")
        if self.prerequisites or self.group_limits:
            raise InputError("run_log: measured runs are played without prerequisites or limits")
        self.run_log = run_log

    def _checked_state_names(self, rows: Sequence[Sequence[str]]) -> tuple[tuple[str, ...], ...]:
        if len(rows) != self.n_items:
            raise InputError(f"state_names: {len(rows)} rows for {self.n_items} items")
        checked_rows = []
        for item, row in enumerate(rows):
            place = f"state_names, item {item}"
            if len(row) > self.n_states:
                raise InputError(f"{place}: {len(row)} names for {self.n_states} states")
            checked_rows.append(_checked_names(place, row))
        return tuple(checked_rows)

    def _realization(self, states: ArrayLike) -> Array:
        """Check a realization, and return it as int64."""
        array = np.asarray(states)
        if array.shape != (self.n_items,) or array.dtype.kind not in "iu":
            raise InputError(
                f"a realization is {self.n_items} whole numbers, "
                f"not {array.dtype} of shape {array.shape}"
            )
        if array.min() < 0 or array.max() > self.n_states:
            item = int(np.argmax((array < 0) | (array > self.n_states)))
            raise InputError(f"item {item} has state {array[item]}, outside 0..{self.n_states}")
        return array.astype(np.int64, copy=False)

    def _without_padding(self, states: ArrayLike) -> Array:
        array = np.asarray(states)
        if array.ndim == 1 and not array[self.n_items :].any():
            return array[: self.n_items]
        return array


def problem_of(instance: Instance, with_objective: bool = True) -> Problem:
    """Return an instance as the rules in `core/` read it.

    Args:
        instance: The instance.
        with_objective: If False, the problem serves for anything but gains, and is cheap to get.
    """
    problem = instance._problem_without_objective  # noqa: SLF001
    if not with_objective:
        return problem
    initial_summary = read_only(np.array(instance.objective.start(), np.float64))
    return problem._replace(objective=instance.objective.kernel(), initial_summary=initial_summary)


def latest_starts(instance: Instance) -> Array:
    """Return (n,) the most that may be spent before each pick; negative if the item never fits."""
    return instance.budget - instance._problem_without_belief.required_budget  # noqa: SLF001


def affordable_items(instance: Instance) -> Array:
    """Return (n,) whether each item fits the whole budget. No other item can ever be picked."""
    return fits(instance._problem_without_belief.required_budget, instance.budget)  # noqa: SLF001


def most_picks(instance: Instance) -> int:
    """Return how many items fit the budget together, if each costs the least that it can."""
    spent = np.sort(instance.least_costs).cumsum(dtype=float)
    return int(np.count_nonzero(spent <= instance.budget))


def broken_assumptions(instance: Instance) -> list[str]:
    """List in words which of the paper's assumptions the instance drops.

    A user's objective is taken to be monotone here.
    """
    objective = instance.objective
    is_monotone = objective.is_monotone if isinstance(objective, BuiltInObjective) else True
    broken = []
    if not (is_monotone and is_non_decreasing(instance.costs)):
        broken.append("unordered states or losses")
    if instance.overflow != "forbid":
        broken.append("picks that can overflow")
    if instance.scenario_weights is not None:
        broken.append("dependent items")
    if not only_budget_restricts(problem_of(instance, with_objective=False)):
        broken.append("prerequisites or group limits")
    return broken


def follows_paper(instance: Instance) -> bool:
    """Return whether the instance is within the paper's model."""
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
    if any(instance.money):
        arguments["money"] = instance.money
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
    if instance.prerequisites:
        arguments["requires"] = instance.requires
    if instance.group_limits:
        arguments["group_limits"] = instance.group_limits
    if instance.run_log is not None:
        arguments["run_log"] = instance.run_log
    if instance.cases is not None:
        arguments["cases"] = instance.cases
    return arguments


def _checked_integer(name: str, number: object, most: int) -> int:
    """Accept a whole number from 0 to `most`, even as a float, which is how JSON may give it."""
    if isinstance(number, float) and number.is_integer():
        number = int(number)
    return whole_number(name, number, least=0, most=most)


def _checked_costs(data: object, shape: tuple[int, ...]) -> Array:
    costs = number_table("costs", data, AXES, high=MAX_COST)
    if costs.shape != shape:
        raise InputError(
            f"costs has shape {costs.shape}, but probabilities has {shape} (items, states)"
        )
    whole_costs = costs.astype(np.int64)
    is_fractional = whole_costs != costs
    if is_fractional.any():
        index = tuple(np.argwhere(is_fractional)[0])
        problem = (
            f"{costs[index]:.15g} is not a whole number; "
            "give costs and budget in a smaller unit, such as cents"
        )
        raise CellError("costs", AXES, index, problem)
    return read_only(whole_costs)


def _checked_names(place: str, names: Sequence[str]) -> tuple[str, ...]:
    if isinstance(names, str):
        raise InputError(f"{place}: expected a list of names, found {short_repr(names)}")
    for position, name in enumerate(names):
        if not isinstance(name, str) or not name.strip():
            raise InputError(
                f"{place}, entry {position}: expected a name, found {short_repr(name)}"
            )
    if len(set(names)) < len(names):
        counts = Counter(names)
        repeated = max(counts, key=counts.__getitem__)
        raise InputError(f"{place}: {short_repr(repeated)} appears more than once")
    return tuple(str(name) for name in names)  # NumPy's strings become plain ones


def _checksum_bytes(part: str | Array) -> bytes:
    """Floats keep 20 bits, since platforms differ in the last ones."""
    if isinstance(part, str):
        return part.encode()
    numbers = np.where(np.abs(part) < 1e-30, 0.0, part)
    mantissas, exponents = np.frexp(numbers)
    rounded_mantissas = np.round(mantissas * 2**20)
    return np.ldexp(rounded_mantissas, exponents).astype("<f8").tobytes()
