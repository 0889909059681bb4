"""Probabilistic topic coverage, the objective of the paper's recommendation experiment."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..engine.compiling import compiled, inlined, shared, summing
from ..engine.kernels import Kernel, KernelCode, row_of
from ..errors import InputError
from ..utils.arrays import Array, extent, frozen, never_falls, number_table
from ..utils.options import whole_number
from .base import BuiltInObjective
from .concave_cuts import ConcaveCuts


class TopicCoverage(BuiltInObjective):
    """f(r) = Σ_k weights[k] · (1 − Π_i (1 − a_ik)), where a_ik is how much of topic k item i covers in state r_i.

    Args:
        weights: (K,) non-negative.
        topics: in [0, 1]. Shape (n, K) is the paper's model, a_ik = r_i · topics[i, k] / B. Shape (n, B, K) gives
            a_ik state by state.
        n_states: B. Needed only to evaluate an (n, K) objective outside an `Instance`.
    """

    type_name = "topic_coverage"
    file_fields = {"weights": 1, "topics": (2, 3)}

    def __init__(self, weights: ArrayLike, topics: ArrayLike, n_states: int | None = None) -> None:
        self.weights = number_table("weights", weights, ("topic",))
        axes = ("item", "state", "topic") if len(extent(topics)) == 3 else ("item", "topic")
        self.topics = number_table("topics", topics, axes, high=1.0)
        if self.topics.shape[-1] != len(self.weights):
            raise InputError(
                f"topics has {self.topics.shape[-1]} columns, but weights has {len(self.weights)} topics"
            )
        self.n_items = len(self.topics)
        if self.topics.ndim == 3:
            if n_states not in (None, self.topics.shape[1]):
                raise InputError(
                    f"n_states is {n_states}, but topics has {self.topics.shape[1]} states"
                )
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
        if chances.shape != (self.n_items, self.n_states):  # compiled code checks no index
            raise InputError(
                f"chances must have shape {self.n_items, self.n_states}, not {chances.shape}"
            )
        graded, count = self.topics.ndim == 2, len(self.weights)
        topics = self.topics.reshape(self.n_items, -1, count)
        gains, uncovered, before = (
            np.empty(topics.shape[:2]),
            self.weights.copy(),
            np.empty((self.n_items, count)),
        )
        chances = (chances @ self._levels)[:, None] if graded else np.array(chances, np.float64)
        compiled(_expected_gains)(gains, uncovered, topics, chances, before, np.ones(count))
        return float((self.weights - uncovered).sum()), gains * self._levels if graded else gains

    def cuts(self, chances: Array) -> tuple[Array, Array]:
        intercepts, slopes = self._cuts.tightest(chances)
        return intercepts * self.weights, slopes * self.weights[:, None, None]

    def coverage(self) -> Array:
        """(n, B, K) a_ik for every state."""
        return (
            self.topics
            if self.topics.ndim == 3
            else self.topics[:, None, :] * self._levels[:, None]
        )

    @cached_property
    def _levels(self) -> Array:
        if not hasattr(self, "n_states"):
            raise InputError(
                "this TopicCoverage does not know B: pass n_states, or use instance.objective"
            )
        return frozen(np.arange(1, self.n_states + 1) / self.n_states)

    @cached_property
    def _cuts(self) -> ConcaveCuts:
        # A topic's coverage is 1 − exp(−Σ loads), with load −ln(1 − a).
        with np.errstate(divide="ignore"):
            loads = -np.log1p(-self.coverage().transpose(2, 0, 1))
        return ConcaveCuts(loads, lambda total: -np.expm1(-total), lambda total: np.exp(-total))

    @cached_property
    def is_monotone(self) -> bool:
        return self.topics.ndim == 2 or never_falls(self.topics)

    def table(self) -> tuple[Array, Array]:
        return self.coverage(), self.weights

    @staticmethod
    def _kernels(n_states: int, weights: Array, topics: Array) -> tuple[Kernel, Array]:
        return (GRADED if topics.ndim == 3 else BY_STATE).over(
            topics, n_states, len(topics)
        ), weights

    def _compile(self) -> Kernel:
        return (GRADED if self.topics.ndim == 2 else BY_STATE).over(self.topics, self.n_states)


@summing
def _covered(row: Array, uncovered: Array) -> float:
    total = 0.0
    for topic in range(len(row)):
        total += row[topic] * uncovered[topic]
    return total


@inlined
def _graded_gains(kernel: Kernel, uncovered: Array, item: int, out: Array) -> None:
    step = _covered(kernel.table[row_of(kernel, item)], uncovered) / kernel.n_states
    for index in range(kernel.n_states):
        out[index] = step * (index + 1)


@shared
def _graded_add(kernel: Kernel, uncovered: Array, item: int, state: int) -> float:
    row, level = kernel.table[row_of(kernel, item)], state / kernel.n_states
    gain = _covered(row, uncovered) / kernel.n_states * state
    for topic in range(len(row)):
        uncovered[topic] *= 1 - level * row[topic]
    return gain


@shared
def _item_gains(kernel: Kernel, uncovered: Array, item: int, out: Array) -> None:
    for index in range(kernel.n_states):
        out[index] = _covered(
            kernel.table[row_of(kernel, item * kernel.n_states + index)], uncovered
        )


@shared
def _add(kernel: Kernel, uncovered: Array, item: int, state: int) -> float:
    row = kernel.table[row_of(kernel, item * kernel.n_states + state - 1)]
    gain = _covered(row, uncovered)
    for topic in range(len(row)):
        uncovered[topic] *= 1 - row[topic]
    return gain


GRADED, BY_STATE = KernelCode(_graded_gains, _graded_add), KernelCode(_item_gains, _add)


def _expected_gains(
    gains: Array, uncovered: Array, topics: Array, chances: Array, before: Array, after: Array
) -> None:
    """Fill (n, S) `gains` over the other items' draws, and turn `uncovered` from the weights into what stays uncovered.

    Prefix and suffix products (`before` and `after`) leave one item out without dividing by a factor that may be 0.
    """
    for item in range(len(topics)):
        if _may_be_drawn(chances[item]):
            for topic in range(len(uncovered)):
                before[item, topic] = uncovered[topic]
                uncovered[topic] *= _missed(topics, chances, item, topic)
    for item in range(len(topics) - 1, -1, -1):
        others = uncovered
        if _may_be_drawn(chances[item]):
            others = before[item]
            for topic in range(len(uncovered)):
                others[topic] *= after[topic]
                after[topic] *= _missed(topics, chances, item, topic)
        for state in range(topics.shape[1]):
            gains[item, state] = _covered(topics[item, state], others)


@shared
def _may_be_drawn(chances: Array) -> bool:
    total = 0.0
    for chance in chances:
        total += chance
    return total > 0


@shared
def _missed(topics: Array, chances: Array, item: int, topic: int) -> float:
    missed = 1.0
    for state in range(topics.shape[1]):
        missed -= chances[item, state] * topics[item, state, topic]
    return missed
