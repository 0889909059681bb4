"""Plays one unit of work: one agent, on one instance, for a block of episodes."""

import time
import traceback
from collections.abc import Sequence
from typing import Any

import numpy as np

from cssmp_env import Instance, Objective
from cssmp_env.jit import compiled
from cssmp_env.observations.builder import basic_entries
from cssmp_env.runtime.episode_batch import EpisodeBatch, checked_action
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import child_keys, generator_for, named_key

from ...base import BatchAgent, acts_in_batches, is_built_in
from ...observations import LazyObservation, Observer, listed_for
from ..records import CURVE_POINTS, METRIC, Failure
from .tasks import EpisodeTask, Played, blank_column

BATCH_EPISODES, BATCH_CELLS = 1024, 2**20
_warmed_up: set[type] = set()


def play(
    agent: Any, instance: Instance, unit: EpisodeTask, seed: int, cases: Array | None
) -> Played | Failure:
    player = _Player(agent, instance, unit, seed, cases, listed_for(agent))
    outcome = player.attempt()
    # The first release listed no features, like an env of one instance. An agent made for that fails at once on them.
    if (
        isinstance(outcome, Failure)
        and player.observer.was_gone_through
        and not player.played.decisions
    ):
        second = _Player(agent, instance, unit, seed, cases, ()).attempt()
        return outcome if isinstance(second, Failure) else second
    return outcome


def needs_one_episode(agent: Any, instance: Instance) -> bool:
    return instance.is_deterministic and is_built_in(agent) and agent.deterministic


@compiled
def _count_outcomes(states: Array, counts: Array) -> None:
    for row in range(len(states)):
        for item in range(len(counts)):
            counts[item, states[row, item] - 1] += states[row, item] > 0


def _metric_columns(objective: Objective, realizations: Array) -> dict[str, Array]:
    if type(objective).metrics is Objective.metrics:
        return {}
    rows = [dict(objective.metrics(states.copy()) or {}) for states in realizations]
    names = {name: None for row in rows for name in row}
    return {METRIC + name: np.array([row.get(name) for row in rows], float) for name in names}


class _Generators(Sequence[np.random.Generator]):
    """Each episode's generator, built only if the agent takes it."""

    def __init__(self, keys: Array) -> None:
        self._keys = keys.tolist()
        self._built: dict[int, np.random.Generator] = {}

    def __len__(self) -> int:
        return len(self._keys)

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return [self[index] for index in range(len(self))[row]]
        key = self._keys[row]
        if key not in self._built:
            self._built[key] = generator_for(key)
        return self._built[key]

    def were_used(self) -> bool:
        return any(
            _position(rng) != _position(generator_for(key)) for key, rng in self._built.items()
        )


def _position(rng: Any) -> Any:
    return rng.bit_generator.state, rng.bit_generator.seed_seq.n_children_spawned


class _Player:
    def __init__(
        self,
        agent: Any,
        instance: Instance,
        unit: EpisodeTask,
        seed: int,
        cases: Array | None,
        listed: tuple[str, ...],
    ) -> None:
        self.agent, self.instance, self.unit, self.cases = agent, instance, unit, cases
        self.seed, self.listed = seed, listed
        # Two unrelated keys: the agent's generator must not lead back to the hidden states.
        self.states_key = named_key("hidden states", seed, unit.instance)
        self.agent_key = named_key("agent", seed, unit.instance)
        self.batched = acts_in_batches(agent)
        self.current = (unit.first, unit.first)
        self.played = Played({}, np.zeros(CURVE_POINTS), np.zeros((2, 0), int), 0.0, 0.0, 0, True)
        self.episodes: EpisodeBatch | None = None
        self.observer = Observer(instance)
        self.counts = np.zeros(instance.costs.shape, np.int64)

    def attempt(self) -> Played | Failure:
        try:
            return self._play()
        except (Exception, SystemExit) as error:
            place = self.unit.agent, self.unit.instance, self.seed, *self.current
            return Failure(*place, f"{type(error).__name__}: {error}", traceback.format_exc())

    def _play(self) -> Played:
        agent, unit, played = self.agent, self.unit, self.played
        if is_built_in(agent):
            if type(agent) not in _warmed_up:
                agent.warm_up()
                _warmed_up.add(type(agent))
            started = time.perf_counter()
            agent.plan(self.instance)
            played.planning_seconds = time.perf_counter() - started
        count = 1 if needs_one_episode(agent, self.instance) else unit.episodes
        size = (
            max(min(BATCH_EPISODES, BATCH_CELLS // self.instance.n_items), 1) if self.batched else 1
        )
        for offset in range(0, count, size):
            columns = self._play_batch(unit.first + offset, min(size, count - offset))
            for name, column in columns.items():
                if name not in played.columns:
                    played.columns[name] = blank_column(unit.episodes, column.dtype)
                played.columns[name][offset : None if count == 1 else offset + size] = column
        played.curve = played.curve.cumsum() * (unit.episodes / count)
        seen = np.flatnonzero(self.counts)
        played.outcomes = np.array([seen, self.counts.flat[seen] * (unit.episodes // count)])
        return played

    def _play_batch(self, first: int, count: int) -> dict[str, Array]:
        self.current = (first, first + count - 1)
        instance, played = self.instance, self.played
        if self.episodes is None or self.episodes.count != count:
            self.episodes = EpisodeBatch(count, self.observer.problems)
        episodes, progress = self.episodes, self.episodes.progress
        episodes.seed(slice(None), child_keys(self.states_key, first, count))
        episodes.restart()
        if self.cases is not None:
            episodes.give_states(slice(None), self.cases[first - self.unit.first :][:count])
        generators = _Generators(child_keys(self.agent_key, first, count))
        self._reset_agent(first, generators)
        history, illegal, running = (
            [],
            np.zeros(count, np.int8),
            np.full(count, episodes.masks[0, :-1].any()),
        )
        while running.any():
            episodes.step(self._actions(episodes, running))
            history.append((progress["spent"].copy(), progress["reward"].copy()))
            illegal |= progress["invalid"] | (
                isinstance(self.agent, BatchAgent) and self.agent.picked_padding
            )
            running = ~episodes.finished()
        if history:
            spent, rewards = map(np.concatenate, zip(*history, strict=True))
            points = -(-spent * (CURVE_POINTS - 1) // max(instance.budget, 1))
            played.curve += np.bincount(points, rewards, CURVE_POINTS)
        columns = {
            "return": progress["value"] - episodes.problems.slots["empty_value"][0],
            "spent": progress["spent"],
            "picks": np.count_nonzero(episodes.states, axis=1).astype(np.int32),
            "illegal": illegal,
        }
        _count_outcomes(episodes.states, self.counts)
        if (lost := progress["overflowed"]).any():
            np.add.at(
                self.counts, (progress["last_item"][lost], progress["last_state"][lost] - 1), 1
            )
        if played.is_certain:  # once it is not, this costs time and tells nothing
            drew = (
                not is_built_in(self.agent) or self.agent.may_use_chance()
            ) and generators.were_used()
            played.is_certain = (
                not drew
                and (
                    np.count_nonzero(instance.probabilities[self.counts.any(axis=1)], axis=1) == 1
                ).all()
            )
        return columns | _metric_columns(instance.objective, episodes.states)

    def _reset_agent(self, first: int, generators: _Generators) -> None:
        started = time.perf_counter()
        if self.batched:
            self.agent.reset_batch(self.instance, generators)
        else:
            self.agent.reset(self.instance, generators[0])
        seconds = time.perf_counter() - started
        if (
            first == self.unit.first and not self.played.planning_seconds
        ):  # a user's agent plans in its first reset
            self.played.planning_seconds = seconds
        else:
            self.played.decision_seconds += seconds

    def _actions(self, episodes: EpisodeBatch, running: Array) -> Array:
        parts = basic_entries(episodes.states, episodes.budget_shares, episodes.masks)
        if self.batched:
            parts["action_mask"][~running, :-1] = 0
        else:
            parts = {name: part[0] for name, part in parts.items()}
        observation = LazyObservation(parts, self.observer, self.listed)
        act = self.agent.act_batch if self.batched else self.agent.act
        started = time.perf_counter()
        answer = act(observation)
        self.played.decision_seconds += time.perf_counter() - started
        self.played.decisions += int(np.count_nonzero(running))
        return (
            episodes.checked_actions(answer)
            if self.batched
            else np.array([checked_action(answer, episodes.n_items)])
        )
