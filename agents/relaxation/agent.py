"""The paper's policy: continuous greedy, then rounding, then a greedy rule for what remains."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from cssmp_env import Instance
from cssmp_env.instance import problem_of
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.options import unknown_name_error, whole_number

from ..assumptions import why_no_guarantee
from ..base import BatchAgent
from ..greedy import GreedyAgent
from .continuous_greedy import check_options, continuous_greedy
from .polytope import FORMS, check_form
from .schedule import follow_schedules

FILL_AGENTS = {
    "mean-ratio": partial(GreedyAgent, exponent=1.0, mean_ratio=True),
    "ratio-of-means": partial(GreedyAgent, exponent=1.0, mean_ratio=False),
    "gain": partial(GreedyAgent, exponent=0.0, mean_ratio=False),
}
# A probability above this is 1, but for a rounding error.
CERTAIN = 1 - 1e-12


class RelaxationAgent(BatchAgent):
    """The paper's method, which the agents `scg`, `cg`, `crs` and `crs-cg` play.

    Args:
        variant: "scg" for stochastic continuous greedy, or "cg" for the plain one.
        stopping_time: The paper's b, which is at most 1. Its guarantee needs 1/4.
        step: The paper's δ; see `continuous_greedy`.
        samples: The number of samples that estimate the weights; see `Relaxation`.
        fill: The greedy rule that spends what the rounding leaves: "mean-ratio" (the paper's (6)),
            "ratio-of-means" (its (7)), "gain", or None to stop.
        lp: The form of the linear program, "collapsed" or "time-indexed"; see `Polytope`.
        seed: The seed of the samples.

    Attributes:
        schedule: The fractional solution x for the instance of the last `reset`.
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
        if fill is not None and fill not in FILL_AGENTS:
            raise unknown_name_error("fill", fill, FILL_AGENTS)
        if lp not in FORMS:
            raise unknown_name_error("LP form", lp, FORMS)
        self.variant = variant
        self.stopping_time = stopping_time
        self.step = step
        self.fill = fill
        self.lp = lp
        self.samples = None if samples is None else whole_number("samples", samples)
        self.seed = whole_number("seed", seed, 0)

    def check(self, instance: Instance) -> None:
        """Raise InputError if the instance's linear program would be too large."""
        check_form(instance, self.lp)

    def caveat(self, instance: Instance) -> str | None:
        """Return a warning if the instance is outside the paper's assumptions, and else None."""
        return why_no_guarantee(instance)

    def may_use_chance(self) -> bool:
        """Return whether the planned schedule leaves any start time to a random draw."""
        return bool((self.schedule.chances < CERTAIN).any())

    def choose(self, states: Array, masks: Array) -> Array:
        """Follow each episode's drawn start times, and then the greedy rule.

        Args:
            states: (m, n) The int16 realizations of m episodes.
            masks: (m, n + 1) Their int8 action masks.

        Returns:
            (m,) The actions.
        """
        actions = np.empty(len(states), np.int64)
        follow_schedules(self._problem, self._starts, states, masks, actions)
        stop = states.shape[1]
        is_past_schedule = actions == stop
        if self._filler is not None and is_past_schedule.any():
            # The other episodes get empty masks, which spares the greedy rule their work.
            greedy_actions = self._filler.choose(states, masks * is_past_schedule[:, None])
            actions[is_past_schedule] = greedy_actions[is_past_schedule]
        return actions

    def _plan(self, instance: Instance) -> None:
        self.schedule = continuous_greedy(
            instance,
            variant=self.variant,
            stopping_time=self.stopping_time,
            step=self.step,
            samples=self.samples,
            lp=self.lp,
            seed=self.seed,
        )
        self._problem = problem_of(instance, with_objective=False)
        self._filler = None if self.fill is None else FILL_AGENTS[self.fill]()

    def _begin(self, rngs: Sequence[np.random.Generator]) -> None:
        self._starts = np.array([self.schedule.draw(rng) for rng in rngs])
        if self._filler is not None:
            self._filler.reset_batch(self.instance, rngs)
