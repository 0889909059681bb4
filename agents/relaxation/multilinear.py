"""The relaxation F, and the two weight vectors of continuous greedy."""

import numpy as np
from numpy.typing import ArrayLike

from cssmp_env import InputError, Instance
from cssmp_env.core.history import rebuild_from_states
from cssmp_env.core.state import Episode, Problem, new_episode, with_states
from cssmp_env.instance import problem_of
from cssmp_env.jit import compiled, run
from cssmp_env.objectives.dispatch import write_marginal_gains
from cssmp_env.utils.arrays import Array, number_table
from cssmp_env.utils.options import whole_number
from cssmp_env.utils.randomness import generator_for, named_key

from ..assumptions import has_kernel
from ..samples import draw_samples, stratified

# The default numbers of samples, for a compiled objective and for one in plain Python.
COMPILED_SAMPLES = 256
PYTHON_SAMPLES = 64
# The samples' gains are kept, and this many floats take 2 GiB.
MAX_SAMPLED_GAINS = 2**28
# An entry of y may exceed 1 by this much, as the solution of a linear program can.
Y_TOLERANCE = 1e-6


class Relaxation:
    """The paper's relaxation F of an instance's objective.

    For y in [0, 1]^n, F(y) is E[f(r)] where, independently, item i is in state j with probability
    y_i · p_i(j), and is otherwise unpicked.

    Args:
        instance: The instance.
        samples: The number of samples to estimate from. Every y is judged on the same samples. By
            default the objective's closed forms are used. If it has none, the default is 256
            samples, or 64 for an objective in plain Python.
        seed: The seed of the samples.
    """

    def __init__(self, instance: Instance, samples: int | None = None, seed: int = 0) -> None:
        self.instance = instance
        self._unchecked = UncheckedRelaxation(instance, samples, seed)

    def value(self, y: ArrayLike) -> float:
        """Evaluate the relaxation.

        Args:
            y: (n,) Each item's probability of being picked.

        Returns:
            F(y).
        """
        value, _ = self._unchecked.value_and_gains(self._checked(y))
        return value

    def cg_weights(self, y: ArrayLike) -> Array:
        """Compute the weights of plain continuous greedy.

        Args:
            y: (n,) Each item's probability of being picked.

        Returns:
            (n,) For each item i, F(y with entry i set to 1) − F(y).
        """
        return self._unchecked.weights(self._checked(y), "cg")

    def scg_weights(self, y: ArrayLike) -> Array:
        """Compute the weights of stochastic continuous greedy.

        Args:
            y: (n,) Each item's probability of being picked.

        Returns:
            (n,) For each item i, E[f(r with r_i raised to max(r_i, j)) − f(r)], where r is drawn
            as for F(y), and j is a fresh draw of item i's state.
        """
        return self._unchecked.weights(self._checked(y), "scg")

    def _checked(self, y: ArrayLike) -> Array:
        array = number_table("y", y, ("item",), high=1 + Y_TOLERANCE)
        if len(array) != self.instance.n_items:
            raise InputError(f"y has {len(array)} entries for {self.instance.n_items} items")
        return np.minimum(array, 1)


class UncheckedRelaxation:
    """`Relaxation` without the check of y, for the inner loop of continuous greedy."""

    def __init__(self, instance: Instance, samples: int | None, seed: int) -> None:
        self._objective = instance.objective
        self._probabilities = instance.probabilities
        # For each state, how much likelier the higher of two draws is to be it than one draw is.
        p = instance.probabilities
        self._second_draw_changes = p * (2 * p.cumsum(axis=1) - p - 1)

        if samples is None and not _has_closed_forms(instance):
            samples = COMPILED_SAMPLES if has_kernel(instance) else PYTHON_SAMPLES
        self._samples = None
        if samples is not None:
            self._samples = _Samples(instance, whole_number("samples", samples), seed)

    def weights(self, y: Array, variant: str) -> Array:
        """Return the (n,) weights at y, for the variant "cg" or "scg"."""
        _, gains = self.value_and_gains(y)
        # Where r lacks the item, both variants add it. Where r has it, only SCG draws it again.
        weights = (1 - y) * np.vecdot(self._probabilities, gains)
        if variant == "scg":
            weights += y * np.vecdot(self._second_draw_changes, gains)
        return weights

    def value_and_gains(self, y: Array) -> tuple[float, Array]:
        """Return F(y), and each item's (n, B) expected gain over the other items, by state."""
        if self._samples is not None:
            return self._samples.value_and_gains(y)
        closed_forms = self._objective.expectations(y[:, None] * self._probabilities)
        assert closed_forms is not None
        return closed_forms


def _has_closed_forms(instance: Instance) -> bool:
    return instance.objective.expectations(np.zeros(instance.costs.shape)) is not None


class _Samples:
    """Fixed samples of the hidden states, and of which items are picked at any y.

    Each sample's gains are kept, and computed again only if a change in y changes its picks. Along
    continuous greedy, few samples change in a step.
    """

    def __init__(self, instance: Instance, count: int, seed: int) -> None:
        if count * instance.costs.size > MAX_SAMPLED_GAINS:
            raise InputError(
                f"{count:,} samples of this instance need more than 2 GiB; ask for fewer"
            )
        self._problem = problem_of(instance)
        self._empty_value = instance.objective.empty_value()

        rng = generator_for(named_key("relaxation", seed))
        self._hidden_states = draw_samples(instance, rng, count)
        # A sample picks item i if y_i is above its threshold.
        self._thresholds = stratified(rng, count, instance.n_items)

        self._was_picked: Array | None = None
        self._values = np.zeros(count)
        self._gains = np.zeros((count, instance.n_items, instance.n_states))

    def value_and_gains(self, y: Array) -> tuple[float, Array]:
        is_picked = self._thresholds < y
        if self._was_picked is None:
            changed = np.arange(len(is_picked))
        else:
            changed = np.flatnonzero((is_picked != self._was_picked).any(axis=1))
        realizations = self._hidden_states * is_picked
        scratch = new_episode(self._problem)
        run(
            _evaluate_samples,
            self._problem,
            scratch,
            changed,
            realizations,
            self._values,
            self._gains,
        )
        self._was_picked = is_picked
        return self._empty_value + float(self._values.mean()), self._gains.mean(axis=0)


@compiled
def _evaluate_samples(
    problem: Problem,
    scratch: Episode,
    samples: Array,
    realizations: Array,
    values: Array,
    gains: Array,
) -> None:
    """Write the values and the marginal gains of some sampled realizations.

    Args:
        problem: The problem.
        scratch: An episode whose arrays may be overwritten.
        samples: The rows of the next three arrays to work on.
        realizations: (m, n) The sampled states, with 0 for an unpicked item.
        values: (m,) It receives f(r) − f(0).
        gains: (m, n, B) It receives each item's gain in each state, over r without that item.
    """
    for sample in samples:
        states = realizations[sample]
        episode = with_states(scratch, states)
        values[sample] = rebuild_from_states(problem, episode)
        for item in range(len(states)):
            if states[item] == 0:
                write_marginal_gains(problem.objective, episode.summary, item, gains[sample, item])
        for item in range(len(states)):
            state = states[item]
            if state > 0:
                states[item] = 0
                rebuild_from_states(problem, episode)
                write_marginal_gains(problem.objective, episode.summary, item, gains[sample, item])
                states[item] = state
