"""Topic coverage. The summary is the weight of each topic that is still uncovered.

A row of the table says how much of each topic is covered. A graded table has a row per item, of
which state j covers the share j / B. Otherwise there is a row per item and state.
"""

from ...jit import compiled, inlined, simd, simd_sum
from ...utils.arrays import Array
from .kernel import Kernel, row_slice


@simd_sum
def _newly_covered(coverage: Array, uncovered: Array) -> float:
    total = 0.0
    for topic in range(len(coverage)):
        total += coverage[topic] * uncovered[topic]
    return total


@inlined
def write_graded_gains(kernel: Kernel, uncovered: Array, item: int, out: Array) -> None:
    """Write the item's marginal gain in each state, for a graded table."""
    coverage = kernel.table[row_slice(kernel, item)]
    gain_per_level = _newly_covered(coverage, uncovered) / kernel.n_states
    for index in range(kernel.n_states):
        out[index] = gain_per_level * (index + 1)


@simd
def add_graded(kernel: Kernel, uncovered: Array, item: int, state: int) -> float:
    """Cover the item's topics and return the gain, for a graded table."""
    coverage = kernel.table[row_slice(kernel, item)]
    gain = _newly_covered(coverage, uncovered) / kernel.n_states * state
    level = state / kernel.n_states
    for topic in range(len(coverage)):
        uncovered[topic] *= 1 - level * coverage[topic]
    return gain


@inlined
def write_gains(kernel: Kernel, uncovered: Array, item: int, out: Array) -> None:
    """Write the item's marginal gain in each state."""
    for index in range(kernel.n_states):
        coverage = kernel.table[row_slice(kernel, item * kernel.n_states + index)]
        out[index] = _newly_covered(coverage, uncovered)


@simd
def add(kernel: Kernel, uncovered: Array, item: int, state: int) -> float:
    """Cover the item's topics, and return the gain."""
    coverage = kernel.table[row_slice(kernel, item * kernel.n_states + state - 1)]
    gain = _newly_covered(coverage, uncovered)
    for topic in range(len(coverage)):
        uncovered[topic] *= 1 - coverage[topic]
    return gain


@compiled
def write_expected_gains(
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
