"""Explains prerequisites and group limits: what stands in an item's way, and if it can still go."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .core.rules import fits, rule_out_full_groups
from .core.state import NO_ENTRY
from .instance import Instance, problem_of
from .restrictions import earliest_first
from .utils.arrays import Array
from .utils.text import listed, short_repr


def locked_items(instance: Instance, states: Array) -> Array:
    """Find the items that wait for a prerequisite, and are not yet shut out.

    An item is shut out once it or an unpicked item that it requires has a full group, needs a state
    that did not come up, or no longer fits after the cheapest way to it.

    Args:
        instance: The instance.
        states: An (n,) realization.

    Returns:
        (n,) Whether each item is locked.
    """
    return _locked_items(instance, np.asarray(states, np.int16).tobytes()).copy()


@lru_cache(maxsize=1)  # one piece of advice asks many times
def _locked_items(instance: Instance, realization: bytes) -> Array:
    states = np.frombuffer(realization, np.int16).copy()
    problem = problem_of(instance, with_objective=False)
    requires = instance.requires
    remaining_budget = instance.budget - instance.spent(states)
    is_legal = instance.legal(states)
    is_locked = np.zeros(instance.n_items, bool)
    spent_before = np.zeros(instance.n_items)  # at least
    has_room = np.ones(instance.n_items, bool)
    if problem.restrictions is not None:
        rule_out_full_groups(problem.restrictions, states, has_room)

    def least_spent_on(earlier: int, accepted: tuple[int, ...] | None) -> float:
        """Return the least that meeting one prerequisite still costs, or ∞ if it cannot be met."""
        if states[earlier] > 0:
            return 0 if accepted is None or states[earlier] in accepted else np.inf
        if not (is_legal[earlier] or is_locked[earlier]):
            return np.inf
        columns = slice(None) if accepted is None else np.subtract(accepted, 1)
        is_possible = instance.probabilities[earlier, columns] > 0
        costs = np.where(is_possible, instance.costs[earlier, columns], np.inf)
        return spent_before[earlier] + costs.min()

    for item in earliest_first(instance.prerequisites):
        if item in requires and states[item] == 0 and not is_legal[item]:
            spent_before[item] = max(least_spent_on(*need) for need in requires[item].items())
            can_fit = fits(spent_before[item] + problem.required_budget[item], remaining_budget)
            is_locked[item] = can_fit and has_room[item]
    return is_locked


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
            wanted = _outcome(instance, earlier, (np.flatnonzero(is_accepted) + 1).tolist())
            return f"it requires {wanted}, not {short_repr(instance.state_name(earlier, state))}"

    for group in restrictions.groups[item].tolist():
        if group == NO_ENTRY:
            break
        members, at_most = instance.group_limits[group]
        others = [member for member in members if member != item and states[member] > 0]
        if len(others) >= at_most:
            limit = f"at most {_limit(instance, group)}"
            return f"{limit}, and {item_names(instance, others)} came first" if others else limit
    return None


def describe_rules(instance: Instance) -> list[str]:
    """Return a sentence for each item that has prerequisites, and for each group limit."""
    sentences = []
    for item, needs in instance.requires.items():
        outcomes = [_outcome(instance, earlier, accepted) for earlier, accepted in needs.items()]
        sentences.append(f"{item_names(instance, [item])} requires {', and '.join(outcomes)}.")
    for group in range(len(instance.group_limits)):
        sentences.append(f"At most {_limit(instance, group)}.")
    return sentences


def item_names(instance: Instance, items: Sequence[int]) -> str:
    """Return the items' names as a phrase, such as "'a', 'b' and 'c'"."""
    return listed_names([instance.item_name(item) for item in items], "and")


def listed_names(names: Sequence[str], conjunction: str) -> str:
    """Quote and join some names. Of a long list, only the first are shown."""
    return listed([short_repr(name) for name in names], conjunction, most=5)


def _outcome(instance: Instance, item: int, accepted: Sequence[int] | None) -> str:
    name = item_names(instance, [item])
    if accepted is not None:
        state_names = [instance.state_name(item, state) for state in accepted]
        return f"{name} to turn out {listed_names(state_names, 'or')}"
    is_uncertain = np.count_nonzero(instance.probabilities[item]) > 1
    return f"{name}, however it turns out" if is_uncertain else name


def _limit(instance: Instance, group: int) -> str:
    members, at_most = instance.group_limits[group]
    return f"{at_most} of {item_names(instance, members)} may be picked"
