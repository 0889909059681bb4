"""The reasons that `advise` gives: what the outcomes so far have changed, and whether a pick is for information."""

from dataclasses import dataclass

import numpy as np

from cssmp_env import Instance
from cssmp_env.utils.arrays import Array

MOST_CHANGES, LEAST_CHANGE, LEAST_NEWS = 5, 0.05, 0.01


@dataclass(frozen=True)
class Change:
    """The chance that an unpicked item turns out in its best state: before any pick, and now."""

    item: str
    state: str
    before: float
    now: float


def changes(instance: Instance, states: Array) -> tuple[Change, ...]:
    """The largest, among the items that are still legal."""
    if instance.scenario_weights is None:
        return ()
    items, payoffs = np.arange(instance.n_items), instance.gains(0 * states)
    best = (
        instance.n_states
        - 1
        - np.where(instance.probabilities > 0, payoffs, -np.inf)[:, ::-1].argmax(axis=1)
    )
    before, now = instance.probabilities[items, best], instance.belief(states)[items, best]
    sizes = np.abs(now - before) * instance.legal(states) * payoffs.any(axis=1)
    return tuple(
        Change(
            instance.item_name(item),
            instance.state_name(item, best[item] + 1),
            float(before[item]),
            float(now[item]),
        )
        for item in np.argsort(-sizes, kind="stable")[:MOST_CHANGES].tolist()
        if sizes[item] >= LEAST_CHANGE
    )


def for_information(instance: Instance, states: Array, items: list[int]) -> list[bool]:
    """Whether each would move the belief, while its own gain is under half the best, outright and per cost."""
    if instance.scenario_weights is None:
        return [False] * len(items)
    belief, legal, positions = (
        instance.belief(states),
        instance.legal(states),
        np.arange(len(states)),
    )
    gains, costs = (
        (instance.gains(states) * belief).sum(axis=1) * legal,
        (instance.costs * belief).sum(axis=1),
    )
    rates = gains / np.maximum(costs, 1e-9)
    pays = (gains > 0) & ((gains >= gains.max() / 2) | (rates >= rates.max() / 2))

    def tells(item: int) -> bool:
        others = legal & (positions != item)
        afterwards = (
            np.where(positions == item, at + 1, states) for at in np.flatnonzero(belief[item])
        )
        return any(
            np.abs(instance.belief(after) - belief)[others].max(initial=0) >= LEAST_NEWS
            for after in afterwards
        )

    return [not pays[item] and tells(item) for item in items]
