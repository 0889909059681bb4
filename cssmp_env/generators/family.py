"""Families that make many instances at once, as arrays. An env then builds an `Instance` only on request."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..core.rules import required_budget
from ..core.state import Problem, Scenarios
from ..instance import Instance
from ..objectives.kernels.kernel import Kernel
from ..utils.arrays import Array
from .rng_batch import RngBatch


class Tables(NamedTuple):
    """The arguments of m instances. Each array has a first axis of m."""

    probabilities: Array
    costs: Array
    objective: (
        Any  # a built-in class whose `_kernels` gives m objectives' kernel and first summaries
    )
    fields: tuple[Array, ...]  # of that class
    overflow: str = "forbid"
    scenario_weights: Array | None = None
    kernels: tuple[Kernel, Array] | None = (
        None  # where `objective` is only a function of the fields
    )

    def problems(self, budget: int) -> Problem:
        """As the rules read them, still with that first axis."""
        probabilities, costs, scenarios = self.probabilities, self.costs.astype(np.int64), None
        if self.scenario_weights is not None:
            scenarios = Scenarios(self.scenario_weights, probabilities.transpose(0, 2, 3, 1))
            by_outcome = scenarios.likelihoods.reshape(len(costs), costs[0].size, -1)
            probabilities = (by_outcome @ scenarios.prior[..., None]).reshape(costs.shape)
        needs = required_budget(probabilities, costs, self.overflow)
        kernel, starts = self.kernels or self.objective._kernels(costs.shape[-1], *self.fields)  # noqa: SLF001
        return Problem(kernel, starts, probabilities, costs, needs, budget, scenarios)


class Family(ABC):
    """States its instances once, for any number of random generators. One instance is a batch of one."""

    budget: int

    def __call__(self, rng: np.random.Generator) -> Instance:
        tables = self._tables(RngBatch.of([rng]))
        return Instance(
            tables.probabilities[0],
            tables.costs[0],
            self.budget,
            tables.objective(*(field[0] for field in tables.fields)),
            overflow=tables.overflow,
            scenario_weights=None
            if tables.scenario_weights is None
            else tables.scenario_weights[0],
            **self._labels(tables),
        )

    @abstractmethod
    def _tables(self, rng: RngBatch) -> Tables:
        """They must be valid: an env does not check them."""

    def _labels(self, tables: Tables) -> dict[str, Any]:
        """The `names` and `state_names` of the first instance."""
        return {}
