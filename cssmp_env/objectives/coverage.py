"""Probabilistic topic coverage, the objective of the paper's recommendation experiment.

A row of the kernel's table says how much of each topic is covered. The summary is the weight of
each topic that is still uncovered.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..jit import compiled, inlined, simd, simd_sum
from ..utils.arrays import Array, apparent_shape, is_non_decreasing, number_table, read_only
from ..utils.options import whole_number
from .built_in import BuiltInObjective, Kernel, make_kernel, row_slice
from .concave_cuts import ConcaveCuts

# Its two kinds of kernel.
GRADED_COVERAGE = 0  # a row per item, of which state j covers the share j / B
COVERAGE_BY_STATE = 1  # a row per item and state


@simd_sum
def _newly_covered(coverage: Array, uncovered: Array) -> float:
    total = 0.0
    for topic in range(len(coverage)):
        total += coverage[topic] * uncovered[topic]
    return total


@inlined
def write_gains(kernel: Kernel, uncovered: Array, item: int, out: Array) -> None:
    """Write the item's marginal gain in each state."""
    if kernel.kind == GRADED_COVERAGE:
        coverage = kernel.table[row_slice(kernel, item)]
        gain_per_level = _newly_covered(coverage, uncovered) / kernel.n_states
        for index in range(kernel.n_states):
            out[index] = gain_per_level * (index + 1)
    else:
        for index in range(kernel.n_states):
            coverage = kernel.table[row_slice(kernel, item * kernel.n_states + index)]
            out[index] = _newly_covered(coverage, uncovered)


@compiled
def write_all_gains(kernel: Kernel, uncovered: Array, out: Array) -> None:
    """Write every item's marginal gains into the (n, B) `out`."""
    for item in range(len(out)):
        write_gains(kernel, uncovered, item, out[item])


@compiled
@simd
def add(kernel: Kernel, uncovered: Array, item: int, state: int) -> float:
    """Cover the item's topics, and return the gain."""
    if kernel.kind == GRADED_COVERAGE:
        coverage = kernel.table[row_slice(kernel, item)]
        gain = _newly_covered(coverage, uncovered) / kernel.n_states * state
        level = state / kernel.n_states
    else:
        coverage = kernel.table[row_slice(kernel, item * kernel.n_states + state - 1)]
        gain = _newly_covered(coverage, uncovered)
        level = 1.0
    for topic in range(len(coverage)):
        uncovered[topic] *= 1 - level * coverage[topic]
    return gain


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
    _add = staticmethod(add)
    _write_all_gains = staticmethod(write_all_gains)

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
        """Return the summary of no picks."""
        return self.weights.copy()

    def expectations(self, chances: Array) -> tuple[float, Array]:
        """Return E[f] and the (n, B) expected marginal gains; see `Objective.expectations`."""
        self._check_chances(chances)  # compiled code checks no index
        n_topics = len(self.weights)
        coverage = self.topics.reshape(self.n_items, -1, n_topics)
        if self._is_graded:  # gains are linear in the level, so one state at the mean level will do
            probabilities = (chances @ self._levels)[:, None]
        else:
            probabilities = np.array(chances, np.float64)
        uncovered = self.weights.copy()
        prefixes = np.empty((self.n_items, n_topics))
        gains = np.empty(probabilities.shape)
        _write_expected_gains(
            coverage, probabilities, uncovered, prefixes, np.ones(n_topics), gains
        )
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


@compiled
def _write_expected_gains(
    coverage: Array,
    probabilities: Array,
    uncovered: Array,
    prefixes: Array,
    suffix: Array,
    gains: Array,
) -> None:
    """Write each item's expected marginal gains over the other items' independent draws.

    Prefix and suffix products leave one item out without dividing by a factor that may be 0.

    Args:
        coverage: (n, B, K) of each topic.
        probabilities: (n, B) that an item is drawn, and in that state.
        uncovered: (K,) the topics' weights. It ends as what is expected to stay uncovered.
        prefixes: (n, K) scratch space.
        suffix: (K,) ones, as scratch space.
        gains: (n, B) the output.
    """
    n_items, n_states, n_topics = coverage.shape
    for item in range(n_items):
        if _may_be_drawn(probabilities[item]):
            for topic in range(n_topics):
                prefixes[item, topic] = uncovered[topic]
                uncovered[topic] *= _expected_miss(coverage, probabilities, item, topic)
    for item in range(n_items - 1, -1, -1):
        left_by_others = uncovered
        if _may_be_drawn(probabilities[item]):
            left_by_others = prefixes[item]
            for topic in range(n_topics):
                left_by_others[topic] *= suffix[topic]
                suffix[topic] *= _expected_miss(coverage, probabilities, item, topic)
        for index in range(n_states):
            gains[item, index] = _newly_covered(coverage[item, index], left_by_others)


@inlined
def _may_be_drawn(probabilities: Array) -> bool:
    total = 0.0
    for probability in probabilities:
        total += probability
    return total > 0


@inlined
def _expected_miss(coverage: Array, probabilities: Array, item: int, topic: int) -> float:
    """Return the share of a topic that the item is expected to leave uncovered."""
    missed = 1.0
    for index in range(coverage.shape[1]):
        missed -= probabilities[item, index] * coverage[item, index, topic]
    return missed
