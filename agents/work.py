"""What planners may spend: work, and under a time limit also time.

They measure their effort in arithmetic steps and not in seconds, so that their picks repeat. A step
takes about half a nanosecond.

Under a time limit a search looks at the clock between slices of work. What cannot be interrupted is
begun only if it would end in time on a slow machine.
"""

import math
import time

from cssmp_env import Instance
from cssmp_env.objectives.built_in import Kernel

from .assumptions import element_count, scenario_count

# In arithmetic steps.
SCORE_WORK = 25  # to score an item by the belief, besides its gains and probabilities
SAMPLE_WORK = 50  # to draw one item's state
PYTHON_CALL_WORK = 2000  # what one call of an objective in plain Python counts as
ENTRY_WORK = 3  # to check one prerequisite, or one member of a group
MEMBER_WORK = 1.5  # to look up one member of a set
CELL_WORK = 0.25  # for one number of a dense table, or of a copy
SLICE_WORK = 1e6  # between two looks at the clock

PYTHON_SLOWDOWN = 500
SLOW_WORK_PER_SECOND = 2.5e8  # an eighth of the usual speed
USABLE_SHARE = 0.9  # of a time limit; the rest is kept for handing over the answer

clock = time.perf_counter


def work_per_item(instance: Instance) -> float:
    """Return roughly the arithmetic steps that one item's expected gain takes."""
    kernel = instance.objective.kernel()
    n_states = instance.n_states
    belief_work = n_states * scenario_count(instance) / 3
    rule_work = ENTRY_WORK * len(instance.prerequisites) + group_work(instance)
    legality_work = rule_work / instance.n_items
    if not isinstance(kernel, Kernel):
        return PYTHON_CALL_WORK * n_states + PYTHON_SLOWDOWN * (belief_work + legality_work)
    number_work = MEMBER_WORK if element_count(instance) else CELL_WORK
    table_work = len(kernel.table) / instance.n_items * number_work
    work = 8 + n_states + table_work + belief_work + legality_work
    if belief_work > 0:
        work += 12 * n_states  # a call for each state's probability
    return work


def copy_work(instance: Instance) -> float:
    """Return the work of copying an episode, where that can be more than one item's gain takes.

    That is so in a set coverage, whose summary has a number for every element.
    """
    return CELL_WORK * element_count(instance)


def group_work(instance: Instance) -> float:
    """Return the work of counting each item's groups, which grows with a group's size squared."""
    return ENTRY_WORK * sum(len(group.items) ** 2 for group in instance.group_limits)


class OutOfTimeError(Exception):
    """Ends a search whose next slice of work might pass the deadline."""


class DecisionDeadline:
    """The time by which a decision must be made.

    Args:
        seconds: From now, or None for no limit. The clock is then never read.

    Attributes:
        is_set: Whether there is a limit.
    """

    def __init__(self, seconds: float | None) -> None:
        self.is_set = seconds is not None
        self._work_per_second = SLOW_WORK_PER_SECOND
        self._longest_slice = 0.0
        if seconds is not None:
            self._last_check = clock()
            self._end = self._last_check + USABLE_SHARE * seconds

    def check(self) -> None:
        """Raise OutOfTimeError unless there is time for twice the longest slice so far."""
        if not self.is_set:
            return
        now = clock()
        self._longest_slice = max(self._longest_slice, now - self._last_check)
        self._last_check = now
        if now + 2 * self._longest_slice >= self._end:
            raise OutOfTimeError

    def affordable_work(self) -> float:
        """Return the arithmetic steps that surely fit into the remaining time."""
        if not self.is_set:
            return math.inf
        return max(self._end - clock(), 0.0) * self._work_per_second

    def allow_for_slice(self, work: float) -> None:
        """Expect no more speed from now on than this much work in the longest slice so far."""
        if self._longest_slice > 0:
            self._work_per_second = min(self._work_per_second, work / self._longest_slice)

    def first_half(self) -> "DecisionDeadline":
        """Return a deadline halfway from now to this one."""
        if not self.is_set:
            return self
        half = DecisionDeadline((self._end - clock()) / 2)
        half._work_per_second = self._work_per_second
        return half

    def resume(self) -> None:
        """Do not count the time since the last check as a slice. Another deadline watched it."""
        if self.is_set:
            self._last_check = clock()


NO_DEADLINE = DecisionDeadline(None)
