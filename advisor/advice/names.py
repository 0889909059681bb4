"""Finds the item or the state that a user means by a name or a number."""

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.utils.options import unknown_name_error
from cssmp_env.utils.text import label_key, name_key, short_repr

MAX_INDEX_LENGTH = 19  # longer text is no index, and may be too long for `int`


def find_item(instance: Instance, name: object) -> int:
    """Return an item's index.

    Args:
        instance: The instance.
        name: An integer is an index. Text is a name in any letter case, or an index if the items
            have no names.

    Raises:
        InputError: No item is meant, or several are.
    """
    if isinstance(name, str) and instance.names:
        return _find_named_item(instance.names, name)
    index = _as_index(name)
    if index is None or not 0 <= index < instance.n_items:
        raise InputError(
            f"unknown item {short_repr(name)}: the items are numbered 0 to {instance.n_items - 1}."
        )
    return index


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
        raise unknown_name_error(f"state of {short_repr(instance.item_name(item))}:", name, states)
    return matches[0]


def _find_named_item(names: tuple[str, ...], name: str) -> int:
    if name in names:
        return names.index(name)
    wanted = name_key(name)
    matches = [item for item, known in enumerate(names) if name_key(known) == wanted]
    if len(matches) != 1:
        raise unknown_name_error("item", name, names)
    return matches[0]


def _as_index(name: object) -> int | None:
    if isinstance(name, str) and name.strip().isdecimal() and len(name) <= MAX_INDEX_LENGTH:
        return int(name)
    if isinstance(name, (int, np.integer)) and not isinstance(name, bool):
        return int(name)
    return None
