"""Turns what a user reports into the situation that an agent is asked about."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.core.rules import fits
from cssmp_env.instance import constructor_arguments
from cssmp_env.reasons import broken_rule
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import short_repr

from .names import find_item, find_state

Name = str | int
Seen = Mapping[str, Name] | Mapping[int, Name] | Mapping[Name, Name] | Iterable[tuple[Name, Name]]


class Situation(NamedTuple):
    """Where the picks so far have led.

    Attributes:
        states: (n,) The realization. A pick that overflowed is not in it, since it pays nothing.
        overflowed: Whether the last pick cost more than the remaining budget.
    """

    states: Array
    overflowed: bool


def situation_after(instance: Instance, seen: Seen) -> Situation:
    """Check a user's picks and their outcomes.

    Args:
        instance: The instance.
        seen: Pairs of an item and its state, in the order of the picks, each by name or number.

    Returns:
        The situation after those picks.

    Raises:
        InputError: A name is unknown, an item is repeated, or the picks cannot have happened.
    """
    states = np.zeros(instance.n_items, np.int16)
    items = []
    picks = seen.items() if isinstance(seen, Mapping) else seen
    for item_name, state_name in picks:
        item = find_item(instance, item_name)
        if states[item]:
            name = short_repr(instance.item_name(item))
            raise InputError(f"{name} is given twice, but an item is picked only once.")
        states[item] = find_state(instance, item, state_name)
        items.append(item)
    instance.belief(states)  # refuses outcomes that no scenario allows
    _refuse_broken_rules(instance, states, items)

    spent = instance.spent(states)
    if fits(spent, instance.budget):
        return Situation(states, overflowed=False)

    message = (
        f"these picks cost {instance.format_cost(spent)}, "
        f"more than the budget of {instance.format_cost(instance.budget)}."
    )
    if instance.overflow == "forbid":
        raise InputError(message)
    last_item = items[-1]
    states[last_item] = 0
    if not instance.legal(states)[last_item]:
        raise InputError(
            f"{message} Only the last may overflow, and only if its cheapest outcome fits."
        )
    _refuse_broken_rules(instance, states, items[:-1])  # a pick that overflowed opens nothing
    return Situation(states, overflowed=True)


def _refuse_broken_rules(instance: Instance, states: Array, items: list[int]) -> None:
    for item in reversed(items):  # of too many in a group, the last is the one too many
        if reason := broken_rule(instance, states, item):
            name = short_repr(instance.item_name(item))
            raise InputError(f"{name} cannot have been picked: {reason}.")


def without_items(instance: Instance, items: list[int]) -> Instance:
    """Return the instance with these items too costly to pick, so that no plan counts on them."""
    if not items:
        return instance  # the same object, so that an agent keeps its plan
    costs = instance.costs.copy()
    costs[items] = instance.budget + 1
    arguments = constructor_arguments(instance)
    arguments["costs"] = costs
    return Instance(**arguments)
