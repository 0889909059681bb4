"""What every objective provides, with defaults that need nothing but `value`."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ..engine.compiling import compiled
from ..engine.kernels import Kernel, add_one, all_gains
from ..errors import InputError
from ..utils.arrays import Array, frozen


class Immutable:
    """Refuses assignment once `_seal` has run, and keeps its arrays read-only through pickling."""

    def _seal(self) -> None:
        self.__dict__["_sealed"] = True

    def __setattr__(self, name: str, value: object) -> None:
        if "_sealed" in self.__dict__:
            raise AttributeError(
                f"{type(self).__name__} is immutable; build a new one to change {name!r}"
            )
        self.__dict__[name] = value

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; {name!r} cannot be deleted")

    def __getstate__(self) -> dict[str, Any]:
        kind = type(self)
        return {
            name: v
            for name, v in vars(self).items()
            if not isinstance(getattr(kind, name, None), cached_property)
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(
            {name: frozen(v) if isinstance(v, np.ndarray) else v for name, v in state.items()}
        )


class Objective(ABC):
    """A function of the realization. In the paper's model it is non-negative, monotone and lattice-submodular.

    Only `value` is required. For speed, override `start`, `add` and `gains` together: they keep a *summary*, a 1-D
    float array that holds whatever marginal gains depend on. `expectations` and `cuts` are optional too.
    `n_items` and `n_states` are set when the objective becomes part of an `Instance`.
    """

    n_items: int
    n_states: int

    @abstractmethod
    def value(self, realization: Array) -> float:
        """f of (n,) states, 0 for an unpicked item."""

    def bind(self, n_items: int, n_states: int) -> Self:
        """A copy for an instance of this size."""
        bound = copy.copy(self)
        bound.__dict__.update(n_items=n_items, n_states=n_states)
        return bound

    def start(self) -> Array:
        """A new summary of the empty realization. By default a summary is the realization and then its value."""
        return np.append(np.zeros(self.n_items), self.empty_value())

    def add(self, summary: Array, item: int, state: int) -> float:
        """Put an unpicked item into `summary`, in place, and return the gain in f."""
        realization = summary[:-1].astype(np.int64)
        realization[item] = state
        before, after = summary[-1], self.value(realization)
        summary[item], summary[-1] = state, after
        return float(after - before)

    def gains(self, summary: Array) -> Array:
        """(n, B) The gain of every item in every state. Rows of picked items are never used."""
        return np.array([self.item_gains(summary, item) for item in range(self.n_items)])

    def item_gains(self, summary: Array, item: int) -> Array:
        """(B,) One row of `gains`."""
        if type(self).gains is Objective.gains:
            return np.array(
                [self.add(summary.copy(), item, state + 1) for state in range(self.n_states)]
            )
        # Loops ask item by item; a class that gives all gains at once is asked once per summary.
        last = self.__dict__.get("_last_gains")
        if last is None or last[0] != summary.tobytes():
            last = self.__dict__["_last_gains"] = summary.tobytes(), self.gains(summary)
        return last[1][item]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_last_gains"}

    def summarize(self, realization: Array) -> Array:
        summary = self.start()
        for item in np.flatnonzero(realization):
            self.add(summary, int(item), int(realization[item]))
        return summary

    def empty_value(self) -> float:
        return float(self.value(np.zeros(self.n_items, dtype=np.int64)))

    def expectations(self, chances: Array) -> tuple[float, Array] | None:
        """Closed forms, if any, when each item i is independently in state j + 1 with probability chances[i, j].

        Returns E[f] and, (n, B), the expected gain of each item and state over the *other* items' draws.
        """
        return None

    def cuts(self, chances: Array) -> tuple[Array, Array]:
        """Linear overestimates of f, for `upper_bound`; as tight as may be for picks with these (n, B) chances.

        With f − f(0) a sum of T fixed terms, returns intercepts (T,) and slopes (T, n, B) such that for every
        realization r, term t ≤ intercepts[t] + Σ slopes[t, i, r_i − 1] over the picked items.
        """
        # Submodularity: f(r) ≤ f(s) + Σ_i [f(s raised to r_i) − f(s)] for any s. Try the likeliest picks as s.
        best: tuple[float, float, Array] | None = None
        order = np.argsort(-chances.sum(axis=1), kind="stable")
        sizes = {0, self.n_items, *(2**power for power in range(self.n_items.bit_length()))}
        for size in sorted(sizes):
            summary, intercept, taken = self.start(), 0.0, order[:size]
            for item in taken:
                intercept += self.add(summary, int(item), self.n_states)
            slopes = np.array(
                self.gains(summary), np.float64
            )  # a copy: a subclass may hand out its own table
            slopes[taken] = 0
            height = intercept + float((slopes * chances).sum())
            if best is None or height < best[0]:
                best = height, intercept, slopes
        assert best is not None
        return np.array([best[1]]), best[2][None]

    def metrics(self, realization: Array) -> dict[str, float]:
        """Further scores of a finished episode, which `evaluate` records beside its return."""
        return {}

    def table(self) -> tuple[Array, Array] | None:
        """Its own numbers, if it has such, for the env's `raw="objective"`: (n, B, K), and a weight per column."""
        return None

    def kernel(self) -> "Kernel | Objective":
        """What the hot loops run on: compiled data, or the objective itself for the plain Python path."""
        return self

    def fingerprint(self) -> list[str | Array]:
        """What identifies this objective in an instance's checksum. By default, its values at some fixed points."""
        items = np.arange(self.n_items)
        probes = [
            (items * step + shift) % (self.n_states + 1)
            for step in (0, 1, 2)
            for shift in (0, 1, 2)
        ]
        probes += [(items == item) * self.n_states for item in items[:100]]
        return ["custom", np.array([self.value(probe) for probe in probes], dtype=np.float64)]


class BuiltInObjective(Immutable, Objective):
    """An objective that is all data: it can be saved, and it has a compiled kernel.

    Attributes:
        type_name: its `type` in an instance file.
        file_fields: its other keys there. Each has the number of axes of its table (or a tuple of those allowed), a
            plain type, or a dict of further keys. A key is optional if the constructor's argument is.
    """

    type_name: ClassVar[str]
    file_fields: ClassVar[Mapping[str, Any]]
    by_type_name: ClassVar[dict[str, type["BuiltInObjective"]]] = {}

    def __init_subclass__(cls) -> None:
        if "type_name" in vars(cls):
            cls.by_type_name.setdefault(cls.type_name, cls)

    def fields(self) -> dict[str, Any]:
        """The constructor's arguments, which are also the keys in an instance file."""
        return {name: getattr(self, name) for name in self.file_fields}

    @abstractmethod
    def _compile(self) -> Kernel: ...

    @cached_property
    def _kernel(self) -> Kernel:
        return self._compile()

    def kernel(self) -> Kernel:
        return self._kernel

    def bind(self, n_items: int, n_states: int) -> Self:
        kinds = type(self).__mro__
        if "_compile" not in vars(
            next(kind for kind in kinds if {"value", "_compile"} & vars(kind).keys())
        ):
            raise InputError(
                f"objective: {kinds[0].__name__} overrides value(), which the compiled code of a built-in objective "
                "would not call; pass a function, or derive from Objective"
            )
        if self.n_items != n_items:
            raise InputError(
                f"objective: it has {self.n_items} items (rows), but probabilities has {n_items}"
            )
        if not hasattr(self, "n_states"):
            return super().bind(n_items, n_states)
        if self.n_states != n_states:
            raise InputError(
                f"objective: it has {self.n_states} states, but probabilities has {n_states}"
            )
        return self

    def empty_value(self) -> float:
        return 0.0

    def add(self, summary: Array, item: int, state: int) -> float:
        self._check_arguments(summary, item, state)
        return compiled(add_one)(self._kernel, summary, item, state)

    def gains(self, summary: Array) -> Array:
        self._check_arguments(summary)
        gains = np.empty((self.n_items, self.n_states))
        compiled(all_gains)(self._kernel, summary, gains)
        return gains

    @cached_property
    def _summary_shape(self) -> tuple[int, ...]:
        return self.start().shape

    def _check_arguments(self, summary: Array, item: int = 0, state: int = 1) -> None:
        """Compiled code checks no index, so nothing out of range may reach it."""
        if summary.shape != self._summary_shape or summary.dtype != np.float64:
            raise InputError("the summary does not come from this objective's start()")
        if not (0 <= item < self.n_items and 1 <= state <= self.n_states):
            raise InputError(
                f"no item {item} with state {state} among {self.n_items} items and {self.n_states} states"
            )

    @property
    def is_monotone(self) -> bool:
        """Whether neither a pick nor a higher state ever lowers f, as the paper assumes."""
        return True

    def fingerprint(self) -> list[str | Array]:
        return [
            self.type_name,
            *(np.asarray(part, dtype=np.float64) for part in _leaves(self.fields())),
        ]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, BuiltInObjective) or type(other) is not type(self):
            return NotImplemented
        mine, theirs = _leaves(self.fields()), _leaves(other.fields())
        return len(mine) == len(theirs) and all(map(np.array_equal, mine, theirs))

    def __hash__(self) -> int:
        return hash((self.type_name, self.n_items))


def is_built_in_objective(objective: Objective) -> bool:
    """Whether it is one of ours and not a user's subclass, so that its numbers say all about it."""
    return isinstance(objective, BuiltInObjective) and type(objective).__module__.startswith(
        "cssmp_env."
    )


def _leaves(fields: dict[str, Any]) -> list[Any]:
    return [
        leaf
        for value in fields.values()
        for leaf in (_leaves(value) if isinstance(value, dict) else [value])
    ]
