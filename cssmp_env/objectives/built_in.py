"""Objectives that are all data, so that they can be compiled and saved.

Compiled code reads such an objective as a `Kernel`. The objective's file has its class, a number
for its kind of kernel, and three compiled functions, which keep the summary of `Objective.start`:

- `write_gains(kernel, summary, item, out)` writes an item's marginal gain in each state.
- `write_all_gains(kernel, summary, out)` does that for every item.
- `add(kernel, summary, item, state)` puts a pick into the summary, and returns its gain.

A gain must never rise as picks are added, not even by rounding: lazy greedy relies on it.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..errors import InputError
from ..jit import inlined
from ..utils.arrays import Array, read_only
from ..utils.pickling import Immutable
from .base import Objective


class Kernel(NamedTuple):
    """A table of numbers, and the kind of objective that says how to read it.

    All kinds have this one form, so that each loop is compiled once.
    """

    kind: int
    n_states: int
    width: int
    table: Array  # flat and read-only; each row has `width` numbers, unless that is 0


NO_KIND = -1
NO_KERNEL = Kernel(kind=NO_KIND, n_states=0, width=0, table=read_only(np.zeros(0)))


def make_kernel(kind: int, table: Array, n_states: int, batch_size: int | None = None) -> Kernel:
    """Return the kernel of an objective, or of a batch of objectives.

    Args:
        kind: Which kind of objective it is.
        table: Its numbers. The last axis is a row.
        n_states: B.
        batch_size: The length of a first axis of `table` that is kept, with an objective each.
    """
    shape = (-1,) if batch_size is None else (batch_size, -1)
    flat = read_only(np.ascontiguousarray(table).reshape(shape))
    return Kernel(kind=kind, n_states=n_states, width=table.shape[-1], table=flat)


@inlined
def row_slice(kernel: Kernel, row: int) -> slice:
    """Return where a row lies in `kernel.table`."""
    return slice(row * kernel.width, (row + 1) * kernel.width)


class BuiltInObjective(Immutable, Objective):
    """An objective that can be saved, and that has a compiled kernel.

    Attributes:
        type_name: Its `type` in an instance file.
        file_version: The first version of the instance file that has this type.
        file_fields: Its other keys there. Each has the number of axes of its table (or a tuple of
            those allowed), a plain type, or a dict of further keys. A key is optional if the
            constructor's argument is.
        by_type_name: Every built-in class.
    """

    type_name: ClassVar[str]
    file_version: ClassVar[int] = 1
    file_fields: ClassVar[Mapping[str, Any]]
    by_type_name: ClassVar[dict[str, type["BuiltInObjective"]]] = {}
    _add: Callable[..., float]  # the compiled functions of these names in its file
    _write_all_gains: Callable[..., None]

    def __init_subclass__(cls) -> None:
        if "type_name" in vars(cls):
            cls.by_type_name.setdefault(cls.type_name, cls)

    def fields(self) -> dict[str, Any]:
        """Return the constructor's arguments, which are also the keys in an instance file."""
        return {name: getattr(self, name) for name in self.file_fields}

    @property
    def is_monotone(self) -> bool:
        """Whether neither a pick nor a higher state ever lowers f, as the paper assumes."""
        return True

    def kernel(self) -> Kernel:
        """Return its numbers as compiled code reads them."""
        return self._kernel

    def bind(self, n_items: int, n_states: int) -> Self:
        """Return the objective for an instance of this size, or raise InputError."""
        self._require_compiled_value()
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
        """Return f before any pick, which is 0."""
        return 0.0

    def add(self, summary: Array, item: int, state: int) -> float:
        """Put a pick into a summary, in place, and return the marginal gain."""
        self._check_arguments(summary, item, state)
        if not summary.flags.writeable:
            raise InputError("the summary is read-only, but add() changes it; pass a copy")
        return self._add(self._kernel, summary, item, state)

    def gains(self, summary: Array) -> Array:
        """Return the (n, B) marginal gains after a summary's picks."""
        self._check_arguments(summary)
        gains = np.empty((self.n_items, self.n_states))
        self._write_all_gains(self._kernel, summary, gains)
        return gains

    def fingerprint(self) -> list[str | Array]:
        """Return its type and all its numbers, for an instance's checksum."""
        numbers = (np.asarray(part, dtype=np.float64) for part in self._numbers())
        return [self.type_name, *numbers]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, BuiltInObjective) or type(other) is not type(self):
            return NotImplemented
        mine = self._numbers()
        theirs = other._numbers()
        return len(mine) == len(theirs) and all(map(np.array_equal, mine, theirs))

    def __hash__(self) -> int:
        return hash((self.type_name, self.n_items))

    def _numbers(self) -> list[Any]:
        """Return all that defines it, as numbers and arrays."""
        return _leaves(self.fields())

    @abstractmethod
    def _compile(self) -> Kernel:
        """Return the kernel. It is asked for once."""

    @cached_property
    def _kernel(self) -> Kernel:
        return self._compile()

    @cached_property
    def _summary_shape(self) -> tuple[int, ...]:
        return self.start().shape

    def _require_compiled_value(self) -> None:
        """Refuse a subclass whose `value` is newer than its kernel."""
        for kind in type(self).__mro__:
            if "_compile" in vars(kind):
                return
            if "value" in vars(kind):
                raise InputError(
                    f"objective: {type(self).__name__} overrides value(), which the compiled code "
                    "of a built-in objective would not call; pass a function, or derive from "
                    "Objective"
                )

    def _check_chances(self, chances: Array) -> None:
        shape = (self.n_items, self.n_states)
        if chances.shape != shape:
            raise InputError(f"chances must have shape {shape}, not {chances.shape}")

    def _check_arguments(self, summary: Array, item: int = 0, state: int = 1) -> None:
        """Compiled code checks no index, so nothing out of range may reach it."""
        if summary.shape != self._summary_shape or summary.dtype != np.float64:
            raise InputError("the summary does not come from this objective's start()")
        if not (0 <= item < self.n_items and 1 <= state <= self.n_states):
            raise InputError(
                f"no item {item} with state {state} "
                f"among {self.n_items} items and {self.n_states} states"
            )


def is_built_in_objective(objective: Objective) -> bool:
    """Return whether it is one of ours and no subclass, so that its numbers say all about it."""
    is_ours = type(objective).__module__.startswith(f"{__package__}.")
    return is_ours and isinstance(objective, BuiltInObjective)


def _leaves(fields: dict[str, Any]) -> list[Any]:
    leaves = []
    for value in fields.values():
        if isinstance(value, dict):
            leaves.extend(_leaves(value))
        else:
            leaves.append(value)
    return leaves
