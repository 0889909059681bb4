"""Probabilistic topic coverage, the objective of the paper's recommendation experiment."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, extent, frozen, number_table, require_rising
from ..errors import InputError, whole_number
from .base import COVERAGE, GRADED_COVERAGE, BuiltInObjective, Kernel
from .concave_cuts import ConcaveCuts


class TopicCoverage(BuiltInObjective):
    """f(r) = Σ_k weights[k] · (1 − Π_i (1 − a_ik)), where a_ik is how much of topic k item i covers in state r_i.

    Args:
        weights: (K,) non-negative.
        topics: in [0, 1]. Shape (n, K) is the paper's model, a_ik = r_i · topics[i, k] / B. Shape (n, B, K) gives
            a_ik state by state, and must not fall as the state rises.
        n_states: B. Needed only to evaluate an (n, K) objective outside an `Instance`.
    """

    type_name = "topic_coverage"

    def __init__(self, weights: ArrayLike, topics: ArrayLike, n_states: int | None = None) -> None:
        self.weights = number_table("weights", weights, ("topic",))
        axes = ("item", "state", "topic") if len(extent(topics)) == 3 else ("item", "topic")
        self.topics = number_table("topics", topics, axes, high=1.0)
        if self.topics.shape[-1] != len(self.weights):
            raise InputError(f"topics has {self.topics.shape[-1]} columns, but weights has {len(self.weights)} topics")
        self.n_items = len(self.topics)
        if self.topics.ndim == 3:
            require_rising("topics", self.topics, axes)
            if n_states not in (None, self.topics.shape[1]):
                raise InputError(f"n_states is {n_states}, but topics has {self.topics.shape[1]} states")
            n_states = self.topics.shape[1]
        if n_states is not None:
            self.n_states = whole_number("n_states", n_states)
        self._seal()

    def value(self, realization: Array) -> float:
        picked = np.flatnonzero(realization)
        states = np.asarray(realization)[picked]
        if self.topics.ndim == 3:
            covered = self.topics[picked, states - 1]
        else:
            covered = self.topics[picked] * self._levels[states - 1, None]
        return float(self.weights @ (1 - np.prod(1 - covered, axis=0)))

    def start(self) -> Array:
        """The summary is each topic's weight that is still uncovered."""
        return self.weights.copy()

    def expectations(self, chances: Array) -> tuple[float, Array]:
        from .coverage_expectations import expected_gains

        if chances.shape != (self.n_items, self.n_states):  # compiled code checks no index
            raise InputError(f"chances must have shape {self.n_items, self.n_states}, not {chances.shape}")
        graded, count = self.topics.ndim == 2, len(self.weights)
        topics = self.topics.reshape(self.n_items, -1, count)
        gains, uncovered, before = np.empty(topics.shape[:2]), self.weights.copy(), np.empty((self.n_items, count))
        chances = (chances @ self._levels)[:, None] if graded else np.array(chances, np.float64)
        expected_gains(gains, uncovered, topics, chances, before, np.ones(count))
        return float((self.weights - uncovered).sum()), gains * self._levels if graded else gains

    def cuts(self, chances: Array) -> tuple[Array, Array]:
        intercepts, slopes = self._cuts.tightest(chances)
        return intercepts * self.weights, slopes * self.weights[:, None, None]

    def coverage(self) -> Array:
        """(n, B, K) a_ik for every state."""
        return self.topics if self.topics.ndim == 3 else self.topics[:, None, :] * self._levels[:, None]

    def fields(self) -> dict[str, Any]:
        return {"weights": self.weights, "topics": self.topics}

    @cached_property
    def _levels(self) -> Array:
        if not hasattr(self, "n_states"):
            raise InputError("this TopicCoverage does not know B: pass n_states, or use instance.objective")
        return frozen(np.arange(1, self.n_states + 1) / self.n_states)

    @cached_property
    def _cuts(self) -> ConcaveCuts:
        # A topic's coverage is 1 − exp(−Σ loads), with load −ln(1 − a).
        with np.errstate(divide="ignore"):
            loads = -np.log1p(-self.coverage().transpose(2, 0, 1))
        return ConcaveCuts(loads, lambda total: -np.expm1(-total), lambda total: np.exp(-total))

    def _compile(self) -> Kernel:
        return self._flat_kernel(GRADED_COVERAGE if self.topics.ndim == 2 else COVERAGE, self.topics)
