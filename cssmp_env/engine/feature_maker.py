"""Runs the loops of either version of the item features, on one thread or several."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..utils.arrays import Array
from .compiling import bound
from .features import FEATURE_NAMES, SKIP, workspace, write_features
from .further_features import FURTHER, further_workspace, write_further
from .stack import InstanceStack
from .threads import share_out, thread_count

# Saved models depend on a version's exact features, and record its number.
FEATURE_VERSIONS: dict[int, tuple[str, ...]] = {
    1: FEATURE_NAMES,
    2: FEATURE_NAMES + FURTHER._fields,
}
Loop = Callable[[Array, Array, Array], None]


def features_version(count: int) -> int:
    """The version that has this many features, or 0."""
    return next((version for version, names in FEATURE_VERSIONS.items() if len(names) == count), 0)


class FeatureMaker:
    """Computes `item_features` for realizations of the instances in a stack. See `thread_count` for `threads`.

    Attributes:
        value_scales: by slot, a rough scale for the instance's returns, once it has been observed.
    """

    def __init__(self, stack: InstanceStack, threads: int | None = 1, version: int = 1) -> None:
        self._stack, self._threads, self.version, count = stack, threads, version, len(stack.slots)
        first_plans, first_hopes = np.zeros((2, count))
        self._by_slot = np.zeros((count, stack.n_items)), first_plans, np.zeros(count, np.int64)
        self._further_by_slot = first_hopes, np.zeros(count, np.int64)
        self.value_scales = first_plans if version == 1 else first_hopes
        self._bound: list[Loop] = []
        self._bound_at = -1

    def __call__(self, states: Array, slots: Array | None = None) -> Array:
        """(m, n) realizations of the instances in `slots` (by default a slot each, or the only one) → (m, n, F)."""
        features = self._blank(states)
        self._write(states, self._stack.slots_of(len(states), slots), features)
        return features

    def around(self, states: Array, changing: Array, change: Callable[[], None]) -> Array:
        """The features of every slot after `change`, which may alter the rows that (m,) `changing` marks.

        Other threads get on with the other rows meanwhile.
        """
        features, slots = self._blank(states), np.arange(len(states))
        self._write(states, np.where(changing, SKIP, slots), features, change)
        self._write(states, np.where(changing, slots, SKIP), features, busy=changing.mean())
        return features

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_bound": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"version": 1, **state})  # earlier releases' pickles lack it

    def _blank(self, states: Array) -> Array:
        return np.empty((*states.shape, len(FEATURE_VERSIONS[self.version])), np.float32)

    def _write(
        self,
        states: Array,
        slots: Array,
        out: Array,
        first: Callable[[], None] | None = None,
        busy: float = 1.0,
    ) -> None:
        stack, threads = self._stack, 1
        arguments = np.array(states, np.int16, order="C"), slots, out
        if self._bound_at != stack.layout:
            self._bound, self._bound_at = [], stack.layout
        if (
            self._threads != 1 and stack.is_compiled and self._bound
        ):  # threads must not race to prime a shared slot
            threads = thread_count(
                self._threads, busy * len(states) * stack.seconds_per_pass() * self.version
            )
        while len(self._bound) < threads:
            self._bound.append(self._loop(*arguments))

        def write(loop: Loop, rows: slice) -> None:
            loop(*(array[rows] for array in arguments))

        if threads == 1 and first is None:
            self._bound[0](*arguments)
        else:
            share_out(len(states), [partial(write, loop) for loop in self._bound[:threads]], first)

    def _loop(self, states: Array, slots: Array, out: Array) -> Loop:
        """With a workspace of its own. The arguments are samples of those that it will get."""
        stack, flat = self._stack, out.reshape(len(states), -1)
        basic = bound(
            write_features,
            stack.problems(),
            workspace(stack, *self._by_slot),
            rest=(states, slots, flat),
        )
        if self.version == 1:
            return lambda states, slots, out: basic(states, slots, out.reshape(len(states), -1))
        work = further_workspace(stack, *self._further_by_slot)
        further = bound(write_further, stack.problems(), work, rest=(states, slots, out, out))

        def both(states: Array, slots: Array, out: Array) -> None:
            first = np.empty((*states.shape, len(FEATURE_NAMES)), np.float32)
            basic(states, slots, first.reshape(len(states), -1))
            further(states, slots, first, out)

        return both
