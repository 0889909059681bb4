"""Compares the methods that an objective overrides for speed with its `value`, which defines it."""

import itertools
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..utils.arrays import NUMERIC_KINDS, Array
from ..utils.text import short_repr
from .base import Objective

# The methods that keep or read a summary. Rewards are computed from these.
SUMMARY_METHODS = ("start", "add", "gains", "item_gains", "summarize", "empty_value")

RELATIVE_TOLERANCE = 1e-6  # of the largest value met; it allows for float32
ABSOLUTE_TOLERANCE = 1e-12
SAMPLES_PER_ROUND = 50  # a round runs each check once
MAX_PICKS_PER_EPISODE = 40
REALIZATIONS_PER_CUT = 10
MAX_ENTRIES_SHOWN = 20


class _DisagreementError(Exception):
    """A method contradicts `value`, or does not keep to its signature."""


def find_disagreement(
    objective: Objective, rng: np.random.Generator, samples: int, all_methods: bool
) -> str | None:
    """Compare an objective's overridden methods with its `value`, on random realizations.

    Args:
        objective: An objective that knows its numbers of items and states.
        rng: The source of the realizations.
        samples: Roughly how many realizations to try per method.
        all_methods: Whether to check `expectations`, `cuts` and `metrics` too, on which no reward
            depends.

    Returns:
        The first disagreement in words, or None if none was found.
    """
    checker = _Checker(objective, rng)
    checks: list[Callable[[], None]] = []
    if any(_overrides(objective, method) for method in SUMMARY_METHODS):
        checks.append(checker.check_episode)
    if all_methods and _overrides(objective, "expectations"):
        checks.append(checker.check_expectations)
    if all_methods and _overrides(objective, "cuts"):
        checks.append(checker.check_cuts)

    try:
        for _ in range(math.ceil(samples / SAMPLES_PER_ROUND)):
            for check in checks:
                check()
        if all_methods:
            checker.check_metrics()
    except _DisagreementError as error:
        return str(error)
    return None


def format_realization(realization: ArrayLike) -> str:
    """Write a short realization in full, and a long one as {item: state} for its picks."""
    states = np.asarray(realization).tolist()
    if len(states) <= MAX_ENTRIES_SHOWN:
        return str(states)
    picks = [f"{item}: {state}" for item, state in enumerate(states) if state]
    listed = ", ".join(picks[:MAX_ENTRIES_SHOWN])
    if len(picks) > MAX_ENTRIES_SHOWN:
        listed += f", and {len(picks) - MAX_ENTRIES_SHOWN} more picks"
    return "{" + listed + "}"


class _Checker:
    """Runs random checks of one objective. A check that fails raises `_DisagreementError`."""

    def __init__(self, objective: Objective, rng: np.random.Generator) -> None:
        self._objective = objective
        self._rng = rng
        self._n_items = objective.n_items
        self._n_states = objective.n_states
        self._largest_value = 0.0  # in absolute terms, so far; it scales the tolerance

    def check_episode(self) -> None:
        """Make random picks one by one, and check the gains that the summary gives after each."""
        realization = np.zeros(self._n_items, np.int64)
        start = self._call("start")
        is_vector = isinstance(start, np.ndarray) and start.ndim == 1
        if not is_vector or start.dtype.kind not in NUMERIC_KINDS:
            raise _DisagreementError(
                f"start() must return a 1-D array of numbers, not {short_repr(start)}"
            )
        original_start = start.copy()
        summary = start.astype(np.float64)
        empty_value = self._call("empty_value")
        self._compare("empty_value()", empty_value, self._true_value(realization), realization)

        order = self._rng.permutation(self._n_items).tolist()
        last_item = order[-1]  # it is unpicked at every step
        for step, item in enumerate(order[:MAX_PICKS_PER_EPISODE]):
            summary_source = "start()" if step == 0 else "start() and add()"
            self._check_gains(summary, summary_source, realization, item)

            rebuilt_summary = self._call("summarize", realization.copy())
            if not np.array_equal(self._call("start"), original_start, equal_nan=True):
                raise _DisagreementError(
                    "start() must return a new array each time, since add() changes it"
                )
            self._check_gains(rebuilt_summary, "summarize()", realization, last_item)

            state = self._random_state()
            true_gain = self._true_gain(realization, item, state)
            gain = self._call("add", summary, item, state)
            self._compare(f"add(summary, {item}, {state})", gain, true_gain, realization)
            realization[item] = state

    def check_expectations(self) -> None:
        """Check `expectations` where only two items are uncertain, so the truth is a short sum."""
        base = self._random_realization()
        uncertain_items = self._rng.permutation(self._n_items)[:2]
        # (n, B + 1), where column 0 is the probability that the item is not picked.
        probabilities = np.equal.outer(base, np.arange(self._n_states + 1)).astype(np.float64)
        for uncertain_item in uncertain_items:
            probabilities[uncertain_item] = self._random_distribution()

        answer = self._call("expectations", probabilities[:, 1:].copy())
        if answer is None:  # the objective has no closed form
            return
        value, gains = _as_pair("expectations()", answer)
        gains = _as_table("expectations()'s gains", gains, (self._n_items, self._n_states))

        any_item = self._rng.integers(self._n_items)
        item = int(self._rng.choice([uncertain_items[0], any_item]))
        state = self._random_state()
        true_value = 0.0
        true_gain = 0.0
        possible_states = [np.flatnonzero(row) for row in probabilities[uncertain_items]]
        for states in itertools.product(*possible_states):
            probability = probabilities[uncertain_items, states].prod()
            realization = base.copy()
            realization[uncertain_items] = states
            true_value += probability * self._true_value(realization)
            realization[item] = 0  # an expected gain is over the other items' states
            true_gain += probability * self._true_gain(realization, item, state)

        condition = f", with the items {uncertain_items.tolist()} left to chance,"
        self._compare(f"expectations()'s value{condition}", value, true_value, base)
        what = f"expectations()'s gain of item {item} in state {state}{condition}"
        self._compare(what, gains[item, state - 1], true_gain, base)

    def check_cuts(self) -> None:
        """Ask for cuts near one realization, and check that they overestimate at several."""
        from scipy import sparse

        target = self._random_realization()
        one_hot = np.equal.outer(target, np.arange(1, self._n_states + 1))
        probabilities = one_hot * self._rng.choice([0.5, 1.0])

        intercepts, slopes = _as_pair("cuts()", self._call("cuts", probabilities))
        n_terms = np.size(intercepts)
        intercepts = _as_table("cuts()'s intercepts", intercepts, (n_terms,))
        by_state = (self._n_items, self._n_states)
        if sparse.issparse(slopes) and slopes.shape == (n_terms, math.prod(by_state)):
            total_slopes = np.reshape(np.ones(n_terms) @ slopes, by_state)
        else:
            total_slopes = _as_table("cuts()'s slopes", slopes, (n_terms, *by_state)).sum(axis=0)

        empty = np.zeros(self._n_items, np.int64)
        others = [self._random_realization() for _ in range(REALIZATIONS_PER_CUT)]
        for realization in [empty, target, *others]:
            picked = np.flatnonzero(realization)
            true_gain = self._true_value(realization) - self._true_value(empty)
            estimate = intercepts.sum() + total_slopes[picked, realization[picked] - 1].sum()
            capped_estimate = min(estimate, true_gain)  # only an underestimate is wrong
            self._compare("the overestimate from cuts()", capped_estimate, true_gain, realization)

    def check_metrics(self) -> None:
        """Check that `metrics` returns numbers by name."""
        scores = self._call("metrics", self._random_realization())
        if not _are_named_numbers(scores):
            raise _DisagreementError(
                f"metrics() must return numbers by name, not {short_repr(scores)}"
            )

    def _check_gains(
        self, summary: Array, summary_source: str, realization: Array, item: int
    ) -> None:
        """Check `gains` and `item_gains` for an unpicked item, on a summary of `realization`."""
        original_summary = summary.copy()
        answer = self._call("item_gains", summary, item)
        item_gains = _as_table("item_gains()", answer, (self._n_states,))
        gains_by_method = {}
        if _overrides(self._objective, "gains"):
            answer = self._call("gains", summary)
            all_gains = _as_table("gains()", answer, (self._n_items, self._n_states))
            gains_by_method["gains"] = all_gains[item]
        gains_by_method["item_gains"] = item_gains  # second, since by default it calls `gains`
        if not np.array_equal(summary, original_summary, equal_nan=True):
            raise _DisagreementError("gains() and item_gains() must leave the summary as it is")

        state = self._random_state()
        for method, gains in gains_by_method.items():
            what = (
                f"the gain of item {item} in state {state}, "
                f"by {method}() on the summary from {summary_source},"
            )
            true_gain = self._true_gain(realization, item, state)
            self._compare(what, gains[state - 1], true_gain, realization)

    def _random_state(self) -> int:
        return int(self._rng.integers(self._n_states)) + 1

    def _random_realization(self) -> Array:
        states = self._rng.integers(1, self._n_states + 1, self._n_items)
        draws = self._rng.random(self._n_items)
        share_picked = self._rng.random() ** 2
        return np.where(draws < share_picked, states, 0)

    def _random_distribution(self) -> Array:
        """Return (B + 1,) probabilities that are spread over "unpicked" and two random states."""
        states = [0, *self._rng.integers(1, self._n_states + 1, 2)]
        probabilities = self._rng.dirichlet(np.ones(len(states)))
        return np.bincount(states, weights=probabilities, minlength=self._n_states + 1)

    def _true_value(self, realization: Array) -> float:
        value = float(self._objective.value(realization.copy()))
        self._largest_value = max(self._largest_value, abs(value))
        return value

    def _true_gain(self, realization: Array, item: int, state: int) -> float:
        after = realization.copy()
        after[item] = state
        return self._true_value(after) - self._true_value(realization)

    def _call(self, method: str, *arguments: object) -> Any:
        """Call one of the user's methods, which may raise or return anything."""
        try:
            return getattr(self._objective, method)(*arguments)
        except Exception as error:
            message = f"{method}() raised {type(error).__name__}: {error}"
            raise _DisagreementError(message) from error

    def _compare(self, what: str, found: Any, truth: float, realization: Array) -> None:
        is_number = np.ndim(found) == 0 and np.asarray(found).dtype.kind in NUMERIC_KINDS
        tolerance = RELATIVE_TOLERANCE * self._largest_value + ABSOLUTE_TOLERANCE
        if is_number and abs(found - truth) <= tolerance:
            return
        found_text = f"{float(found):.9g}" if is_number else short_repr(found)
        raise _DisagreementError(
            f"at the realization {format_realization(realization)}, {what} is {found_text}, "
            f"but value() gives {truth:.9g}"
        )


def _overrides(objective: Objective, method: str) -> bool:
    return getattr(type(objective), method) is not getattr(Objective, method)


def _as_pair(what: str, answer: object) -> tuple[Any, Any]:
    if not isinstance(answer, (tuple, list)) or len(answer) != 2:
        raise _DisagreementError(f"{what} must return a pair, not {short_repr(answer)}")
    first, second = answer
    return first, second


def _as_table(what: str, answer: ArrayLike, shape: tuple[int, ...]) -> Array:
    if np.shape(answer) != shape:
        raise _DisagreementError(f"{what} must have shape {shape}, not {np.shape(answer)}")
    return np.asarray(answer)


def _are_named_numbers(scores: object) -> bool:
    if not isinstance(scores, Mapping):
        return False
    for name, score in scores.items():
        is_number = score is None or isinstance(score, (numbers.Real, np.bool_))
        if not isinstance(name, str) or not is_number:
            return False
    return True
