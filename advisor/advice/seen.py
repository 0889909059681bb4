"""Finds the items and states that a user names, and checks that such picks can have happened."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.core.rules import fits
from cssmp_env.instance import constructor_arguments
from cssmp_env.reasons import broken_rule
from cssmp_env.simulator import State
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.options import unknown_name_error
from cssmp_env.utils.text import label_key, name_key, short_repr

from ..notation import cost_text, in_users_units, quoted_item

# Items with their outcomes, in the order of the picks.
Seen = Mapping[Any, Any] | Iterable[tuple[Any, Any]]


def find_item(instance: Instance, name: object) -> int:
    """Return an item's index.

    Args:
        instance: The instance.
        name: An integer is an index. Text is a name in any letter case, or an index if the items
            have no names.

    Raises:
        InputError: No item is meant, or several are.
    """
    names = instance.names
    if isinstance(name, str) and names:
        if name in names:
            return names.index(name)
        wanted = name_key(name)
        matches = [item for item, known in enumerate(names) if name_key(known) == wanted]
        if len(matches) != 1:
            raise unknown_name_error("item", name, names)
        return matches[0]

    index = name
    if isinstance(name, str) and name.strip().isdecimal() and len(name) < 20:  # `int` has a limit
        index = int(name)
    if isinstance(index, bool) or not isinstance(index, (int, np.integer)):
        index = -1
    if not 0 <= index < instance.n_items:
        raise InputError(
            f"unknown item {short_repr(name)}: the items are numbered 0 to {instance.n_items - 1}."
        )
    return int(index)


def possible_states(instance: Instance, item: int) -> dict[str, int]:
    """Return the item's states of positive probability: their numbers from 1, by name."""
    states = np.flatnonzero(instance.probabilities[item]) + 1
    return {instance.state_name(item, state): state for state in states.tolist()}


def find_state(instance: Instance, item: int, name: object) -> int:
    """Return the number, from 1, of one of an item's possible states.

    Args:
        instance: The instance.
        item: The item's index.
        name: The state's name in any letter case. It may also be the state's number, unless a state
            of this item has a number as its name.

    Raises:
        InputError: No possible state is meant, or several are.
    """
    states = possible_states(instance, item)
    text = str(name).strip()
    if text in states:
        return states[text]

    wanted = label_key(text)
    matches = [state for known, state in states.items() if label_key(known) == wanted]
    has_numeric_names = any(known.isdecimal() for known in states)
    if not matches and not has_numeric_names:
        matches = [state for state in states.values() if str(state) == wanted]
    if len(matches) != 1:
        raise unknown_name_error(f"state of {quoted_item(instance, item)}:", name, states)
    return matches[0]


def split_pick(instance: Instance, text: str) -> tuple[int, str]:
    """Split "ITEM=STATE" at the first "=" that follows an item, since names may hold one."""
    failure = InputError(f"expected ITEM=STATE, found {short_repr(text)}.")
    for position, character in enumerate(text):
        if character != "=":
            continue
        try:
            item = find_item(instance, text[:position].strip())
        except InputError as error:
            failure = error
        else:
            return item, text[position + 1 :]
    raise failure


def picks_in(instance: Instance, seen: Seen) -> Iterator[tuple[int, Any]]:
    """Yield each pick's item by its index, with its outcome as the user gave it."""
    items = set()
    for name, outcome in seen.items() if isinstance(seen, Mapping) else seen:
        item = find_item(instance, name)
        if item in items:
            quoted = quoted_item(instance, item)
            raise InputError(f"{quoted} is given twice, but an item is picked only once.")
        items.add(item)
        yield item, outcome


def state_after(instance: Instance, seen: Seen) -> State:
    """Check a user's picks and their outcomes.

    Args:
        instance: The instance.
        seen: Items and their states, in the order of the picks, each by name or number.

    Returns:
        The state after those picks. It is terminated if, and only if, the last pick overflowed.
        As in the env, that pick is not in the realization.

    Raises:
        InputError: A name is unknown, an item is repeated, or the picks cannot have happened.
    """
    states = np.zeros(instance.n_items, np.int16)
    items = []
    for item, state_name in picks_in(instance, seen):
        states[item] = find_state(instance, item, state_name)
        items.append(item)
    instance.belief(states)  # refuses outcomes that no scenario allows
    _refuse_broken_rules(instance, states, items)

    spent = instance.spent(states)
    if fits(spent, instance.budget):
        return State(states.tobytes(), terminated=False)

    cost, budget = (
        cost_text(instance, in_users_units(instance, one)) for one in (spent, instance.budget)
    )
    message = f"these picks cost {cost}, more than the budget of {budget}."
    if instance.overflow == "forbid":
        raise InputError(message)
    last_item = items[-1]
    states[last_item] = 0
    if not instance.legal(states)[last_item]:
        raise InputError(
            f"{message} Only the last may overflow, and only if its cheapest outcome fits."
        )
    _refuse_broken_rules(instance, states, items[:-1])  # a pick that overflowed opens nothing
    return State(states.tobytes(), terminated=True)


def _refuse_broken_rules(instance: Instance, states: Array, items: list[int]) -> None:
    for item in reversed(items):  # of too many in a group, the last is the one too many
        if reason := broken_rule(instance, states, item):
            raise InputError(f"{quoted_item(instance, item)} cannot have been picked: {reason}.")


def unpicked_items(instance: Instance, state: State, names: Iterable[object]) -> tuple[int, ...]:
    """Return those of the named items that have not been picked, in rising order."""
    items = {find_item(instance, name) for name in names}
    return tuple(sorted(item for item in items if state.states[item] == 0))


def without_items(instance: Instance, items: tuple[int, ...]) -> Instance:
    """Return the instance with these items too costly to pick, so that no plan counts on them."""
    if not items:
        return instance  # the same object, so that an agent keeps its plan
    costs = instance.costs.copy()
    costs[list(items)] = instance.budget + 1
    return instance_with(instance, costs=costs)


def instance_with(instance: Instance, **arguments: Any) -> Instance:
    """Return the instance with other values for some arguments of its constructor."""
    return Instance(**constructor_arguments(instance) | arguments)
