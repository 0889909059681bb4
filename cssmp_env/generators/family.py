"""The base class of generators that draw many instances at once, and the parts that they share.

An env reads the drawn arrays directly, and builds an `Instance` only on request.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..core.rules import required_budget
from ..core.state import Problem, Scenarios
from ..instance import Instance
from ..objectives.built_in import Kernel
from ..restrictions import GroupLimit, Prerequisite, as_requires, restriction_tables
from ..utils.arrays import Array
from ..utils.limits import MAX_COST, check_size
from ..utils.options import whole_number

# A cost within this relative distance of a whole number is taken for that number.
COST_TOLERANCE = 1e-12
# Gamma draws that sum to less than this have underflowed.
MIN_GAMMA_SUM = 1e-300

_cached_restriction_tables = lru_cache(restriction_tables)  # a family's rules never change


class RngBatch:
    """Has the methods of a NumPy `Generator`. Each draws from every generator in turn.

    The draws are stacked on a new first axis.

    Attributes:
        each: (m,) the generators.
    """

    def __init__(self, each: Array) -> None:
        self.each = each

    @staticmethod
    def of(rngs: Sequence[Any]) -> "RngBatch":
        """Return the batch of these generators."""
        return RngBatch(np.fromiter(rngs, object, len(rngs)))

    def part(self, positions: Any) -> "RngBatch":
        """Return the batch of some of the generators, chosen by a slice or an array."""
        return RngBatch(self.each[positions])

    def __getattr__(self, method: str) -> Callable[..., Array]:
        def draw(*arguments: Any) -> Array:
            return np.array([getattr(rng, method)(*arguments) for rng in self.each])

        return draw


class InstanceArrays(NamedTuple):
    """The arguments of m instances, stacked on a first axis.

    Attributes:
        probabilities: (m, n, B), or (m, S, n, B) with scenarios.
        costs: (m, n, B) Whole numbers.
        make_objective: A built-in objective's class, or a function that returns an objective.
        objective_arguments: The arguments of `make_objective`. Each has m entries.
        overflow: The overflow rule of all the instances.
        scenario_weights: (m, S), or None if the items are independent.
        kernel_and_summaries: The objectives' joint kernel, and their initial summaries. They are
            needed only if `make_objective` is a function, since a class can work them out.
        prerequisites: Those of all the instances.
        group_limits: Those of all the instances.
    """

    probabilities: Array
    costs: Array
    make_objective: Any
    objective_arguments: tuple[Array | Sequence[Any], ...]
    overflow: str = "forbid"
    scenario_weights: Array | None = None
    kernel_and_summaries: tuple[Kernel, Array] | None = None
    prerequisites: tuple[Prerequisite, ...] = ()
    group_limits: tuple[GroupLimit, ...] = ()

    def problems(self, budget: int) -> Problem:
        """Return the instances as one `Problem`, whose arrays still have the first axis."""
        costs = self.costs.astype(np.int64)
        n_instances, n_items, n_states = costs.shape

        if self.scenario_weights is None:
            scenarios = None
            probabilities = self.probabilities
        else:
            likelihoods = self.probabilities.transpose(0, 2, 3, 1)
            scenarios = Scenarios(prior=self.scenario_weights, likelihoods=likelihoods)
            by_outcome = likelihoods.reshape(n_instances, n_items * n_states, -1)
            probabilities = (by_outcome @ scenarios.prior[..., None]).reshape(costs.shape)

        if self.kernel_and_summaries is None:
            kernel, summaries = self.make_objective._kernels(n_states, *self.objective_arguments)  # noqa: SLF001
        else:
            kernel, summaries = self.kernel_and_summaries
        return Problem(
            objective=kernel,
            initial_summary=summaries,
            probabilities=probabilities,
            costs=costs,
            required_budget=required_budget(probabilities, costs, self.overflow),
            budget=budget,
            scenarios=scenarios,
            restrictions=_cached_restriction_tables(
                n_items, n_states, self.prerequisites, self.group_limits
            ),
        )


class Family(ABC):
    """A generator that is written once, in `_draw_arrays`, for any number of instances."""

    budget: int

    def __call__(self, rng: np.random.Generator) -> Instance:
        """Draw one instance.

        Args:
            rng: The source of all its randomness.

        Returns:
            A new instance. The same state of `rng` gives the same instance.
        """
        arrays = self._draw_arrays(RngBatch.of([rng]))
        objective_arguments = [argument[0] for argument in arrays.objective_arguments]
        scenario_weights = None if arrays.scenario_weights is None else arrays.scenario_weights[0]
        return Instance(
            probabilities=arrays.probabilities[0],
            costs=arrays.costs[0],
            budget=self.budget,
            objective=arrays.make_objective(*objective_arguments),
            names=self._item_names(arrays),
            state_names=self._state_names(),
            overflow=arrays.overflow,
            scenario_weights=scenario_weights,
            requires=as_requires(arrays.prerequisites) or None,
            group_limits=arrays.group_limits or None,
        )

    @abstractmethod
    def _draw_arrays(self, rng: RngBatch) -> InstanceArrays:
        """Draw an instance from each generator. They must be valid, for an env checks nothing."""

    def _item_names(self, arrays: InstanceArrays) -> list[str] | None:
        """Return the names of the first instance's items, or None to number them."""
        return None

    def _state_names(self) -> Sequence[tuple[str, ...]] | None:
        """Return the names of each item's states, or None to number them."""
        return None


def check_sizes(*, budget: int, n_items: int, n_states: int = 1, **other_sizes: int) -> None:
    """Raise InputError unless a generator's sizes and budget are whole numbers within the limits.

    Args:
        budget: The generator's budget.
        n_items: Its number of items.
        n_states: Its number of states.
        **other_sizes: Its number of topics or clients, if any, under that argument's name.
    """
    sizes = {"n_items": n_items, "n_states": n_states, **other_sizes}
    check_size(*(whole_number(name, size) for name, size in sizes.items()))
    whole_number("budget", budget, 1, MAX_COST)


def costs_from_shares(shares: Array, budget: int) -> Array:
    """Return the paper's costs ⌈max(C · share, 1)⌉, for shares of the budget C."""
    return np.maximum(np.ceil(budget * shares * (1 - COST_TOLERANCE)), 1)


def costs_from_shares_rounded_down(shares: Array, budget: int) -> Array:
    """Return ⌊max(C · share, 1)⌋, which the paper's experiments may have used (docs/paper.md)."""
    return np.maximum(np.floor(budget * shares * (1 + COST_TOLERANCE)), 1)


def dirichlet(rng: RngBatch, alpha: float, rows: int, columns: int) -> Array:
    """Return an (m, rows, columns) array whose rows are symmetric Dirichlet(alpha) draws.

    For a small alpha, this is several times faster than NumPy's own method.
    """
    draws = rng.standard_gamma(alpha, (rows, columns))
    sums = draws.sum(axis=2, keepdims=True)
    if sums.min() < MIN_GAMMA_SUM:
        # NumPy's method does not underflow, so it draws those instances again.
        for instance in np.flatnonzero(sums.min(axis=(1, 2)) < MIN_GAMMA_SUM).tolist():
            draws[instance] = rng.each[instance].dirichlet(np.full(columns, alpha), rows)
            sums[instance] = 1
    draws /= sums
    return draws
