"""Runs the loops of either version of the item features, on one thread or several."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ...jit import bind
from ...runtime.problem_batch import ProblemArrays, ProblemBatch
from ...runtime.threads import run_in_threads, thread_count
from ...utils.arrays import Array
from . import FEATURE_VERSIONS, v1, v2
from .common import SKIP, InitialValues

# Takes (m, n) realizations and their (m,) slots, and fills in (m, n, F) features.
Loop = Callable[[Array, Array, Array], None]


class FeatureBuilder:
    """Computes `item_features` for realizations of the problems in a batch.

    Args:
        problems: The batch.
        threads: The most threads to use, or None for the default.
        version: Of the features.
    """

    def __init__(self, problems: ProblemBatch, threads: int | None = 1, version: int = 1) -> None:
        self.version = version
        self._problems = problems
        self._threads = threads
        self._n_features = len(FEATURE_VERSIONS[version])
        count = len(problems.slots)
        self._initial = {
            number: InitialValues(
                return_scales=np.zeros(count),
                gains=np.zeros((count, problems.n_items if number == 1 else 0)),
                load_ids=np.zeros(count, np.int64),
            )
            for number in range(1, version + 1)
        }
        self._loops: list[Loop] = []  # one for each thread
        self._bound_at = -1

    def __call__(self, states: Array, rows: Array | None = None) -> Array:
        """Return (m, n, F) features for (m, n) realizations of these rows' problems, or of all."""
        features = np.empty((*states.shape, self._n_features), np.float32)
        self._write(states, self._problems.slots_of(len(states), rows), features)
        return features

    def after_restarts(self, states: Array, chosen: Array, restart: Callable[[], None]) -> Array:
        """Call `restart`, and return the features of every slot after it.

        It may change the rows that the (m,) `chosen` marks, in `states` and in the problems. Other
        threads get on with the other rows meanwhile.
        """
        features = np.empty((*states.shape, self._n_features), np.float32)
        slots = np.arange(len(states))
        self._write(states, np.where(chosen, SKIP, slots), features, meanwhile=restart)
        self._write(states, np.where(chosen, slots, SKIP), features, share_of_rows=chosen.mean())
        return features

    def return_scales(self) -> Array:
        """Return a rough estimate of each slot's return, made from the prior before any pick.

        It leaves out prerequisites and group limits, or it would be 0 where rewards come late.
        """
        builder = self._unrestricted if self._problems.has_restrictions else self
        return builder._initial_return_scales()  # noqa: SLF001  (own class)

    @cached_property
    def _unrestricted(self) -> "FeatureBuilder":
        return _UnrestrictedFeatureBuilder(self._problems, version=self.version)

    def _problem_arrays(self) -> ProblemArrays:
        return self._problems.arrays()

    def _initial_return_scales(self) -> Array:
        initial = self._initial[self.version]
        (new_slots,) = (initial.load_ids != self._problems.slots["load_id"]).nonzero()
        if len(new_slots):
            self(np.zeros((len(new_slots), self._problems.n_items), np.int16), new_slots)
        return initial.return_scales.copy()

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return FeatureBuilder, (self._problems, self._threads, self.version)  # all else is scratch

    def _write(
        self,
        states: Array,
        slots: Array,
        out: Array,
        meanwhile: Callable[[], None] | None = None,
        share_of_rows: float = 1.0,
    ) -> None:
        problems = self._problems
        states = problems.checked_states(states)
        if self._bound_at != problems.reallocations:
            self._loops = []
            self._bound_at = problems.reallocations
        threads = 1
        # The first call has one thread, so no two race to write a shared slot's initial values.
        if self._threads != 1 and problems.is_compilable and self._loops:
            seconds = share_of_rows * len(states) * problems.seconds_per_pass() * self.version
            threads = thread_count(self._threads, seconds)
        while len(self._loops) < threads:
            self._loops.append(self._new_loop(states, slots, out))

        if threads == 1 and meanwhile is None:
            self._loops[0](states, slots, out)
            return

        def write_rows(loop: Loop, rows: slice) -> None:
            loop(states[rows], slots[rows], out[rows])

        workers = [partial(write_rows, loop) for loop in self._loops[:threads]]
        run_in_threads(len(states), workers, meanwhile)

    def _new_loop(self, states: Array, slots: Array, out: Array) -> Loop:
        """Return a loop with a workspace of its own, for arguments like these."""
        problems = self._problems
        write_v1 = bind(
            v1.write_features,
            self._problem_arrays(),
            v1.new_workspace(problems),
            self._initial[1],
            example=(states, slots, out.reshape(len(states), -1)),
        )

        def loop_v1(states: Array, slots: Array, out: Array) -> None:
            write_v1(states, slots, out.reshape(len(states), -1))

        if self.version == 1:
            return loop_v1
        write_v2 = bind(
            v2.write_features,
            self._problem_arrays(),
            v2.new_workspace(problems),
            self._initial[2],
            example=(states, slots, out, out),
        )

        def loop_v2(states: Array, slots: Array, out: Array) -> None:
            features_v1 = np.empty((*states.shape, len(FEATURE_VERSIONS[1])), np.float32)
            loop_v1(states, slots, features_v1)
            write_v2(states, slots, features_v1, out)

        return loop_v2


class _UnrestrictedFeatureBuilder(FeatureBuilder):
    """Computes the features that the problems would have without their restrictions."""

    def _problem_arrays(self) -> ProblemArrays:
        return self._problems.arrays()._replace(restrictions=None)
