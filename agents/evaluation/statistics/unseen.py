"""Rare states of picked items that never came up. Samples know nothing of them, but the instance does."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.engine import fits
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import shown

RARE = 0.1  # a likelier state stays unseen only in samples so few that Student's interval is wide anyway
MOST_KEPT = 256  # per agent and instance; a rare scenario leaves a state unseen on every item


class Unseen(NamedTuple):
    state: str  # names the item too
    chance: float
    pick_rate: float  # the share of the episodes in which the item was picked
    swing: float  # roughly what the state would do to the return of such an episode


def find_unseen(instance: Instance, counts: Array, returns: Array, spent: Array) -> list[Unseen]:
    """Those that matter most, given (n, B) how often each state came up, and each episode's return and spending."""
    picks = counts.sum(axis=1, keepdims=True)
    items, states = np.nonzero(
        (counts == 0)
        & (picks > 0)
        & (instance.probabilities > 0)
        & (instance.probabilities <= RARE)
    )
    if not len(items):
        return []

    def above_usual(table: Array) -> Array:
        return table[items, states] - (counts * table).sum(axis=1)[items] / picks[items, 0]

    # Budget that a state takes from the other picks, or frees for them, is valued at the episodes' mean rate.
    extra, usual = above_usual(instance.costs.astype(np.float64)), max(float(spent.mean()), 1.0)
    taken = np.where(extra > 0, np.clip(spent.mean() + extra - instance.budget, 0, usual), extra)
    payoffs = instance.gains(np.zeros(instance.n_items, np.int64)) * fits(
        instance.costs, instance.budget
    )
    swings = above_usual(payoffs) - taken / usual * returns.mean()
    chances, rates = instance.probabilities[items, states], picks[items, 0] / len(returns)
    return [
        Unseen(
            _name(instance, items[at], states[at] + 1),
            float(chances[at]),
            float(rates[at]),
            float(swings[at]),
        )
        for at in np.argsort(-chances * rates * swings**2, kind="stable")[:MOST_KEPT]
        if swings[at]
    ]


def _name(instance: Instance, item: int, state: int) -> str:
    name = shown(instance.item_name(item)) if instance.names else str(item)
    return f"state {shown(instance.state_name(item, state)) if instance.state_names else state} of item {name}"


def net_unseen(ours: Sequence[Unseen], theirs: Sequence[Unseen]) -> Iterator[Unseen]:
    """For a difference of two agents. A state cancels as far as both picked its item."""
    mine, other = ({one.state: one for one in side} for side in (ours, theirs))
    for name, one in (other | mine).items():
        lead = (mine[name].pick_rate if name in mine else 0) - (
            other[name].pick_rate if name in other else 0
        )
        if lead:
            yield one._replace(
                pick_rate=abs(lead), swing=mine[name].swing if lead > 0 else -other[name].swing
            )


def unseen_error(by_instance: Sequence[Sequence[Unseen]], episodes: int) -> float:
    """The standard error that these states would add to a mean over all instances and episodes."""
    variance = sum(
        one.chance * one.pick_rate * one.swing**2 for states in by_instance for one in states
    )
    return math.sqrt(variance / episodes) / max(len(by_instance), 1)
