"""A batch of running episodes, and the compiled loop that steps them.

The loop, `_advance_rows`, calls the game's `step` for each episode. Around that it does what is no
part of the game: restarts, action masks, step limits and bookkeeping.
"""

import operator
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..core.assumptions import only_budget_restricts
from ..core.hidden import HiddenStates, scenario_of_episode
from ..core.history import reset
from ..core.rules import any_item_is_legal, budget_share, fits, is_legal
from ..core.state import FORFEITED, Episode, Problem, without_objective
from ..core.step import step
from ..instance import Instance
from ..jit import bind, compiled, inlined, prefetch, simd
from ..utils.arrays import Array
from ..utils.pickling import OwnsItsArrays
from ..utils.randomness import child_key
from ..utils.text import short_repr
from .batch_arrays import (
    NEVER_FITS,
    NEW,
    UNCHANGED,
    EpisodeArrays,
    ProblemArrays,
    episode_in_row,
    problem_in,
)
from .problem_batch import ProblemBatch, widened
from .threads import share_rows

if TYPE_CHECKING:
    from .instance_sampler import InstanceSampler  # importing it loads numba


# What is kept of each episode beside its `Episode`.
PROGRESS = np.dtype(
    [
        # The last step.
        ("reward", np.float64),
        ("state", np.int64),  # 0 if it picked nothing
        ("cost", np.int64),
        ("invalid", np.bool_),
        ("terminated", np.bool_),
        ("truncated", np.bool_),
        ("overflowed", np.bool_),
        # The episode so far.
        ("steps", np.int32),
        ("value", np.float64),  # of f
        ("spent", np.int64),
        ("last_item", np.int64),
        ("last_state", np.int64),
        ("most_required", np.int64),  # the highest required budget among the items in the mask
        # Its hidden states. The key is child_key(stream, the number of episodes begun before it).
        ("stream", np.int64),
        ("episodes", np.int64),
        ("key", np.int64),
        ("scenario", np.int64),
        ("states_are_given", np.bool_),
    ],
    align=True,
)

# These stand in place of an action.
RESTART = -1  # begin the next episode
WAIT = -2  # leave this episode as it is


class Limits(NamedTuple):
    """When an episode is truncated. 0 stands for no limit."""

    step_limit: int = 0  # if there is one, an illegal action does nothing and the episode goes on
    time_limit: int = 0  # as Gymnasium's `TimeLimit` wrapper


NO_LIMITS = Limits()


class EpisodeBatch(OwnsItsArrays):
    """Episodes side by side, all of one problem or each of its own.

    Args:
        count: The number of episodes, m.
        problems: A batch with one slot, or with m.
        limits: When episodes are truncated.
        sampler: Fills a row's slot with a fresh instance at each restart. The m slots are its own.
        threads: The most threads that a step may use, or None for the default.

    Attributes:
        progress: (m,) records of the last step and of the episode; see `PROGRESS`.
        states: (m, n) int16 realizations.
        masks: (m, n + 1) int8 action masks.
        budget_shares: (m, 1) float32, the share of the budget that remains.
    """

    def __init__(
        self,
        count: int,
        problems: ProblemBatch,
        limits: Limits = NO_LIMITS,
        sampler: "InstanceSampler | None" = None,
        threads: int | None = 1,
    ) -> None:
        if len(problems.slots) not in (1, count):
            raise ValueError(f"{len(problems.slots)} problems cannot serve {count} episodes")
        self.count = count
        self.problems = problems
        self.limits = limits
        self.sampler = sampler
        self.threads = threads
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

    @property
    def generator(self) -> Any:
        """The generator of instances, or None if the problems are fixed."""
        return None if self.sampler is None else self.sampler.generator

    @property
    def source(self) -> Any:
        """The generator of instances, or else the one fixed instance."""
        return self.instance(0) if self.sampler is None else self.sampler.generator

    def instance(self, row: int) -> Instance:
        """Return an episode's instance. Under a generator it is None before the first restart."""
        return self.problems.instance(row if len(self.problems.slots) > 1 else 0)

    def overflowed_item(self, row: int) -> int | None:
        """Return the item whose overflow ended this episode, if one did."""
        if self.progress[row]["overflowed"]:
            return int(self.progress[row]["last_item"])
        return None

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

    def restart(
        self, chosen: Array | None = None, instances: dict[int, Instance] | None = None
    ) -> None:
        """Begin the next episode where the (m,) `chosen` is true, or everywhere.

        A caller that has asked for the `next_instances` passes them, so that none is drawn twice.
        """
        actions = self._restart_all if chosen is None else np.where(chosen, RESTART, WAIT)
        if self.sampler:
            self._load_instances(self.sampler, actions == RESTART, instances)
        self._advance(actions, False)

    def next_instances(self, chosen: Array) -> dict[int, Instance]:
        """Return the instance of each chosen row's next episode, without loading it."""
        (rows,) = chosen.nonzero()
        if self.sampler is None:
            return {row: self.instance(row) for row in rows.tolist()}
        instances = map(self.sampler.instance_for, self._instance_keys(rows).tolist())
        return dict(zip(rows.tolist(), instances, strict=True))

    def give_states(self, rows: Any, states: Array) -> None:
        """Give episodes that have just begun these hidden states, in place of drawn ones."""
        self._given_states[rows] = states
        self.progress["states_are_given"][rows] = True

    def step(self, actions: Array, restart_finished: bool = False) -> None:
        """Apply (m,) int64 actions in 0..n. Finished episodes ignore theirs, or restart."""
        if restart_finished and self.sampler:
            self._load_instances(self.sampler, self.finished())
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
    def arrays(self) -> EpisodeArrays:
        """Views of the episodes. They are made again when a larger problem has been loaded."""
        self._made_at = self.problems.reallocations
        largest = self.problems.scratch_episode()
        self._summaries = widened(self._summaries, len(largest.summary))
        if largest.scenario_weights is not None:
            if self._scenario_weights is None:  # a running episode has had one scenario until now
                self._scenario_weights = np.ones((self.count, 2))
            self._scenario_weights = widened(self._scenario_weights, len(largest.scenario_weights))
        return EpisodeArrays(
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
        """`_advance_rows` for all rows, as a function of its last two arguments."""
        problems = self.problems.arrays()
        books = _Bookkeeping(self.progress, self._given_states, self.masks, self.budget_shares)
        example = (0, 0, np.zeros(1, np.int64), False)
        loop = bind(_advance_rows, problems, self.arrays, books, self.limits, example=example)
        if self.threads == 1 or not problems.is_compilable:
            return partial(loop, 0, self.count)
        return partial(_advance_in_threads, loop, self.threads)

    @cached_property
    def _restart_all(self) -> Array:
        return np.full(self.count, RESTART)

    def _instance_keys(self, rows: Array) -> Array:
        keys = np.empty_like(rows)
        _write_instance_keys(self.progress, rows, keys)
        return keys

    def _load_instances(
        self, sampler: "InstanceSampler", chosen: Array, drawn: dict[int, Instance] | None = None
    ) -> None:
        (rows,) = chosen.nonzero()
        if drawn is not None:
            for row, instance in drawn.items():
                self.problems.load(row, instance)
        elif len(rows) > 0:
            sampler.load(rows, self._instance_keys(rows), self.threads)
        if "arrays" in vars(self) and self._made_at != self.problems.reallocations:
            del self.arrays
            vars(self).pop("_advance", None)


def _advance_in_threads(
    loop: Callable[..., object], threads: int | None, actions: Array, restart_finished: bool
) -> None:
    def worker(rows: slice) -> None:
        loop(rows.start, rows.stop, actions, restart_finished)

    share_rows(len(actions), worker, threads, seconds=6e-8 * len(actions))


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


class _Bookkeeping(NamedTuple):
    """What the loop keeps of each episode beside the game's own state."""

    progress: Array  # (m,) see `PROGRESS`
    given_states: Array  # (m, n)
    masks: Array  # (m, n + 1)
    budget_shares: Array  # (m, 1) the share that remains


@compiled
def _advance_rows(
    problems: ProblemArrays,
    episodes: EpisodeArrays,
    books: _Bookkeeping,
    limits: Limits,
    start: int,
    stop: int,
    actions: Array,
    restart_finished: bool,
) -> None:
    """Apply each of these rows' actions. A finished episode ignores its own, and may restart."""
    for row in range(start, stop):
        later_row = row + 6  # far enough for its numbers to arrive in time
        if len(problems.slots) > 1 and later_row < stop:
            _prefetch_step(problems, episodes, books, later_row, actions[later_row])
        action = actions[row]
        if action == WAIT:
            continue
        slot = episodes.slots[row]
        problem = problem_in(problems, slot)
        episode = episode_in_row(problems, episodes, row)
        progress = books.progress[row]
        mask = books.masks[row]

        progress["reward"] = 0.0
        progress["state"] = 0
        progress["cost"] = 0
        is_finished = progress["terminated"] or progress["truncated"]
        if action == RESTART or (is_finished and restart_finished):
            _restart(problem, episode, progress, problems.slots[slot]["empty_value"])
            episodes.changes[row] = NEW
        elif not is_finished:
            _take_step(problem, episode, progress, books.given_states[row], limits, action)

        remaining_budget = episode.remaining_budget[0]
        if progress["state"] > 0:
            mask[action] = 0
            if not progress["overflowed"]:
                episodes.changes[row] = action if episodes.changes[row] == UNCHANGED else NEW
        # Otherwise no item but the pick can have changed, and the mask is right already.
        if not (
            only_budget_restricts(problem) and fits(progress["most_required"], remaining_budget)
        ):
            progress["most_required"] = _write_mask(without_objective(problem), episode, mask)

        remaining_budget = max(remaining_budget, 0)
        progress["spent"] = problem.budget - remaining_budget
        books.budget_shares[row, 0] = budget_share(remaining_budget, problem.budget)


@inlined
def _take_step(
    problem: Problem,
    episode: Episode,
    progress: Any,
    given_states: Array,
    limits: Limits,
    action: int,
) -> None:
    hidden = HiddenStates(
        key=progress["key"],
        scenario=progress["scenario"],
        are_given=progress["states_are_given"],
        given_states=given_states,
    )
    transition = step(problem, episode, hidden, action)

    progress["reward"] = transition.reward
    progress["state"] = transition.state
    progress["cost"] = transition.cost
    progress["invalid"] = transition.was_illegal
    progress["terminated"] = transition.terminated
    progress["overflowed"] = episode.remaining_budget[0] == FORFEITED
    progress["steps"] += 1
    progress["value"] += transition.reward
    if transition.state > 0:
        progress["last_item"] = action
        progress["last_state"] = transition.state

    if limits.step_limit > 0:
        if transition.was_illegal:
            progress["terminated"] = not any_item_is_legal(problem, episode)
        if progress["steps"] >= limits.step_limit and not progress["terminated"]:
            progress["truncated"] = True
    if limits.time_limit > 0 and progress["steps"] >= limits.time_limit:
        progress["truncated"] = True


@inlined
def _restart(problem: Problem, episode: Episode, progress: Any, empty_value: float) -> None:
    reset(problem, episode)
    progress["key"] = child_key(progress["stream"], progress["episodes"])
    progress["episodes"] += 1
    progress["scenario"] = scenario_of_episode(problem, progress["key"])
    progress["states_are_given"] = False
    progress["invalid"] = False
    progress["terminated"] = False
    progress["truncated"] = False
    progress["overflowed"] = False
    progress["steps"] = 0
    progress["value"] = empty_value
    progress["most_required"] = NEVER_FITS  # so that the mask is written afresh


@compiled
@simd
def _write_mask(problem: Problem, episode: Episode, mask: Array) -> int:
    """Write the items' entries, and return the highest required budget among the legal items."""
    most_required = 0
    for item in range(len(episode.states)):
        legal = is_legal(problem, episode, item)
        required = problem.required_budget[item]
        mask[item] = legal
        most_required = max(most_required, required if legal else 0)
    return most_required


# Without this the loop takes nearly twice as long on the work that is timed against Jumanji.
@inlined
def _prefetch_step(
    problems: ProblemArrays, episodes: EpisodeArrays, books: _Bookkeeping, row: int, item: int
) -> None:
    """Fetch what a row's step will read. A batch of different problems overflows the cache."""
    n_items, n_states = problems.costs.shape[1:]
    prefetch(problems.probabilities, row, item * n_states)
    prefetch(problems.costs, row, item * n_states)
    prefetch(problems.kernel_tables, row, item * (problems.kernel_tables.shape[1] // n_items))
    prefetch(problems.required_budget, row, item)
    prefetch(problems.required_budget, row, n_items - 1)
    if not fits(2 * books.progress[row]["most_required"], episodes.remaining_budgets[row, 0]):
        # The mask may well have to be written again.
        for position in range(0, min(n_items, 4096), 8):  # a cache line holds 8 of these numbers
            prefetch(problems.required_budget, row, position)


@compiled
def _write_instance_keys(progress: Array, rows: Array, keys: Array) -> None:
    """Write the key of the instance for each of these rows' next episode."""
    for index in range(len(rows)):
        record = progress[rows[index]]
        # No episode takes its own key from a negative index.
        keys[index] = child_key(record["stream"], -2 - record["episodes"])
