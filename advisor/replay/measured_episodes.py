"""Plays one task of a replayed run log: true costs are charged, and true values paid."""

import time
from functools import partial
from typing import Any

import numpy as np

from cssmp_agents.base import BatchAgent
from cssmp_agents.evaluation.playing.agent_generators import LazyGenerators
from cssmp_agents.evaluation.playing.episodes import BatchHistory, Player, play_with
from cssmp_agents.evaluation.playing.tasks import EpisodeTask, Played
from cssmp_agents.evaluation.records import METRIC, Failure
from cssmp_env import Instance
from cssmp_env.run_log import Runs, Scoring
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import child_keys

from ..runs.measured_case import MeasuredCase

BEST_VALUE = METRIC + "best_value"


def play_measured(
    agent: Any,
    instance: Instance,
    task: EpisodeTask,
    seed: int,
    runs: Runs,
    scoring: Scoring,
    adjust: bool,
) -> Played | Failure:
    """Play a task's (task.episodes, n) runs, and score them so. The rest is as in `play`."""
    new_player = partial(_MeasuredPlayer, agent, instance, task, seed, runs, scoring, adjust)
    return play_with(new_player, agent, adjust)


class _MeasuredPlayer(Player):
    """Plays one case at a time. The agent is shown a run only once it has picked it."""

    def __init__(
        self,
        agent: Any,
        instance: Instance,
        task: EpisodeTask,
        seed: int,
        runs: Runs,
        scoring: Scoring,
        adjust: bool,
        optional_entries: tuple[str, ...],
    ) -> None:
        super().__init__(agent, instance, task, seed, None, adjust, optional_entries)
        self._runs = runs
        # Its baseline may depend on the replayed values, so no agent is given it.
        self._scoring = scoring
        self._is_replay = True
        self._is_certain = False
        self._is_batched = self._is_batched and isinstance(agent, BatchAgent)

    def _plays_once(self) -> bool:
        return False  # true numbers vary, even where the states do not

    def _batch_size(self) -> int:
        return 1

    def _play_batch(self, offset: int, count: int) -> dict[str, Array]:
        episode = self._task.first + offset
        self._current_episodes = range(episode, episode + 1)
        generators = LazyGenerators(child_keys(self._agent_key, episode, 1))
        self._reset_agent(generators, is_first_batch=offset == 0)

        values, costs = self._runs.of_cases(offset)
        case = MeasuredCase(self._instance)
        history = BatchHistory([], [], np.zeros(1, np.int8), [], [])
        earned = 0.0
        while (is_legal := case.legal()).any():
            item = self._action_in(case, is_legal)
            if item == self._instance.n_items:
                break
            if not is_legal[item]:
                history.illegal[0] = 1
                break
            case.pick(item, values[item], costs[item])
            earned_before = earned
            earned = self._scoring.return_of(case.seen.values)
            history.rewards.append(np.array([earned - earned_before]))
            history.spent.append(self._units_spent(case))

        self._add_to_curve(history)
        columns = {
            "return": np.array([earned]),
            "spent": self._units_spent(case),
            "picks": np.array([case.seen.exist.sum()], np.int32),
            "illegal": history.illegal,
        }
        if not (self._scoring.adds_up or self._scoring.pays_values):
            columns[BEST_VALUE] = np.array([self._scoring.best_of(case.seen.values)])
        return columns

    def _action_in(self, case: MeasuredCase, is_legal: Array) -> int:
        started = time.perf_counter()
        action = case.ask(self._agent, is_legal, self._observer, self._optional_entries)
        self._decision_seconds += time.perf_counter() - started
        self._decisions += 1
        return action

    def _units_spent(self, case: MeasuredCase) -> Array:
        """Return (1,) the cost so far, in the instance's whole units."""
        units = round(case.spent * 10**self._instance.cost_decimals)
        return np.array([min(units, self._instance.budget)], np.int64)
