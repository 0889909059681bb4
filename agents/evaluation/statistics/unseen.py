"""Rare states of picked items that never came up.

The samples know nothing of such states, but the instance does.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.core.rules import fits
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import short_repr

# A likelier state stays unseen only in samples so few that the interval is wide anyway.
RARE = 0.1
# Per agent and instance. A rare scenario can leave a state unseen on every item.
MOST_KEPT = 256


class Unseen(NamedTuple):
    """A rare state that never came up, though its item was picked.

    Attributes:
        state: The state and its item, as a message names them.
        probability: The state's prior probability.
        pick_rate: The share of the episodes in which the item was picked.
        swing: Roughly what the state would add to the return of such an episode.
    """

    state: str
    probability: float
    pick_rate: float
    swing: float

    @property
    def frequency(self) -> float:
        """The share of the episodes in which the state should come up."""
        return self.probability * self.pick_rate

    @property
    def chance(self) -> float:
        """The released name of `probability`."""
        return self.probability


def find_unseen(instance: Instance, counts: Array, returns: Array, spent: Array) -> list[Unseen]:
    """Find the unseen states that matter most to one agent's mean return on one instance.

    Args:
        instance: The instance that was played.
        counts: (n, B) how often each state of each item came up.
        returns: (episodes,) each episode's return.
        spent: (episodes,) the budget that each episode spent.

    Returns:
        The states, by falling contribution to the variance of the return.
    """
    times_picked = counts.sum(axis=1)
    is_rare = (instance.probabilities > 0) & (instance.probabilities <= RARE)
    items, states = np.nonzero(is_rare & (counts == 0) & (times_picked[:, None] > 0))
    if not len(items):
        return []

    def above_usual(table: Array) -> Array:
        """Return each unseen state's entry of an (n, B) table, less its item's observed mean."""
        usual = (counts * table).sum(axis=1)[items] / times_picked[items]
        return table[items, states] - usual

    nothing_picked = np.zeros(instance.n_items, np.int64)
    gains = instance.gains(nothing_picked) * fits(instance.costs, instance.budget)

    # Budget that a state takes from the other picks, or frees for them, is valued at the episodes'
    # mean return per unit spent.
    extra_costs = above_usual(instance.costs.astype(np.float64))
    usual_spending = max(float(spent.mean()), 1.0)
    overshoots = np.clip(spent.mean() + extra_costs - instance.budget, 0, usual_spending)
    budget_taken = np.where(extra_costs > 0, overshoots, extra_costs)
    swings = above_usual(gains) - budget_taken / usual_spending * returns.mean()

    probabilities = instance.probabilities[items, states]
    pick_rates = times_picked[items] / len(returns)
    variances = probabilities * pick_rates * swings**2
    largest = np.argsort(-variances, kind="stable")[:MOST_KEPT]
    return [
        Unseen(
            state=_describe_state(instance, items[index], states[index] + 1),
            probability=float(probabilities[index]),
            pick_rate=float(pick_rates[index]),
            swing=float(swings[index]),
        )
        for index in largest
        if swings[index] != 0
    ]


def _describe_state(instance: Instance, item: int, state: int) -> str:
    item_name = short_repr(instance.item_name(item)) if instance.names else str(item)
    state_name = (
        short_repr(instance.state_name(item, state)) if instance.state_names else str(state)
    )
    return f"state {state_name} of item {item_name}"


def net_unseen(ours: Sequence[Unseen], theirs: Sequence[Unseen]) -> list[Unseen]:
    """Return the unseen states of our return less theirs, on one instance.

    A state cancels as far as both agents picked its item.
    """
    our_states = {unseen.state: unseen for unseen in ours}
    their_states = {unseen.state: unseen for unseen in theirs}
    net = []
    for name, unseen in (their_states | our_states).items():
        our_rate = our_states[name].pick_rate if name in our_states else 0
        their_rate = their_states[name].pick_rate if name in their_states else 0
        if our_rate == their_rate:
            continue
        swing = our_states[name].swing if our_rate > their_rate else -their_states[name].swing
        net.append(unseen._replace(pick_rate=abs(our_rate - their_rate), swing=swing))
    return net


def unseen_error(by_instance: Sequence[Sequence[Unseen]], episodes: int) -> float:
    """Return the standard error that these states would add to the mean of all episodes."""
    variance = sum(
        unseen.frequency * unseen.swing**2 for states in by_instance for unseen in states
    )
    return math.sqrt(variance / episodes) / max(len(by_instance), 1)
