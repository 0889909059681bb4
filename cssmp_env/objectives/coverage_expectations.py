"""The closed forms of topic coverage under independent draws, compiled: continuous greedy needs them at every step."""

from ..arrays import Array
from ..compiled import compiled, shared
from .kernels import covered


@compiled
def expected_gains(gains: Array, uncovered: Array, topics: Array, chances: Array, before: Array, after: Array) -> None:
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
            gains[item, state] = covered(topics[item, state], others)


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
