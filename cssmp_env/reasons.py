"""Says in words which prerequisite or group limit stands in an item's way."""

from collections.abc import Sequence

import numpy as np

from .core.state import NO_ENTRY
from .instance import Instance, problem_of
from .utils.arrays import Array
from .utils.text import short_repr

MAX_NAMES_SHOWN = 5


def broken_rule(instance: Instance, states: Array, item: int) -> str | None:
    """Return the rule that picking an item breaks, given the other picks, or None if none.

    Args:
        instance: The instance.
        states: An (n,) realization. The item's own entry is ignored.
        item: The item.

    Returns:
        A clause about the item, such as "it requires 'Permit', which has not been picked".
    """
    restrictions = problem_of(instance, with_objective=False).restrictions
    if restrictions is None:
        return None

    for position, earlier in enumerate(restrictions.earlier_items[item].tolist()):
        if earlier == NO_ENTRY:
            break
        state = states[earlier]
        if state == 0:
            return f"it requires {item_names(instance, [earlier])}, which has not been picked"
        is_accepted = restrictions.accepted_states[item, position]
        if not is_accepted[state - 1]:
            accepted = [
                instance.state_name(earlier, one + 1) for one in np.flatnonzero(is_accepted)
            ]
            return (
                f"it requires {item_names(instance, [earlier])} to turn out "
                f"{listed(accepted, 'or')}, not {short_repr(instance.state_name(earlier, state))}"
            )

    for group in restrictions.groups[item].tolist():
        if group == NO_ENTRY:
            break
        members, at_most = instance.group_limits[group]
        others = [member for member in members if member != item and states[member] > 0]
        if len(others) >= at_most:
            limit = f"at most {at_most} of {item_names(instance, members)} may be picked"
            return f"{limit}, and {item_names(instance, others)} came first" if others else limit
    return None


def item_names(instance: Instance, items: Sequence[int]) -> str:
    """Return the items' names as a phrase, such as "'a', 'b' and 'c'"."""
    return listed([instance.item_name(item) for item in items], "and")


def listed(names: Sequence[str], conjunction: str) -> str:
    """Quote and join some names. Of a long list, only the first are shown."""
    *first, last = map(short_repr, names[:MAX_NAMES_SHOWN])
    if len(names) > MAX_NAMES_SHOWN:
        last = f"{len(names) - len(first):,} more"
    return f"{', '.join(first)} {conjunction} {last}" if first else last
