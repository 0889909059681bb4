"""Compares the methods that an objective overrides for speed with its `value`, which defines it."""

import itertools
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..utils.arrays import Array
from ..utils.text import shown
from .base import Objective

INCREMENTAL = ("start", "add", "gains", "item_gains", "summarize", "empty_value")
TOLERANCE = 1e-6  # of the largest value met; it allows for float32
SAMPLES_PER_WALK, LONGEST_WALK = 50, 40


class _DisagreementError(Exception):
    pass


def find_disagreement(
    objective: Objective, rng: np.random.Generator, samples: int, optional: bool
) -> str | None:
    """The first one found, in words. `optional` also checks the methods that returns do not depend on."""
    comparison = _Comparison(objective, rng)
    checks = [comparison.walk] if any(_overrides(objective, name) for name in INCREMENTAL) else []
    if optional:
        checks += [
            getattr(comparison, name)
            for name in ("expectations", "cuts")
            if _overrides(objective, name)
        ]
    try:
        for _, check in itertools.product(range(-(-samples // SAMPLES_PER_WALK)), checks):
            check()
        if optional:
            comparison.metrics()
    except _DisagreementError as error:
        return str(error)
    return None


def shown_realization(realization: Any) -> str:
    """In full if it is short, and else as its picks."""
    states = np.asarray(realization).tolist()
    if len(states) <= 20:
        return str(states)
    picks = [f"{item}: {state}" for item, state in enumerate(states) if state]
    return (
        "{"
        + ", ".join(
            picks if len(picks) <= 20 else [*picks[:20], f"and {len(picks) - 20} more picks"]
        )
        + "}"
    )


def _overrides(objective: Objective, name: str) -> bool:
    return getattr(type(objective), name) is not getattr(Objective, name)


class _Comparison:
    def __init__(self, objective: Objective, rng: np.random.Generator) -> None:
        self._objective, self._rng, self._largest = objective, rng, 0.0
        self._shape = objective.n_items, objective.n_states
        self._nothing = np.zeros(objective.n_items, np.int64)

    def walk(self) -> None:
        """Add random picks one by one, and compare the gains that the summary gives after each."""
        (n_items, n_states), realization = self._shape, self._nothing.copy()
        start = self._call("start")
        if not isinstance(start, np.ndarray) or start.ndim != 1 or start.dtype.kind not in "iufb":
            raise _DisagreementError(
                f"start() must return a 1-D array of numbers, not {shown(start)}"
            )
        first, summary = start.copy(), start.astype(np.float64)
        self._compare(
            "empty_value()", self._call("empty_value"), self._value(realization), realization
        )
        order = self._rng.permutation(n_items).tolist()
        for step, item in enumerate(order[:LONGEST_WALK]):
            self._gains(summary, realization, item, "start() and add()" if step else "start()")
            rebuilt = self._call("summarize", realization.copy())
            if not np.array_equal(self._call("start"), first, equal_nan=True):
                raise _DisagreementError(
                    "start() must return a new array each time, since add() changes it"
                )
            self._gains(rebuilt, realization, order[-1], "summarize()")
            state = int(self._rng.integers(n_states)) + 1
            gain = self._gain(realization, item, state)
            self._compare(
                f"add(summary, {item}, {state})",
                self._call("add", summary, item, state),
                gain,
                realization,
            )
            realization[item] = state

    def expectations(self) -> None:
        """All items but two are certain, so that the truth is a short sum."""
        (n_items, n_states), base = self._shape, self._realization()
        unsure = self._rng.permutation(n_items)[:2]
        chances = (base[:, None] == np.arange(n_states + 1)).astype(np.float64)
        for item in unsure:
            chances[item] = 0
            np.add.at(
                chances[item],
                [0, *self._rng.integers(1, n_states + 1, 2)],
                self._rng.dirichlet(np.ones(3)),
            )
        if (answer := self._call("expectations", chances[:, 1:].copy())) is None:
            return
        value, gains = self._pair("expectations()", answer)
        gains = self._table("expectations()'s gains", gains, self._shape)
        item, state = (
            int(self._rng.choice([unsure[0], self._rng.integers(n_items)])),
            self._rng.integers(n_states) + 1,
        )
        true_value = true_gain = 0.0
        for states in itertools.product(*(np.flatnonzero(chances[one]) for one in unsure)):
            drawn, chance = base.copy(), chances[unsure, states].prod()
            drawn[unsure] = states
            true_value += chance * self._value(drawn)
            drawn[item] = 0
            true_gain += chance * self._gain(drawn, item, state)
        where = f", with the items {unsure.tolist()} left to chance,"
        self._compare(f"expectations()'s value{where}", value, true_value, base)
        what = f"expectations()'s gain of item {item} in state {state}{where}"
        self._compare(what, gains[item, state - 1], true_gain, base)

    def cuts(self) -> None:
        near = self._realization()
        chances = (near[:, None] == np.arange(1, self._shape[1] + 1)) * self._rng.choice([0.5, 1.0])
        intercepts, slopes = self._pair("cuts()", self._call("cuts", chances))
        intercepts = self._table("cuts()'s intercepts", intercepts, (np.size(intercepts),))
        slopes = self._table("cuts()'s slopes", slopes, (len(intercepts), *self._shape)).sum(axis=0)
        for realization in (self._nothing, near, *(self._realization() for _ in range(10))):
            picked, gained = (
                np.flatnonzero(realization),
                self._value(realization) - self._value(self._nothing),
            )
            height = intercepts.sum() + slopes[picked, realization[picked] - 1].sum()
            self._compare("the overestimate from cuts()", min(height, gained), gained, realization)

    def metrics(self) -> None:
        scores = self._call("metrics", self._realization())
        if not isinstance(scores, Mapping) or not all(
            isinstance(name, str) and isinstance(score, (numbers.Real, np.bool_, type(None)))
            for name, score in scores.items()
        ):
            raise _DisagreementError(f"metrics() must return numbers by name, not {shown(scores)}")

    def _gains(self, summary: Array, realization: Array, item: int, source: str) -> None:
        before = summary.copy()
        rows = {
            "item_gains": self._table(
                "item_gains()", self._call("item_gains", summary, item), self._shape[1:]
            )
        }
        if _overrides(self._objective, "gains"):
            rows = {
                "gains": self._table("gains()", self._call("gains", summary), self._shape)[item],
                **rows,
            }
        if not np.array_equal(summary, before, equal_nan=True):
            raise _DisagreementError("gains() and item_gains() must leave the summary as it is")
        state = int(self._rng.integers(self._shape[1])) + 1
        for name, row in rows.items():
            what = f"the gain of item {item} in state {state}, by {name}() on the summary from {source},"
            self._compare(what, row[state - 1], self._gain(realization, item, state), realization)

    def _realization(self) -> Array:
        n_items, n_states = self._shape
        return self._rng.integers(1, n_states + 1, n_items) * (
            self._rng.random(n_items) < self._rng.random() ** 2
        )

    def _value(self, realization: Array) -> float:
        value = float(self._objective.value(realization.copy()))
        self._largest = max(self._largest, abs(value))
        return value

    def _gain(self, realization: Array, item: int, state: Any) -> float:
        raised = realization.copy()
        raised[item] = state
        return self._value(raised) - self._value(realization)

    def _call(self, name: str, *arguments: Any) -> Any:
        try:
            return getattr(self._objective, name)(*arguments)
        except Exception as error:
            raise _DisagreementError(f"{name}() raised {type(error).__name__}: {error}") from error

    def _compare(self, what: str, found: Any, truth: float, realization: Array) -> None:
        is_number = np.ndim(found) == 0 and np.asarray(found).dtype.kind in "iufb"
        if not is_number or not abs(found - truth) <= TOLERANCE * self._largest + 1e-12:
            raise _DisagreementError(
                f"at the realization {shown_realization(realization)}, {what} is "
                f"{format(float(found), '.9g') if is_number else shown(found)}, but value() gives {truth:.9g}"
            )

    def _pair(self, what: str, answer: Any) -> Any:
        if not isinstance(answer, (tuple, list)) or len(answer) != 2:
            raise _DisagreementError(f"{what} must return a pair, not {shown(answer)}")
        return answer

    def _table(self, what: str, table: Any, shape: tuple[int, ...]) -> Array:
        if np.shape(table) != shape:
            raise _DisagreementError(f"{what} must have shape {shape}, not {np.shape(table)}")
        return np.asarray(table)
