"""Plays one task: one agent, on one instance, for consecutive episodes.

Begin with `Player._play_batch`. The loop over steps is `EpisodeBatch.play`, which gets its actions
from `_ask_agent`. Whatever is measured of each episode is a column from `_play_batch`. A further
one reaches the agent's record, the stored run and `Results.column` with no other change.
"""

import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cssmp_env import Instance, Objective
from cssmp_env.observations.builder import basic_entries
from cssmp_env.runtime.episode_batch import EpisodeBatch, checked_action
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import child_keys, generator_for, named_key

from ..assumptions import episode_size
from ..base import BatchAgent, acts_in_batches, is_built_in
from ..observations import LazyObservation, Observer, listed_for
from .adjusting.returns import Adjusted, Trajectory
from .records import CURVE_POINTS, METRIC, Failure

_warmed_up_classes: set[type] = set()


class EpisodeTask(NamedTuple):
    """Play one agent on one instance, for consecutive episodes.

    Attributes:
        agent: The agent's name.
        instance: The instance's position in the run.
        episodes: The episodes' numbers.
        seed: The run's seed.
        adjust: Whether to find the adjusted returns too.
        plays_once: Whether the first episode stands for them all.
    """

    agent: str
    instance: int
    episodes: range
    seed: int
    adjust: bool = False
    plays_once: bool = False


@dataclass
class Played:
    """What an `EpisodeTask` measured.

    Attributes:
        columns: An (episodes,) array for each of a record's columns.
        curve: (CURVE_POINTS,) the return once a share of the budget is spent, summed over episodes.
        outcomes: (2, k) the flat (item, state) indices that came up, above how often each did.
        planning_seconds: The time of the agent's plan.
        decision_seconds: The total time of its decisions.
        decisions: The number of those decisions.
        is_certain: See `Record.certain`.
        adjusted: What adjusting found, if the run adjusts.
        error_on_features: What the agent raised on the item features, if it then played without.
    """

    columns: dict[str, Array] = field(default_factory=dict)
    curve: Array = field(default_factory=lambda: np.zeros(CURVE_POINTS))
    outcomes: Array = field(default_factory=lambda: np.zeros((2, 0), int))
    planning_seconds: float = 0.0
    decision_seconds: float = 0.0
    decisions: int = 0
    is_certain: bool = True
    adjusted: Adjusted | None = None
    error_on_features: str = ""


def play(
    new_player: Callable[..., "Player"], agent: Any, instance: Instance, task: EpisodeTask
) -> Played | Failure:
    """Have a task played by the `Player` that its source makes, and return what that measured."""
    player = new_player(agent, instance, task, listed_for(agent))
    result = player.attempt()
    if isinstance(result, Failure) and player.may_have_rejected_optional_entries:
        # An agent that was written for an env without item features may fail on seeing them.
        player = new_player(agent, instance, task, ())
        plain_result = player.attempt()
        if isinstance(plain_result, Played):
            plain_result.error_on_features = result.error
            result = plain_result
    if task.adjust and isinstance(result, Played):
        result.adjusted = player.adjust()  # an error in this is not the agent's failure
    return result


class Player:
    """One attempt at a task, in batches of episodes.

    Args:
        agent: The agent.
        instance: The instance.
        task: Which episodes to play.
        optional_entries: The entries that an observation lists beside the basic ones.
        given_states: (episodes, n) hidden states to use in place of drawn ones.
    """

    def __init__(
        self,
        agent: Any,
        instance: Instance,
        task: EpisodeTask,
        optional_entries: tuple[str, ...],
        given_states: Array | None = None,
    ) -> None:
        self._agent = agent
        self._instance = instance
        self._task = task
        self._optional_entries = optional_entries
        self._given_states = given_states
        self._is_batched = acts_in_batches(agent)
        # The most episodes at a time, which also limits episodes × items.
        batch_size = min(max(2**20 // episode_size(instance), 1), 1024)
        self._batch_size = batch_size if self._is_batched else 1
        self._observer = Observer(instance)
        self._batch: EpisodeBatch | None = None
        self._current_episodes = task.episodes[:1]

        self._played = Played()
        self._outcome_counts = np.zeros(instance.costs.size, np.int64)
        self._trajectories: list[Trajectory] = []
        self._drew_numbers = False

    @property
    def may_have_rejected_optional_entries(self) -> bool:
        """Whether the agent iterated over its first observation, and then gave no action."""
        return self._observer.was_gone_through and self._played.decisions == 0

    def attempt(self) -> Played | Failure:
        """Play the task, and turn any exception into a failure."""
        try:
            return self._play_task()
        except (Exception, SystemExit) as error:
            return Failure(
                agent=self._task.agent,
                instance=self._task.instance,
                seed=self._task.seed,
                first_episode=self._current_episodes[0],
                last_episode=self._current_episodes[-1],
                error=f"{type(error).__name__}: {error}",
                traceback=traceback.format_exc(),
            )

    def adjust(self) -> Adjusted:
        """Adjust the returns of the episodes that `attempt` has played, if they were drawn."""
        # The solvers are slow to import, and a run that does not adjust has no need of them.
        from ..exact.optimal import OptimalAgent
        from .adjusting.guesses import guess_for

        returns = self._played.columns["return"]
        if not self._trajectories:
            return Adjusted("none", returns)
        adjusted = guess_for(self._instance).adjust(self._trajectories, returns)
        if type(self._agent) is OptimalAgent and adjusted.method == "exact":
            adjusted.covers_every_outcome = True  # it loses nothing in those that did not come up
        elif self._drew_numbers:
            adjusted.covers_every_outcome = False
        return adjusted

    def _play_task(self) -> Played:
        if is_built_in(self._agent):
            self._plan()

        played = self._played
        episodes = self._task.episodes[:1] if self._task.plays_once else self._task.episodes
        for offset in range(0, len(episodes), self._batch_size):
            rows = slice(offset, min(offset + self._batch_size, len(episodes)))
            self._current_episodes = episodes[rows]
            generators = self._reset_agent()
            fill_columns(played.columns, len(episodes), rows, self._play_batch(rows, generators))

        repeats = len(self._task.episodes) // len(episodes)  # one episode may stand for all
        played.columns = {name: column.repeat(repeats) for name, column in played.columns.items()}
        self._trajectories *= repeats
        seen = np.flatnonzero(self._outcome_counts)
        played.outcomes = np.array([seen, self._outcome_counts[seen] * repeats])
        played.curve = played.curve.cumsum() * repeats
        return played

    def _plan(self) -> None:
        """Have a built-in agent plan, and time that without the loading of its compiled code."""
        if type(self._agent) not in _warmed_up_classes:
            self._agent.warm_up()
            _warmed_up_classes.add(type(self._agent))
        started = time.perf_counter()
        self._agent.plan(self._instance)
        self._played.planning_seconds = time.perf_counter() - started

    def _keys(self, purpose: str) -> Array:
        """Return (m,) random keys for the current episodes. No purpose's keys lead to another's."""
        key = named_key(purpose, self._task.seed, self._task.instance)
        return child_keys(key, self._current_episodes[0], len(self._current_episodes))

    def _reset_agent(self) -> "LazyGenerators":
        """Begin the current episodes for the agent, and return the generators that it got."""
        generators = LazyGenerators(self._keys("agent"))
        started = time.perf_counter()
        if self._is_batched:
            self._agent.reset_batch(self._instance, generators)
        else:
            self._agent.reset(self._instance, generators[0])
        seconds = time.perf_counter() - started
        is_first_batch = self._current_episodes[0] == self._task.episodes[0]
        if is_first_batch and not is_built_in(self._agent):
            self._played.planning_seconds = seconds  # a user's agent plans in its first reset
        else:
            self._played.decision_seconds += seconds
        return generators

    def _play_batch(self, rows: slice, generators: "LazyGenerators") -> dict[str, Array]:
        """Play the m current episodes, which are these rows of the task. Return (m,) columns."""
        count = len(self._current_episodes)
        if self._batch is None or self._batch.count != count:
            self._batch = EpisodeBatch(count, self._observer.problems)
        batch = self._batch
        given_states = None if self._given_states is None else self._given_states[rows]
        illegal = np.zeros(count, np.int8)
        steps = batch.play(
            self._keys("hidden states"),
            partial(self._ask_agent, batch, illegal),
            fields=("spent", "reward", "invalid", "last_item", "state"),
            given_states=given_states,
        )
        illegal |= steps["invalid"].any(axis=0)
        states = steps["state"]  # 0 where nothing was picked

        self._add_to_curve(steps["spent"].ravel(), steps["reward"].ravel())
        outcomes = steps["last_item"] * self._instance.n_states + states - 1
        np.add.at(self._outcome_counts, outcomes[states > 0], 1)
        if self._played.is_certain:  # once it is not, the check costs time and tells nothing
            self._played.is_certain = self._picked_only_sure_items() and not self._drew(generators)
        if self._task.adjust and given_states is None:
            self._drew_numbers = self._drew_numbers or self._drew(generators)
            self._trajectories += _trajectories(steps["last_item"], states, illegal)

        columns = {
            "return": batch.returns(),
            "spent": batch.progress["spent"],
            "picks": np.count_nonzero(batch.states, axis=1).astype(np.int32),
            "illegal": illegal,
        }
        return columns | _metric_columns(self._instance.objective, batch.states)

    def _ask_agent(self, batch: EpisodeBatch, illegal: Array, is_running: Array) -> Array:
        """Return the agent's (m,) actions, and mark in `illegal` where it picked mere padding."""
        is_start = batch.progress["steps"][0] == 0
        if is_start and not batch.masks[0, :-1].any():  # all episodes start alike
            return np.full(batch.count, batch.n_items)

        entries = basic_entries(batch.states, batch.budget_shares, batch.masks)
        if self._is_batched:
            entries["action_mask"][~is_running, :-1] = 0  # an episode that is over may only stop
            act = self._agent.act_batch
        else:
            entries = {name: entry[0] for name, entry in entries.items()}
            act = self._agent.act
        observation = LazyObservation(entries, self._observer, self._optional_entries)

        started = time.perf_counter()
        answer = act(observation)
        self._played.decision_seconds += time.perf_counter() - started
        self._played.decisions += int(np.count_nonzero(is_running))

        if isinstance(self._agent, BatchAgent):
            illegal |= self._agent.picked_padding
        if self._is_batched:
            return batch.checked_actions(answer)
        return np.array([checked_action(answer, batch.n_items)])

    def _add_to_curve(self, spent: Array, rewards: Array) -> None:
        """Add each reward to the first point of the curve at which its pick is paid for."""
        budget = max(self._instance.budget, 1)
        points = (spent * (CURVE_POINTS - 1) + budget - 1) // budget  # rounded up
        self._played.curve += np.bincount(points, rewards, minlength=CURVE_POINTS)

    def _picked_only_sure_items(self) -> bool:
        probabilities = self._instance.probabilities
        was_picked = self._outcome_counts.reshape(probabilities.shape).any(axis=1)
        return bool((np.count_nonzero(probabilities[was_picked], axis=1) == 1).all())

    def _drew(self, generators: "LazyGenerators") -> bool:
        """Return whether random numbers may have decided one of the agent's picks."""
        if is_built_in(self._agent) and not self._agent.may_use_chance():
            return False
        return generators.were_used()


class LazyGenerators(Sequence[np.random.Generator]):
    """Each episode's random number generator, which is built only if the agent takes it.

    Args:
        keys: (m,) the key of each generator.
    """

    def __init__(self, keys: Array) -> None:
        self._keys = keys.tolist()
        self._built: dict[int, np.random.Generator] = {}

    def __len__(self) -> int:
        return len(self._keys)

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return [self[episode] for episode in range(len(self))[index]]
        key = self._keys[index]
        if key not in self._built:
            self._built[key] = generator_for(key)
        return self._built[key]

    def were_used(self) -> bool:
        """Return whether the agent drew from one of the generators, or spawned another from it."""

        def state_of(rng: Any) -> tuple[dict[str, Any], int]:
            return rng.bit_generator.state, rng.bit_generator.seed_seq.n_children_spawned

        built = self._built.items()
        return any(state_of(rng) != state_of(generator_for(key)) for key, rng in built)


def fill_columns(
    columns: dict[str, Array], shape: int | tuple[int, ...], index: Any, values: dict[str, Array]
) -> None:
    """Write `values` into the columns at `index`. A new column starts as NaN, or as 0 for ints."""
    for name, part in values.items():
        if name not in columns:
            columns[name] = np.full(shape, np.nan if part.dtype.kind == "f" else 0, part.dtype)
        columns[name][index] = part


def _trajectories(items: Array, states: Array, illegal: Array) -> list[Trajectory]:
    """Return each episode's picks, from (steps, m) items and their states, which are 0 for none."""
    trajectories = []
    episodes = zip(items.T.tolist(), states.T.tolist(), illegal, strict=True)
    for own_items, own_states, was_illegal in episodes:
        steps = zip(own_items, own_states, strict=True)
        picks = tuple((item, state) for item, state in steps if state)
        trajectories.append(Trajectory(picks, bool(was_illegal)))
    return trajectories


def _metric_columns(objective: Objective, realizations: Array) -> dict[str, Array]:
    """Return an (m,) column for each of the objective's own scores, with NaN where it gave none."""
    if type(objective).metrics is Objective.metrics:
        return {}
    rows = [dict(objective.metrics(states.copy()) or {}) for states in realizations]
    names = dict.fromkeys(name for row in rows for name in row)
    return {METRIC + name: np.array([row.get(name) for row in rows], float) for name in names}
