"""The `ppo-search` agent."""

from typing import Any

import numpy as np

from cssmp_env import Instance
from cssmp_env.engine import ranked
from cssmp_env.utils.arrays import Array

from .learned.model_files import shipped_agent
from .learned.threads import one_thread
from .lookahead.agent import LookaheadAgent
from .lookahead.rollouts import Policy, Simulator

CANDIDATES, LEAST_ODDS = (
    4,
    0.01,
)  # a candidate is at least this likely, against the policy's own pick


class GuidedAgent(LookaheadAgent):
    """`lookahead`, but it races only the likeliest picks of `ppo`. The first of those has the benefit of the doubt."""

    def __init__(self, effort: float = 0.1, seed: int = 0, endgame: bool = True) -> None:
        super().__init__(effort, seed, endgame)
        self._guide = shipped_agent()

    def options(self) -> dict[str, Any]:
        """With the policy's, so that stored scores are not reused under other weights."""
        return super().options() | self._guide.options()

    def warm_up(self) -> None:
        super().warm_up()
        self._guide.warm_up()

    def _plan(self, instance: Instance) -> None:
        self._guide.plan(instance)
        super()._plan(instance)

    @one_thread()
    def _candidates(self, states: Array, allowed: Array) -> list[int]:
        """The likeliest first. n stands for stopping."""
        scores = self._guide.scores(states[None], np.append(allowed, True)[None])[0]
        odds = np.exp(scores - scores.max())
        return [int(action) for action in ranked(odds)[:CANDIDATES] if odds[action] > LEAST_ODDS]

    def _arms(self, simulator: Simulator, allowed: Array) -> list[Policy]:
        items = [
            action
            for action in self._candidates(simulator.states, allowed)
            if action < len(allowed)
        ]
        arms = [base.after(item) for item in items for base in self._policies]
        return arms if len(arms) > 1 else super()._arms(simulator, allowed)  # a race needs two
