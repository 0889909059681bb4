"""The reasons that come with advice: how the belief has changed, and what a pick leads to."""

from dataclasses import dataclass

import numpy as np

from cssmp_env import Instance
from cssmp_env.core.rules import fits
from cssmp_env.reasons import locked_items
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


@dataclass(frozen=True)
class Opening:
    """An item that waits for a pick, as one of its prerequisites.

    Attributes:
        item: The name of the item that waits.
        states: The names of the pick's states that it accepts. Empty if it accepts any.
        probability: The probability that the pick fits, and turns out in such a state.
        also_requires: The names of the other items that it still waits for.
    """

    item: str
    states: tuple[str, ...]
    probability: float
    also_requires: tuple[str, ...]


def items_in_play(instance: Instance, states: Array) -> Array:
    """Return (n,) whether each item is legal, or may yet become so."""
    return instance.legal(states) | locked_items(instance, states)


def openings(instance: Instance, states: Array, item: int) -> tuple[Opening, ...]:
    """Return the locked items that require this one."""
    is_locked = locked_items(instance, states)
    can_pay = fits(instance.costs[item], instance.budget - instance.spent(states))
    probabilities = instance.belief(states)[item] * can_pay
    found = []
    for later, needs in instance.requires.items():
        if not (item in needs and is_locked[later]):
            continue
        accepted = needs[item] or ()
        columns = np.subtract(accepted, 1) if accepted else slice(None)
        others = [other for other in needs if other != item and states[other] == 0]
        opening = Opening(
            item=instance.item_name(later),
            states=tuple(instance.state_name(item, state) for state in accepted),
            probability=float(probabilities[columns].sum()),
            also_requires=tuple(map(instance.item_name, others)),
        )
        found.append(opening)
    return tuple(found)


def excluded_by(instance: Instance, states: Array, item: int) -> tuple[str, ...]:
    """Return the names of the items in play whose group this pick would fill."""
    is_in_play = items_in_play(instance, states)
    excluded: set[int] = set()
    for members, at_most in instance.group_limits:
        if item in members and np.count_nonzero(states[list(members)]) + 1 == at_most:
            excluded.update(member for member in members if is_in_play[member])
    return tuple(map(instance.item_name, sorted(excluded - {item})))


def largest_changes(instance: Instance, states: Array) -> tuple[Change, ...]:
    """Return the largest changes of the belief about items in play, given a realization."""
    if instance.scenario_weights is None:
        return ()  # the items are independent

    first_gains = instance.gains(np.zeros_like(states))
    best_columns = _best_columns(instance, first_gains)
    items = np.arange(instance.n_items)
    prior = instance.probabilities[items, best_columns]
    posterior = instance.belief(states)[items, best_columns]
    matters = items_in_play(instance, states) & first_gains.any(axis=1)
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
    best, both outright and per cost, and no other item waits for it.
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
    opening_none = [item for item in paying_little if not openings(instance, states, item)]
    return {item for item in opening_none if _changes_belief(instance, states, item)}


def _best_columns(instance: Instance, gains: Array) -> Array:
    """Return (n,) the column of each item's possible state that gains most, the last of equals."""
    possible_gains = np.where(instance.probabilities > 0, gains, -np.inf)
    places_from_the_end = possible_gains[:, ::-1].argmax(axis=1)
    return instance.n_states - 1 - places_from_the_end


def _changes_belief(instance: Instance, states: Array, item: int) -> bool:
    """Return whether some outcome of the item would change the belief about another in play."""
    belief = instance.belief(states)
    is_other = items_in_play(instance, states) & (np.arange(instance.n_items) != item)
    next_states = states.copy()
    for column in np.flatnonzero(belief[item]):
        next_states[item] = column + 1
        changes = np.abs(instance.belief(next_states) - belief)
        if changes[is_other].max(initial=0) >= MIN_INFORMATIVE_CHANGE:
            return True
    return False
