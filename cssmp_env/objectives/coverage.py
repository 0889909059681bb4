"""Probabilistic topic coverage, the objective of the paper's recommendation experiment."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..utils.arrays import Array, apparent_shape, is_non_decreasing, number_table, read_only
from ..utils.options import whole_number
from .built_in import BuiltInObjective
from .concave_cuts import ConcaveCuts
from .kernels.coverage import write_expected_gains
from .kernels.kernel import COVERAGE_BY_STATE, GRADED_COVERAGE, Kernel, make_kernel


class TopicCoverage(BuiltInObjective):
    """f(r) = Σ_k weights[k] · (1 − Π_i (1 − a_ik)), where item i covers the share a_ik of topic k.

    Args:
        weights: (K,) non-negative weights of the topics.
        topics: Numbers in [0, 1]. Shape (n, K) is the paper's model, in which
            a_ik = r_i · topics[i, k] / B. Shape (n, B, K) gives a_ik state by state.
        n_states: B. It is needed only to evaluate an (n, K) objective outside an `Instance`.
    """

    type_name = "topic_coverage"
    file_fields = {"weights": 1, "topics": (2, 3)}

    def __init__(self, weights: ArrayLike, topics: ArrayLike, n_states: int | None = None) -> None:
        self.weights = number_table("weights", weights, ("topic",))
        axes = ("item", "state", "topic") if len(apparent_shape(topics)) == 3 else ("item", "topic")
        self.topics = number_table("topics", topics, axes, high=1.0)
        n_topics = self.topics.shape[-1]
        if n_topics != len(self.weights):
            raise InputError(
                f"topics has {n_topics} columns, but weights has {len(self.weights)} topics"
            )
        self.n_items = len(self.topics)
        if not self._is_graded:
            if n_states not in (None, self.topics.shape[1]):
                raise InputError(
                    f"n_states is {n_states}, but topics has {self.topics.shape[1]} states"
                )
            n_states = self.topics.shape[1]
        if n_states is not None:
            self.n_states = whole_number("n_states", n_states)
        self._seal()

    def value(self, realization: Array) -> float:
        """Return f of an (n,) realization."""
        picked = np.flatnonzero(realization)
        states = np.asarray(realization)[picked]
        if self._is_graded:
            covered = self.topics[picked] * self._levels[states - 1, None]
        else:
            covered = self.topics[picked, states - 1]
        return float(self.weights @ (1 - np.prod(1 - covered, axis=0)))

    def start(self) -> Array:
        """Return the summary of no picks. A summary is each topic's weight that is uncovered."""
        return self.weights.copy()

    def expectations(self, chances: Array) -> tuple[float, Array]:
        """Return E[f] and the (n, B) expected marginal gains; see `Objective.expectations`."""
        shape = (self.n_items, self.n_states)
        if chances.shape != shape:  # compiled code checks no index
            raise InputError(f"chances must have shape {shape}, not {chances.shape}")
        n_topics = len(self.weights)
        coverage = self.topics.reshape(self.n_items, -1, n_topics)
        if self._is_graded:  # gains are linear in the level, so one state at the mean level will do
            probabilities = (chances @ self._levels)[:, None]
        else:
            probabilities = np.array(chances, np.float64)
        uncovered = self.weights.copy()
        prefixes = np.empty((self.n_items, n_topics))
        gains = np.empty(probabilities.shape)
        write_expected_gains(coverage, probabilities, uncovered, prefixes, np.ones(n_topics), gains)
        if self._is_graded:
            gains = gains * self._levels
        return float((self.weights - uncovered).sum()), gains

    def cuts(self, chances: Array) -> tuple[Array, Array]:
        """Return a linear overestimate of each topic's term; see `Objective.cuts`."""
        intercepts, slopes = self._cuts.tightest(chances)
        return intercepts * self.weights, slopes * self.weights[:, None, None]

    def coverage(self) -> Array:
        """Return the (n, B, K) share of each topic that each item covers in each state."""
        if self._is_graded:
            return self.topics[:, None, :] * self._levels[:, None]
        return self.topics

    @cached_property
    def is_monotone(self) -> bool:
        """Whether a higher state never covers less of a topic."""
        return self._is_graded or is_non_decreasing(self.topics)

    def table(self) -> tuple[Array, Array]:
        """Return the (n, B, K) coverage and the (K,) weights."""
        return self.coverage(), self.weights

    @property
    def _is_graded(self) -> bool:
        """Whether state j covers j / B of one row per item, as in the paper."""
        return self.topics.ndim == 2

    @cached_property
    def _levels(self) -> Array:
        if not hasattr(self, "n_states"):
            raise InputError(
                "this TopicCoverage does not know B: pass n_states, or use instance.objective"
            )
        return read_only(np.arange(1, self.n_states + 1) / self.n_states)

    @cached_property
    def _cuts(self) -> ConcaveCuts:
        # A topic's coverage is 1 − exp(−Σ loads), with load −ln(1 − a).
        with np.errstate(divide="ignore"):
            loads = -np.log1p(-self.coverage().transpose(2, 0, 1))
        return ConcaveCuts(loads, lambda total: -np.expm1(-total), lambda total: np.exp(-total))

    def _compile(self) -> Kernel:
        kind = GRADED_COVERAGE if self._is_graded else COVERAGE_BY_STATE
        return make_kernel(kind, self.topics, self.n_states)

    @staticmethod
    def _kernels(n_states: int, weights: Array, topics: Array) -> tuple[Kernel, Array]:
        """Return the kernels and the first summaries for a batch of (n, K) `topics`."""
        return make_kernel(GRADED_COVERAGE, topics, n_states, len(topics)), weights
