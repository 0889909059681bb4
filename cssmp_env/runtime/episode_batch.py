"""A batch of running episodes, as the envs, `evaluate` and the tuned agents play them."""

import operator
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..jit import bind
from ..utils.arrays import Array
from ..utils.pickling import OwnsItsArrays
from ..utils.text import short_repr
from .problem_batch import ProblemBatch, widened
from .stacked_episodes import NEW, StackedEpisodes
from .stepping import PROGRESS, RESTART, WAIT, EpisodeArrays, Limits, advance
from .threads import share_rows

NO_LIMITS = Limits()
SECONDS_PER_STEP = 6e-8  # roughly, of one episode


class EpisodeBatch(OwnsItsArrays):
    """Episodes side by side, all of one problem or each of its own.

    Args:
        count: The number of episodes, m.
        problems: A batch with one slot, or with m.
        limits: When episodes are truncated.

    Attributes:
        progress: (m,) records of the last step and of the episode; see `stepping.PROGRESS`.
        states: (m, n) int16 realizations.
        masks: (m, n + 1) int8 action masks.
        budget_shares: (m, 1) float32, the share of the budget that remains.
        threads: The most threads that a step may use, or None for the default.
    """

    threads: int | None = 1

    def __init__(self, count: int, problems: ProblemBatch, limits: Limits = NO_LIMITS) -> None:
        if len(problems.slots) not in (1, count):
            raise ValueError(f"{len(problems.slots)} problems cannot serve {count} episodes")
        self.count = count
        self.problems = problems
        self.limits = limits
        self.n_items = problems.n_items
        self.progress = np.zeros(count, PROGRESS)
        self.states = np.zeros((count, self.n_items), np.int16)
        self.masks = np.ones((count, self.n_items + 1), np.int8)
        self.budget_shares = np.ones((count, 1), np.float32)
        self._given_states = np.zeros((count, self.n_items), np.int16)
        self._remaining_budgets = np.zeros((count, 1), np.int64)
        self._summaries = np.zeros((count, 1))
        self._scenario_weights: Array | None = None
        self._changes = np.full(count, NEW)

    def finished(self) -> Array:
        """Return (m,) whether each episode is over."""
        return self.progress["terminated"] | self.progress["truncated"]

    def returns(self) -> Array:
        """Return (m,) what each episode has earned so far."""
        return self.progress["value"] - self.problems.slots["empty_value"]

    def seed(self, rows: Any, streams: Any, begun: Any = 0) -> None:
        """Put `rows` into the streams with these int64 keys, after the first `begun` episodes."""
        self.progress["stream"][rows] = streams
        self.progress["episodes"][rows] = begun

    def restart(self, chosen: Array | None = None) -> None:
        """Begin the next episode where the (m,) `chosen` is true, or everywhere."""
        if chosen is None:
            actions = np.full(self.count, RESTART)
        else:
            actions = np.where(chosen, RESTART, WAIT)
        self._advance(actions, False)

    def give_states(self, rows: Any, states: Array) -> None:
        """Give episodes that have just begun these hidden states, in place of drawn ones."""
        self._given_states[rows] = states
        self.progress["states_are_given"][rows] = True

    def step(self, actions: Array, restart_finished: bool = False) -> None:
        """Apply (m,) int64 actions in 0..n. Finished episodes ignore theirs, or restart."""
        self._advance(actions, restart_finished)

    def play(
        self,
        streams: Array,
        policy: Callable[[Array], Array],
        fields: Sequence[str] = (),
        given_states: Array | None = None,
    ) -> dict[str, Array]:
        """Begin an episode in every row, and play them all to their ends.

        Args:
            streams: (m,) the int64 keys of the hidden states.
            policy: Takes (m,) whether each episode is running, and returns (m,) actions for `step`.
            fields: The fields of `progress` to record after every step.
            given_states: (m, n) hidden states to use in place of drawn ones.

        Returns:
            A (steps, m) array for each of the fields, and for "is_running".
        """
        self.seed(slice(None), streams)
        self.restart()
        if given_states is not None:
            self.give_states(slice(None), given_states)
        history: dict[str, list[Array]] = {name: [] for name in (*fields, "is_running")}
        while (is_running := ~self.finished()).any():
            self.step(policy(is_running))
            history["is_running"].append(is_running)
            for name in fields:
                history[name].append(self.progress[name].copy())
        return {name: np.array(rows) for name, rows in history.items()}

    def checked_actions(self, actions: object) -> Array:
        """Return actions as `step` needs them. Compiled code checks no index, so this must."""
        array = np.asarray(actions)
        if array.shape != (self.count,):
            raise ValueError(f"expected actions of shape ({self.count},), got shape {array.shape}")
        if array.dtype.kind not in "iu":
            raise ValueError(f"actions must be integers, got dtype {array.dtype}")
        checked = array.astype(np.int64)
        if checked.view(np.uint64).max() > self.n_items:  # a negative number looks huge here
            row = int(np.argmax((array < 0) | (array > self.n_items)))
            raise ValueError(
                f"action {array[row]} for env {row} is outside the action space 0..{self.n_items}"
            )
        return checked

    @cached_property
    def stacked(self) -> StackedEpisodes:
        """Views of the episodes, once they have begun. They go stale as `_advance` does."""
        return StackedEpisodes(
            states=self.states,
            remaining_budgets=self._remaining_budgets,
            summaries=self._summaries,
            scenario_weights=self._scenario_weights,
            gains=np.zeros((self.count, self.problems.n_states)),
            slots=self.problems.slots_of(self.count, None),
            changes=self._changes,
        )

    @cached_property
    def _advance(self) -> Callable[[Array, bool], object]:
        """The compiled loop, bound to the present arrays. See `_follow_problems`."""
        vars(self).pop("stacked", None)
        problems = self.problems.arrays()
        self._bound_at = self.problems.reallocations
        self._summaries = widened(self._summaries, problems.initial_summaries.shape[1])
        if problems.scenarios is not None:
            if self._scenario_weights is None:  # a running episode has had one scenario until now
                self._scenario_weights = np.ones((self.count, 2))
            n_weights = problems.scenarios.prior.shape[1] + 1
            self._scenario_weights = widened(self._scenario_weights, n_weights)
        episodes = EpisodeArrays(
            progress=self.progress,
            states=self.states,
            remaining_budgets=self._remaining_budgets,
            summaries=self._summaries,
            scenario_weights=self._scenario_weights,
            given_states=self._given_states,
            masks=self.masks,
            budget_shares=self.budget_shares,
            changes=self._changes,
        )
        example = (0, 0, np.zeros(1, np.int64), False)
        advance_rows = bind(advance, problems, episodes, self.limits, example=example)
        if self.threads == 1 or not problems.is_compilable:
            return partial(advance_rows, 0, self.count)
        return partial(_advance_in_threads, advance_rows, self.threads)

    def _follow_problems(self) -> None:
        """Call this after loading problems, which may have moved to larger arrays."""
        if "_advance" in vars(self) and self._bound_at != self.problems.reallocations:
            del self._advance


def _advance_in_threads(
    advance_rows: Callable[..., object], threads: int | None, actions: Array, restart_finished: bool
) -> None:
    def worker(rows: slice) -> None:
        advance_rows(rows.start, rows.stop, actions, restart_finished)

    share_rows(len(actions), worker, threads, len(actions) * SECONDS_PER_STEP)


def checked_action(action: Any, n_items: int) -> int:
    """Return one action as an int, or raise ValueError if it is outside the action space."""
    try:
        item = operator.index(action)
    except TypeError:
        item = -1
    if not 0 <= item <= n_items or action is True or action is False:
        raise ValueError(
            f"action {short_repr(action)} is outside the action space, the integers 0..{n_items}"
        )
    return item
