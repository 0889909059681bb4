"""The paper's policy: continuous greedy, then rounding, then a greedy fill."""

from collections.abc import Sequence

import numpy as np

from cssmp_env import Instance
from cssmp_env.core.history import total_cost
from cssmp_env.core.state import Problem
from cssmp_env.instance import problem_of
from cssmp_env.jit import compiled
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.options import unknown, whole_number

from ..assumptions import why_no_guarantee
from ..base import BatchAgent
from ..greedy import GreedyAgent
from .continuous_greedy import check_options, continuous_greedy
from .polytope import FORMS, check_form
from .schedule import next_scheduled

FILLS = {"mean-ratio": (1.0, True), "ratio-of-means": (1.0, False), "gain": (0.0, False)}


class RelaxationAgent(BatchAgent):
    """`scg`, `cg`, `crs` and `crs-cg`. After `reset`, `schedule` is the solution x.

    Args:
        variant, stopping_time, step, samples, lp, seed: see `continuous_greedy`.
        fill: the greedy rule that spends what the rounding leaves: "mean-ratio" (the paper's (6)),
            "ratio-of-means" (its (7)), "gain", or None to stop.
    """

    def __init__(
        self,
        variant: str = "scg",
        stopping_time: float = 1.0,
        step: float | None = None,
        samples: int | None = None,
        fill: str | None = "mean-ratio",
        lp: str = "collapsed",
        seed: int = 0,
    ) -> None:
        check_options(variant, stopping_time, step)
        if fill is not None and fill not in FILLS:
            raise unknown("fill", fill, FILLS)
        if lp not in FORMS:
            raise unknown("LP form", lp, FORMS)
        self.variant, self.stopping_time, self.step, self.fill, self.lp = (
            variant,
            stopping_time,
            step,
            fill,
            lp,
        )
        self.samples = None if samples is None else whole_number("samples", samples)
        self.seed = whole_number("seed", seed, 0)

    def check(self, instance: Instance) -> None:
        check_form(instance, self.lp)

    def caveat(self, instance: Instance) -> str | None:
        return why_no_guarantee(instance)

    def may_use_chance(self) -> bool:
        return bool((self.schedule.chances < 1 - 1e-12).any())

    def _plan(self, instance: Instance) -> None:
        self.schedule = continuous_greedy(
            instance, self.variant, self.stopping_time, self.step, self.samples, self.lp, self.seed
        )
        self._problem = problem_of(instance, with_objective=False)
        self._filler = None if self.fill is None else GreedyAgent(*FILLS[self.fill])

    def _begin(self, rngs: Sequence[np.random.Generator]) -> None:
        self._starts = np.array([self.schedule.draw(rng) for rng in rngs])
        if self._filler:
            self._filler.reset_batch(self.instance, rngs)

    def choose(self, states: Array, masks: Array) -> Array:
        actions = np.empty(len(states), np.int64)
        _follow_schedules(self._problem, self._starts, states, masks, actions)
        done = actions == states.shape[1]
        if self._filler and done.any():
            actions[done] = self._filler.choose(states, masks * done[:, None])[done]
        return actions


@compiled
def _follow_schedules(
    problem: Problem, starts: Array, states: Array, masks: Array, actions: Array
) -> None:
    for row in range(len(actions)):
        actions[row] = next_scheduled(starts[row], masks[row], total_cost(problem, states[row]))
