"""The `ppo-search` agent."""

from typing import Any

import numpy as np

from cssmp_env import Instance
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import ranked

from ..assumptions import why_features_fall_short
from ..learned.model_files import shipped_agent
from ..learned.repeatability import one_thread
from ..rollouts import Rollouts
from .agent import LookaheadAgent
from .myopic import MyopicValues
from .rollout_search import RolloutSearch

CANDIDATES = 4
LEAST_ODDS = 0.01  # of a candidate, against the policy's own pick


class GuidedAgent(LookaheadAgent):
    """`lookahead`'s rollouts among the likeliest picks of `ppo`, whose first wins any close call.

    `ppo` cannot see prerequisites or group limits. Under those, the rollouts' own picks come first.
    The arguments are those of `LookaheadAgent`.
    """

    _searches_beliefs = False

    def __init__(
        self,
        effort: float = 0.1,
        seed: int = 0,
        endgame: bool = True,
        time_limit: float | None = None,
    ) -> None:
        super().__init__(effort, seed, endgame, time_limit)
        self._guide = shipped_agent()

    def options(self) -> dict[str, Any]:
        """Return its options and the policy's, so that no score is reused under other weights."""
        return super().options() | self._guide.options()

    def warm_up(self) -> None:
        """Compile or load the planner's loops, and those of the policy's features."""
        super().warm_up()
        self._guide.warm_up()

    def _plan(self, instance: Instance) -> None:
        self._guide.plan(instance)
        super()._plan(instance)

    @one_thread()
    def _likeliest_actions(self, states: Array, allowed: Array) -> list[int]:
        """Return them with the likeliest first. n stands for stopping."""
        logits = self._guide.scores(states[None], np.append(allowed, True)[None])[0]
        odds = np.exp(logits - logits.max())
        return [int(action) for action in ranked(odds)[:CANDIDATES] if odds[action] > LEAST_ODDS]

    def _candidate_items(
        self, search: RolloutSearch, rollouts: Rollouts, myopic: MyopicValues, allowed: Array
    ) -> list[int]:
        actions = self._likeliest_actions(rollouts.states, allowed)
        items = [action for action in actions if action < len(allowed)]
        if why_features_fall_short(self.instance):
            items = list(dict.fromkeys(search.base_picks(rollouts, allowed) + items))
        return items or super()._candidate_items(search, rollouts, myopic, allowed)
