"""Planners measure their effort in arithmetic steps and not in seconds, so that their picks repeat.

A step takes about half a nanosecond.
"""

from cssmp_env import Instance
from cssmp_env.objectives.built_in import Kernel

from .assumptions import scenario_count

PYTHON_CALL_WORK = 2000  # what one call of an objective in plain Python counts as
PYTHON_SLOWDOWN = 500
ENTRY_WORK = 3  # to check one prerequisite, or one member of a group


def work_per_item(instance: Instance) -> float:
    """Return roughly the arithmetic steps that one item's expected gain takes."""
    kernel = instance.objective.kernel()
    n_states = instance.n_states
    belief_work = n_states * scenario_count(instance) / 3
    legality_work = _legality_work(instance)
    if not isinstance(kernel, Kernel):
        return PYTHON_CALL_WORK * n_states + PYTHON_SLOWDOWN * (belief_work + legality_work)
    table_work = len(kernel.table) / instance.n_items / 4
    work = 8 + n_states + table_work + belief_work + legality_work
    if belief_work > 0:
        work += 12 * n_states  # a call for each state's probability
    return work


def _legality_work(instance: Instance) -> float:
    """Return the mean work of checking an item's prerequisites, and counting its groups' picks."""
    return (ENTRY_WORK * len(instance.prerequisites) + group_work(instance)) / instance.n_items


def group_work(instance: Instance) -> float:
    """Return the work of counting each item's groups, which grows with a group's size squared."""
    return ENTRY_WORK * sum(len(group.items) ** 2 for group in instance.group_limits)
