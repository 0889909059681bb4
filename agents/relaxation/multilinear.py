"""The relaxation F and the two weight vectors of continuous greedy."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cssmp_env import InputError, Instance
from cssmp_env.core.history import rebuild_from_states
from cssmp_env.core.state import Episode, Problem, new_episode, with_states
from cssmp_env.instance import problem_of
from cssmp_env.jit import compiled, run
from cssmp_env.objectives.kernels.dispatch import write_marginal_gains
from cssmp_env.utils.arrays import Array, number_table
from cssmp_env.utils.options import whole_number
from cssmp_env.utils.randomness import generator_for, named_key

from ..assumptions import has_kernel
from ..samples import draw_samples, stratified

COMPILED_SAMPLES, PLAIN_SAMPLES = 256, 64


class Relaxation:
    """F(y) = E[f(r)] where, independently, item i is in state j with probability y_i · p_i(j), and else unpicked.

    Args:
        samples: estimate from this many samples. By default the objective's closed forms are used if it has them,
            and otherwise 256 samples (64 for a plain Python objective). Every y is judged on the same samples.
        seed: of the samples.
    """

    def __init__(self, instance: Instance, samples: int | None = None, seed: int = 0) -> None:
        self.instance, self._weigher = instance, Weigher(instance, samples, seed)

    def value(self, y: ArrayLike) -> float:
        """F(y), for (n,) y in [0, 1]."""
        return self._weigher.expectations(self._checked(y))[0]

    def cg_weights(self, y: ArrayLike) -> Array:
        """(n,) F(y with entry i set to 1) − F(y)."""
        return self._weigher.weights(self._checked(y), "cg")

    def scg_weights(self, y: ArrayLike) -> Array:
        """(n,) E[f(r with r_i raised to max(r_i, j)) − f(r)], with j a fresh draw of item i's state."""
        return self._weigher.weights(self._checked(y), "scg")

    def _checked(self, y: ArrayLike) -> Array:
        array = number_table("y", y, ("item",), high=1 + 1e-6)
        if len(array) != self.instance.n_items:
            raise InputError(f"y has {len(array)} entries for {self.instance.n_items} items")
        return np.minimum(array, 1)


class Weigher:
    """`Relaxation` without the check of y, for continuous greedy's inner loop."""

    def __init__(self, instance: Instance, samples: int | None, seed: int) -> None:
        self._objective, self._chances = objective, p = instance.objective, instance.probabilities
        # How much likelier the higher of two draws is to be each state than one draw is.
        self._second_draw = p * (2 * p.cumsum(axis=1) - p - 1)
        if samples is None and objective.expectations(np.zeros(instance.costs.shape)) is None:
            samples = COMPILED_SAMPLES if has_kernel(instance) else PLAIN_SAMPLES
        self._sampler = (
            None if samples is None else _Sampler(instance, whole_number("samples", samples), seed)
        )

    def weights(self, y: Array, variant: str) -> Array:
        gains = self.expectations(y)[1]
        weights = (1 - y) * np.vecdot(self._chances, gains)
        return weights + y * np.vecdot(self._second_draw, gains) if variant == "scg" else weights

    def expectations(self, y: Array) -> Any:
        return (
            self._sampler.expectations(y)
            if self._sampler
            else self._objective.expectations(y[:, None] * self._chances)
        )


class _Sampler:
    """Keeps each sample's gains, and redoes only samples that a change in y alters: few, along continuous greedy."""

    def __init__(self, instance: Instance, samples: int, seed: int) -> None:
        if samples * instance.costs.size > 2**28:
            raise InputError(
                f"{samples:,} samples of this instance need more than 2 GiB; ask for fewer"
            )
        rng = generator_for(named_key("relaxation", seed))
        self._problem, self._empty_value = problem_of(instance), instance.objective.empty_value()
        self._states = draw_samples(instance, rng, samples)
        self._thresholds = stratified(rng, samples, instance.n_items)
        self._drawn: Array | None = None
        self._values = np.zeros(samples)
        self._gains = np.zeros((samples, *instance.costs.shape))

    def expectations(self, y: Array) -> tuple[float, Array]:
        drawn = self._thresholds < y
        changed = (
            np.ones(len(drawn), bool) if self._drawn is None else (drawn != self._drawn).any(axis=1)
        )
        rows, spare = np.flatnonzero(changed), new_episode(self._problem)
        run(_measure, self._problem, spare, rows, self._states * drawn, self._values, self._gains)
        self._drawn = drawn
        return self._empty_value + float(self._values.mean()), self._gains.mean(axis=0)


@compiled
def _measure(
    problem: Problem, spare: Episode, rows: Array, realizations: Array, values: Array, gains: Array
) -> None:
    """For the given samples: f − f(0), and each item's gains over the sample without that item."""
    for row in rows:
        states = realizations[row]
        episode = with_states(spare, states)
        values[row] = rebuild_from_states(problem, episode)
        for item in range(len(states)):
            if states[item] == 0:
                write_marginal_gains(problem.objective, episode.summary, item, gains[row, item])
        for item in range(len(states)):
            state = states[item]
            if state > 0:
                states[item] = 0
                rebuild_from_states(problem, episode)
                write_marginal_gains(problem.objective, episode.summary, item, gains[row, item])
                states[item] = state
