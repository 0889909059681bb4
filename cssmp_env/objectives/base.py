"""What every objective provides, with defaults that need nothing but `value`."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from ..errors import InputError
from ..utils.arrays import Array
from ..utils.pickling import Immutable
from ..utils.text import short_repr


class _Overestimate(NamedTuple):
    height: float  # its expected value
    intercept: float
    slopes: Array


class Objective(ABC):
    """A function f of the realization.

    In the paper's model it is non-negative, monotone and lattice-submodular. Only `value` is
    required. For speed, override `start`, `add` and `gains` together. They keep a *summary*, a 1-D
    float array that holds whatever marginal gains depend on. The other methods are optional too.

    Attributes:
        n_items: n. It is set when the objective becomes part of an `Instance`.
        n_states: B, likewise.
    """

    n_items: int
    n_states: int

    @abstractmethod
    def value(self, realization: Array) -> float:
        """Return f of a realization.

        Args:
            realization: (n,) each picked item's state from 1 to B, and 0 for the other items.
        """

    def bind(self, n_items: int, n_states: int) -> Self:
        """Return a copy for an instance with so many items and states."""
        bound = copy.copy(self)
        bound.__dict__.update(n_items=n_items, n_states=n_states)
        return bound

    def start(self) -> Array:
        """Return a new summary of no picks. By default it is the realization and then its value."""
        return np.append(np.zeros(self.n_items), self.empty_value())

    def add(self, summary: Array, item: int, state: int) -> float:
        """Put a pick into a summary.

        Args:
            summary: From `start`. It is changed in place.
            item: An unpicked item, from 0 to n − 1.
            state: Its state, from 1 to B.

        Returns:
            The marginal gain in f.
        """
        realization = summary[:-1].astype(np.int64)
        realization[item] = state
        value_before = summary[-1]
        value_after = self.value(realization)
        summary[item] = state
        summary[-1] = value_after
        return float(value_after - value_before)

    def gains(self, summary: Array) -> Array:
        """Return the (n, B) marginal gains after a summary. Picked items' rows are unused."""
        return np.array([self.item_gains(summary, item) for item in range(self.n_items)])

    def item_gains(self, summary: Array, item: int) -> Array:
        """Return the (B,) marginal gains of one item, which are one row of `gains`."""
        if type(self).gains is Objective.gains:
            states = range(1, self.n_states + 1)
            return np.array([self.add(summary.copy(), item, state) for state in states])
        # Loops ask item by item. A class that gives all gains at once is asked once per summary.
        key = summary.tobytes()
        last_key, gains = self.__dict__.get("_last_gains", (None, None))
        if key != last_key:
            gains = self.gains(summary)
            self.__dict__["_last_gains"] = (key, gains)
        return gains[item]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_last_gains"}

    def summarize(self, realization: Array) -> Array:
        """Return the summary of an (n,) realization."""
        summary = self.start()
        for item in np.flatnonzero(realization):
            self.add(summary, int(item), int(realization[item]))
        return summary

    def empty_value(self) -> float:
        """Return f before any pick."""
        return float(self.value(np.zeros(self.n_items, dtype=np.int64)))

    def expectations(self, chances: Array) -> tuple[float, Array] | None:
        """Return closed forms for the paper's method, or None to have it sample.

        Args:
            chances: (n, B) Item i is picked and in state j + 1 with probability `chances[i, j]`,
                independently of the others.

        Returns:
            E[f], and the (n, B) expected marginal gains over the *other* items' draws.
        """
        return None

    def cuts(self, chances: Array) -> tuple[Array, Array]:
        """Return linear overestimates of f, for `upper_bound`.

        Args:
            chances: (n, B) probabilities of picks, near which the overestimates should be tight.

        Returns:
            Intercepts (T,) and slopes (T, n, B). f − f(0) is a sum of T fixed terms, and for every
            realization r, term t ≤ intercepts[t] + Σ slopes[t, i, r_i − 1] over the picked items.
            The slopes may also be a SciPy sparse matrix of shape (T, nB).
        """
        # By submodularity, f(r) ≤ f(s) + Σ_i [f(s raised to r_i) − f(s)] for any s. The likeliest
        # picks are tried as s.
        likeliest_first = np.argsort(-chances.sum(axis=1), kind="stable")
        powers_of_two = (2**power for power in range(self.n_items.bit_length()))
        sizes = sorted({0, self.n_items, *powers_of_two})
        cuts = (self._cut_at(likeliest_first[:size], chances) for size in sizes)
        lowest = min(cuts, key=lambda cut: cut.height)
        return np.array([lowest.intercept]), lowest.slopes[None]

    def _cut_at(self, items: Array, chances: Array) -> _Overestimate:
        summary = self.start()
        intercept = 0.0
        for item in items:
            intercept += self.add(summary, int(item), self.n_states)
        slopes = np.array(self.gains(summary), np.float64)  # a subclass may hand out its own table
        slopes[items] = 0
        return _Overestimate(intercept + float((slopes * chances).sum()), intercept, slopes)

    def metrics(self, realization: Array) -> dict[str, float]:
        """Return further scores of a finished episode, which `evaluate` records by name."""
        return {}

    def table(self) -> tuple[Array, Array] | None:
        """Return its (n, B, K) numbers and (K,) weights for `raw="objective"`, if it has any."""
        return None

    def kernel(self) -> Any:
        """Return what the hot loops run on: a `Kernel`, or the objective as plain Python."""
        return self

    def fingerprint(self) -> list[str | Array]:
        """Return what identifies it in an instance's checksum: by default, some of its values."""
        items = np.arange(self.n_items)
        probes = [
            (items * step + shift) % (self.n_states + 1)
            for step in (0, 1, 2)
            for shift in (0, 1, 2)
        ]
        probes += [(items == item) * self.n_states for item in items[:100]]
        return ["custom", np.array([self.value(probe) for probe in probes], dtype=np.float64)]


class FunctionObjective(Immutable, Objective):
    """Makes an objective of a plain function. `Instance` does this when it is given a function.

    Args:
        function: Takes a realization, which is (n,) int64 states with 0 for an unpicked item, and
            returns a finite number.
    """

    def __init__(self, function: Callable[[Array], float]) -> None:
        if not callable(function):
            raise InputError(
                f"objective: expected an Objective or a function, found {short_repr(function)}"
            )
        self.function = function
        self._seal()

    def value(self, realization: Array) -> float:
        """Return the function's result for an (n,) realization. It must be a finite number."""
        own_copy = np.array(realization, dtype=np.int64)  # the function may overwrite it
        result = self.function(own_copy)
        try:
            number = float(result)
        except (TypeError, ValueError):
            number = math.nan
        if not math.isfinite(number):
            states = np.asarray(realization).tolist()
            raise InputError(
                f"objective: it returned {short_repr(result)} for {short_repr(states)}"
            )
        return number

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FunctionObjective) and self.function == other.function

    def __hash__(self) -> int:
        return hash(self.function)
