"""How a hot loop reaches the objective: through `item_gains` and `add`.

From Python these go to the objective's own methods. In compiled code they go to the functions that each built-in
objective has entered as its `KernelCode`.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..utils.arrays import Array, frozen
from .compiling import in_compiled_code, inlined


class Kernel(NamedTuple):
    """A built-in objective's numbers, as compiled code sees them."""

    kind: int  # which `KernelCode` reads them
    n_states: int
    width: int
    table: Array  # flat rows of `width` numbers


class KernelCode:
    """An objective's `item_gains` and `add`, each a `shared` function with the arguments of its namesake below.

    Gains must never rise as picks are added, not even by rounding: lazy greedy relies on that.
    """

    known: ClassVar[list["KernelCode"]] = []
    is_closed = False

    def __init__(
        self, item_gains: Callable[..., None], add: Callable[..., float], is_additive: bool = False
    ) -> None:
        if KernelCode.is_closed or not add.__module__.startswith("cssmp_env."):
            raise RuntimeError(
                "a kernel must be part of cssmp_env, and be imported in cssmp_env.objectives"
            )
        self.item_gains, self.add, self._kind = item_gains, add, len(self.known)
        self.is_additive = is_additive  # the table holds the gains, whatever is picked
        self.known.append(self)

    def over(self, table: Array, n_states: int, *batch: int) -> Kernel:
        """The kernel that runs this code over the rows of `table`, its last axis. `batch` is a first axis to keep."""
        return Kernel(
            self._kind,
            n_states,
            table.shape[-1],
            frozen(np.ascontiguousarray(table).reshape(*batch, -1)),
        )


def item_gains(kernel: Any, summary: Array, item: int, out: Array) -> None:
    """Write the item's gain in each state into `out`."""
    out[: kernel.n_states] = kernel.item_gains(summary, int(item))


def add(kernel: Any, summary: Array, item: int, state: int) -> float:
    """Put an item into `summary`, and return the gain."""
    return kernel.add(summary, int(item), int(state))


@inlined
def row_of(kernel: Kernel, row: int) -> slice:
    """Where a row lies in `kernel.table`."""
    return slice(row * kernel.width, (row + 1) * kernel.width)


def _branches(name: str, last_argument: str, otherwise: str) -> Any:
    """A branch per kind. It is written as text because numba can only call a function that it knows by name."""
    KernelCode.is_closed = True
    names = {f"code_{kind}": getattr(code, name) for kind, code in enumerate(KernelCode.known)}
    lines = [f"def {name}_by_kind(kernel, summary, item, last):"]
    for kind, code in enumerate(names):  # the casts leave one type to compile each body for
        lines.append(
            f"  if kernel.kind == {kind}: return {code}(kernel, summary, np.int64(item), {last_argument})"
        )
    exec("\n".join([*lines, f"  {otherwise}"]), names := {**names, "np": np, "__name__": __name__})
    return names[f"{name}_by_kind"]


in_compiled_code(
    item_gains, lambda: _branches("item_gains", "last", "last[0] = np.nan"), forceinline=True
)
in_compiled_code(add, lambda: _branches("add", "np.int64(last)", "return np.nan"))


def add_one(kernel: Kernel, summary: Array, item: int, state: int) -> float:
    return add(kernel, summary, item, state)


def all_gains(kernel: Kernel, summary: Array, out: Array) -> None:
    for item in range(len(out)):
        item_gains(kernel, summary, item, out[item])
