"""The reasons that come with advice: how the belief has changed, and if a pick is informative."""

from dataclasses import dataclass

import numpy as np

from cssmp_env import Instance
from cssmp_env.utils.arrays import Array

MAX_CHANGES_REPORTED = 5
MIN_CHANGE_REPORTED = 0.05
MIN_INFORMATIVE_CHANGE = 0.01  # of another item's probability, by one outcome
MIN_COST = 1e-9  # stands in for 0 in a gain per cost


@dataclass(frozen=True)
class Change:
    """How the outcomes so far have changed the probability of an unpicked item's best state.

    Attributes:
        item: The item's name.
        state: The name of the state in which it pays most.
        before: That state's probability before any pick.
        now: Its probability given the outcomes so far.
    """

    item: str
    state: str
    before: float
    now: float


def largest_changes(instance: Instance, states: Array) -> tuple[Change, ...]:
    """Return the largest changes of the belief about legal items, given a realization."""
    if instance.scenario_weights is None:
        return ()  # the items are independent

    first_gains = instance.gains(np.zeros_like(states))
    best_columns = _best_columns(instance, first_gains)
    items = np.arange(instance.n_items)
    prior = instance.probabilities[items, best_columns]
    posterior = instance.belief(states)[items, best_columns]
    matters = instance.legal(states) & first_gains.any(axis=1)
    sizes = np.where(matters, np.abs(posterior - prior), 0.0)

    changes = []
    for item in np.argsort(-sizes, kind="stable")[:MAX_CHANGES_REPORTED].tolist():
        if sizes[item] < MIN_CHANGE_REPORTED:
            break
        change = Change(
            item=instance.item_name(item),
            state=instance.state_name(item, best_columns[item] + 1),
            before=float(prior[item]),
            now=float(posterior[item]),
        )
        changes.append(change)
    return tuple(changes)


def picks_for_information(instance: Instance, states: Array, items: list[int]) -> set[int]:
    """Return those of `items` that are worth picking mainly for what they tell of other items.

    Such an item's outcome would change the belief, while its own expected gain is under half the
    best, both outright and per cost.
    """
    if instance.scenario_weights is None:
        return set()  # the items are independent

    belief = instance.belief(states)
    expected_gains = (instance.gains(states) * belief).sum(axis=1)
    gains = np.where(instance.legal(states), expected_gains, 0.0)
    expected_costs = (instance.costs * belief).sum(axis=1)
    gains_per_cost = gains / np.maximum(expected_costs, MIN_COST)
    is_near_best = (gains >= gains.max() / 2) | (gains_per_cost >= gains_per_cost.max() / 2)
    pays_well = (gains > 0) & is_near_best

    paying_little = [item for item in items if not pays_well[item]]
    return {item for item in paying_little if _changes_belief(instance, states, item)}


def _best_columns(instance: Instance, gains: Array) -> Array:
    """Return (n,) the column of each item's possible state that gains most, the last of equals."""
    possible_gains = np.where(instance.probabilities > 0, gains, -np.inf)
    places_from_the_end = possible_gains[:, ::-1].argmax(axis=1)
    return instance.n_states - 1 - places_from_the_end


def _changes_belief(instance: Instance, states: Array, item: int) -> bool:
    """Return whether some outcome of the item would change the belief about another legal item."""
    belief = instance.belief(states)
    is_other_legal = instance.legal(states) & (np.arange(instance.n_items) != item)
    next_states = states.copy()
    for column in np.flatnonzero(belief[item]):
        next_states[item] = column + 1
        changes = np.abs(instance.belief(next_states) - belief)
        if changes[is_other_legal].max(initial=0) >= MIN_INFORMATIVE_CHANGE:
            return True
    return False
