"""Plays one task: one agent, on one instance, for consecutive episodes.

Whatever is measured of each episode is a column from `Player._measure`. A further column from
there reaches the agent's record, the stored run and `Results.column` with no other change.
"""

import time
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cssmp_env import Instance, Objective
from cssmp_env.jit import compiled
from cssmp_env.observations.builder import basic_entries
from cssmp_env.runtime.episode_batch import EpisodeBatch, checked_action
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import child_keys, named_key

from ...base import BatchAgent, acts_in_batches, is_built_in
from ...observations import LazyObservation, Observer, listed_for
from ..adjusting.returns import Adjusted, Trajectory
from ..records import CURVE_POINTS, METRIC, Failure
from .agent_generators import LazyGenerators
from .tasks import EpisodeTask, Played, blank_column

# The most that an agent plays at a time: episodes, and episodes × items.
MOST_BATCH_EPISODES = 1024
MOST_BATCH_CELLS = 2**20

_warmed_up_classes: set[type] = set()


def play(
    agent: Any,
    instance: Instance,
    task: EpisodeTask,
    seed: int,
    cases: Array | None,
    adjust: bool = False,
) -> Played | Failure:
    """Play a task's episodes.

    Args:
        agent: The agent.
        instance: The instance.
        task: Which episodes to play.
        seed: The run's seed.
        cases: (task.episodes, n) hidden states to use in place of drawn ones, or None.
        adjust: Whether to find the adjusted returns too.

    Returns:
        The measurements, or the failure if the agent raised.
    """
    new_player = partial(Player, agent, instance, task, seed, cases, adjust)
    return play_with(new_player, agent, adjust)


def play_with(new_player: Callable[..., "Player"], agent: Any, adjust: bool) -> Played | Failure:
    """Have a task played by a `Player`, which `new_player` makes from its `optional_entries`."""
    player = new_player(optional_entries=listed_for(agent))
    result = player.attempt()
    if isinstance(result, Failure) and player.may_have_rejected_optional_entries:
        # An agent that was written for an env without item features may fail on seeing them.
        player = new_player(optional_entries=())
        plain_result = player.attempt()
        if isinstance(plain_result, Played):
            plain_result.error_on_features = result.error
            result = plain_result
    if adjust and isinstance(result, Played):
        result.tally = player.tally()  # an error in this is not the agent's failure
    return result


def needs_one_episode(agent: Any, instance: Instance) -> bool:
    """Return whether all episodes would be the same, so that one can stand for them."""
    return instance.is_deterministic and is_built_in(agent) and agent.deterministic


class BatchHistory(NamedTuple):
    """What happened in a batch of m episodes, beyond the state in which they ended.

    Attributes:
        spent: For each step, the (m,) budget that was spent by its end.
        rewards: For each step, the (m,) rewards.
        illegal: (m,) 1 where the agent picked an item that the action mask did not allow.
        states: If the run adjusts, for each step the (m,) revealed states, or 0 for no pick.
        items: The (m,) items that revealed them.
    """

    spent: list[Array]
    rewards: list[Array]
    illegal: Array
    states: list[Array]
    items: list[Array]

    def trajectories(self) -> list[Trajectory]:
        """Return each episode's picks in order."""
        shape = (len(self.states), len(self.illegal))
        all_states = np.reshape(self.states, shape).T.tolist()
        all_items = np.reshape(self.items, shape).T.tolist()
        trajectories = []
        for items, states, was_illegal in zip(all_items, all_states, self.illegal, strict=True):
            picks = [(item, state) for item, state in zip(items, states, strict=True) if state]
            trajectories.append(Trajectory(tuple(picks), bool(was_illegal)))
        return trajectories


class Player:
    """One attempt at a task. The arguments are those of `play`, and what observations list."""

    def __init__(
        self,
        agent: Any,
        instance: Instance,
        task: EpisodeTask,
        seed: int,
        cases: Array | None,
        adjust: bool,
        optional_entries: tuple[str, ...],
    ) -> None:
        self._agent = agent
        self._instance = instance
        self._task = task
        self._seed = seed
        self._cases = cases
        self._is_replay = cases is not None
        self._adjust = adjust
        self._optional_entries = optional_entries
        self._is_batched = acts_in_batches(agent)
        self._observer = Observer(instance)
        # Two unrelated keys, since the agent's generator must not lead back to the hidden states.
        self._states_key = named_key("hidden states", seed, task.instance)
        self._agent_key = named_key("agent", seed, task.instance)

        self._batch: EpisodeBatch | None = None
        self._current_episodes = range(task.first, task.first + 1)

        self._columns: dict[str, Array] = {}
        self._rewards_by_budget = np.zeros(CURVE_POINTS)
        self._outcome_counts = np.zeros(instance.costs.shape, np.int64)
        self._planning_seconds = 0.0
        self._decision_seconds = 0.0
        self._decisions = 0
        self._is_certain = True
        self._drew_numbers = False
        self._trajectories: list[Trajectory] = []

    @property
    def may_have_rejected_optional_entries(self) -> bool:
        """Whether the agent went through all of its first observation, and gave no answer."""
        return self._observer.was_gone_through and self._decisions == 0

    def attempt(self) -> Played | Failure:
        """Play the task, and turn any exception into a failure."""
        try:
            return self._play_task()
        except (Exception, SystemExit) as error:
            return Failure(
                agent=self._task.agent,
                instance=self._task.instance,
                seed=self._seed,
                first_episode=self._current_episodes[0],
                last_episode=self._current_episodes[-1],
                error=f"{type(error).__name__}: {error}",
                traceback=traceback.format_exc(),
            )

    def tally(self) -> Adjusted:
        """Adjust the returns of the episodes that `attempt` has played."""
        # The solvers are slow to import, and a run that does not adjust has no need of them.
        from ...exact.optimal import OptimalAgent
        from ..adjusting.guesses import guess_for

        returns = self._columns["return"]
        if self._is_replay:
            return Adjusted("none", returns)
        repeats = len(returns) // len(self._trajectories)  # one episode may stand for all
        tally = guess_for(self._instance).adjust(self._trajectories * repeats, returns)
        if type(self._agent) is OptimalAgent and tally.method == "exact":
            tally.covers_every_outcome = True  # it loses nothing in those that did not come up
        elif self._drew_numbers:
            tally.covers_every_outcome = False
        return tally

    def _play_task(self) -> Played:
        if is_built_in(self._agent):
            self._plan()

        episodes = self._task.episodes
        if self._plays_once():
            repeats = episodes
            self._fill_columns(slice(None), self._play_batch(offset=0, count=1))
        else:
            repeats = 1
            size = self._batch_size()
            for offset in range(0, episodes, size):
                count = min(size, episodes - offset)
                self._fill_columns(slice(offset, offset + count), self._play_batch(offset, count))

        seen = np.flatnonzero(self._outcome_counts)
        return Played(
            columns=self._columns,
            curve=self._rewards_by_budget.cumsum() * repeats,
            outcomes=np.array([seen, self._outcome_counts.flat[seen] * repeats]),
            planning_seconds=self._planning_seconds,
            decision_seconds=self._decision_seconds,
            decisions=self._decisions,
            is_certain=self._is_certain,
        )

    def _plan(self) -> None:
        """Have a built-in agent plan, and time that without the loading of its compiled code."""
        if type(self._agent) not in _warmed_up_classes:
            self._agent.warm_up()
            _warmed_up_classes.add(type(self._agent))
        started = time.perf_counter()
        self._agent.plan(self._instance)
        self._planning_seconds = time.perf_counter() - started

    def _plays_once(self) -> bool:
        return needs_one_episode(self._agent, self._instance)

    def _batch_size(self) -> int:
        if not self._is_batched:
            return 1
        return max(min(MOST_BATCH_EPISODES, MOST_BATCH_CELLS // self._instance.n_items), 1)

    def _fill_columns(self, span: slice, columns: dict[str, Array]) -> None:
        for name, values in columns.items():
            if name not in self._columns:
                self._columns[name] = blank_column(self._task.episodes, values.dtype)
            self._columns[name][span] = values

    def _play_batch(self, offset: int, count: int) -> dict[str, Array]:
        """Play `count` episodes at once, from this offset in the task. Return their columns."""
        first = self._task.first + offset
        self._current_episodes = range(first, first + count)
        batch = self._start_episodes(offset, count)
        generators = LazyGenerators(child_keys(self._agent_key, first, count))
        self._reset_agent(generators, is_first_batch=offset == 0)

        history = self._play_to_the_end(batch)

        self._add_to_curve(history)
        self._count_outcomes(batch)
        if self._is_certain:  # once it is not, the check costs time and tells nothing
            self._is_certain = self._picked_only_sure_items() and not self._drew_from(generators)
        if self._adjust:
            self._drew_numbers = self._drew_numbers or self._drew_from(generators)
            self._trajectories += history.trajectories()
        return self._measure(batch, history)

    def _start_episodes(self, offset: int, count: int) -> EpisodeBatch:
        if self._batch is None or self._batch.count != count:
            self._batch = EpisodeBatch(count, self._observer.problems)
        batch = self._batch
        batch.seed(slice(None), child_keys(self._states_key, self._task.first + offset, count))
        batch.restart()
        if self._cases is not None:
            batch.give_states(slice(None), self._cases[offset : offset + count])
        return batch

    def _reset_agent(self, generators: LazyGenerators, is_first_batch: bool) -> None:
        started = time.perf_counter()
        if self._is_batched:
            self._agent.reset_batch(self._instance, generators)
        else:
            self._agent.reset(self._instance, generators[0])
        seconds = time.perf_counter() - started
        if is_first_batch and not is_built_in(self._agent):
            self._planning_seconds = seconds  # a user's agent plans in its first reset
        else:
            self._decision_seconds += seconds

    def _play_to_the_end(self, batch: EpisodeBatch) -> BatchHistory:
        progress = batch.progress
        spent = []
        rewards = []
        states = []
        items = []
        illegal = np.zeros(batch.count, np.int8)
        # All the episodes start alike. If no item fits, they are over before any decision.
        is_running = np.full(batch.count, batch.masks[0, :-1].any())
        while is_running.any():
            batch.step(self._ask_agent(batch, is_running))
            spent.append(progress["spent"].copy())
            rewards.append(progress["reward"].copy())
            if self._adjust:
                states.append(np.where(is_running, progress["state"], 0))
                items.append(progress["last_item"].copy())
            illegal |= progress["invalid"]
            if isinstance(self._agent, BatchAgent):
                illegal |= self._agent.picked_padding
            is_running = ~batch.finished()
        return BatchHistory(spent, rewards, illegal, states, items)

    def _ask_agent(self, batch: EpisodeBatch, is_running: Array) -> Array:
        """Return the agent's (m,) actions. An episode that is over may only stop."""
        entries = basic_entries(batch.states, batch.budget_shares, batch.masks)
        if self._is_batched:
            entries["action_mask"][~is_running, :-1] = 0
            act = self._agent.act_batch
        else:
            entries = {name: entry[0] for name, entry in entries.items()}
            act = self._agent.act
        observation = LazyObservation(entries, self._observer, self._optional_entries)

        started = time.perf_counter()
        answer = act(observation)
        self._decision_seconds += time.perf_counter() - started
        self._decisions += int(np.count_nonzero(is_running))

        if self._is_batched:
            return batch.checked_actions(answer)
        return np.array([checked_action(answer, batch.n_items)])

    def _measure(self, batch: EpisodeBatch, history: BatchHistory) -> dict[str, Array]:
        """Return the (m,) columns of a finished batch."""
        empty_value = batch.problems.slots["empty_value"][0]
        columns = {
            "return": batch.progress["value"] - empty_value,
            "spent": batch.progress["spent"],
            "picks": np.count_nonzero(batch.states, axis=1).astype(np.int32),
            "illegal": history.illegal,
        }
        return columns | _metric_columns(self._instance.objective, batch.states)

    def _add_to_curve(self, history: BatchHistory) -> None:
        """Add each reward to the first point of the curve at which its pick is paid for."""
        if not history.rewards:
            return
        spent = np.concatenate(history.spent)
        budget = max(self._instance.budget, 1)
        points = (spent * (CURVE_POINTS - 1) + budget - 1) // budget  # rounded up
        rewards = np.concatenate(history.rewards)
        self._rewards_by_budget += np.bincount(points, rewards, minlength=CURVE_POINTS)

    def _count_outcomes(self, batch: EpisodeBatch) -> None:
        _count_states(batch.states, self._outcome_counts)
        # A pick that overflowed the budget is not among the states, but its state did come up.
        progress = batch.progress
        overflowed = progress["overflowed"]
        if overflowed.any():
            items = progress["last_item"][overflowed]
            states = progress["last_state"][overflowed]
            np.add.at(self._outcome_counts, (items, states - 1), 1)

    def _picked_only_sure_items(self) -> bool:
        was_picked = self._outcome_counts.any(axis=1)
        possible_states = np.count_nonzero(self._instance.probabilities[was_picked], axis=1)
        return bool((possible_states == 1).all())

    def _drew_from(self, generators: LazyGenerators) -> bool:
        """Return whether random numbers may have decided one of the agent's picks."""
        if is_built_in(self._agent) and not self._agent.may_use_chance():
            return False
        return generators.were_used()


@compiled
def _count_states(realizations: Array, counts: Array) -> None:
    """Add the revealed states of (m, n) realizations to the (n, B) counts."""
    for episode in range(len(realizations)):
        for item in range(len(counts)):
            state = realizations[episode, item]
            if state > 0:
                counts[item, state - 1] += 1


def _metric_columns(objective: Objective, realizations: Array) -> dict[str, Array]:
    """Return an (m,) column for each of the objective's own scores, with NaN where it gave none."""
    if type(objective).metrics is Objective.metrics:
        return {}
    rows = [dict(objective.metrics(states.copy()) or {}) for states in realizations]
    names = dict.fromkeys(name for row in rows for name in row)
    return {METRIC + name: np.array([row.get(name) for row in rows], float) for name in names}
