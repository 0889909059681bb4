"""Runs the loop of the item features, on one thread or several."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ...jit import bind
from ...runtime.episode_batch import EpisodeBatch
from ...runtime.problem_batch import ProblemArrays, ProblemBatch
from ...runtime.stacked_episodes import Rebuilder, StackedEpisodes
from ...runtime.threads import run_together, thread_count
from ...utils.arrays import Array
from . import FEATURE_VERSIONS
from .loop import InitialValues, Job, new_workspaces, write_features


class FeatureBuilder:
    """Computes `item_features` for episodes of the problems in a batch.

    Args:
        problems: The batch.
        threads: The most threads to use, or None for the default.
        version: Of the features.
    """

    def __init__(self, problems: ProblemBatch, threads: int | None = 1, version: int = 1) -> None:
        self.version = version
        self._problems = problems
        self._threads = threads
        self._shape = (problems.n_items, len(FEATURE_VERSIONS[version]))
        count = len(problems.slots)
        self._initial = InitialValues(
            gains=np.zeros((count, problems.n_items)),
            plan_gains=np.zeros(count),
            hopes=np.zeros(count),
            load_ids=np.zeros(count, np.int64),
        )
        self._rebuilder = Rebuilder(problems)
        self._loops: list[Callable[[Job], None]] = []  # one for each thread
        self._bound_at = -1

    def __call__(self, states: Array, rows: Array | None = None) -> Array:
        """Return (m, n, F) features for (m, n) realizations of these rows' problems, or of all."""
        episodes, returns = self._rebuilder(states, rows)
        features = np.empty((len(states), *self._shape), np.float32)
        self._write(episodes, returns, np.arange(len(states)), features)
        return features

    def of_episodes(self, episodes: EpisodeBatch, rows: Array | None = None) -> Array:
        """Return the features of running episodes: of those with these numbers, or of all.

        Their beliefs and summaries are up to date, so no pick has to be made again.
        """
        features = np.empty((episodes.count, *self._shape), np.float32)
        wanted = np.arange(episodes.count) if rows is None else rows
        self._write(episodes.stacked, episodes.returns(), wanted, features)
        return features if rows is None else features[rows]

    def after_restarts(self, episodes: EpisodeBatch, chosen: Array) -> Array:
        """Restart the episodes that the (m,) `chosen` marks, and return the features of all.

        While new instances are drawn, other threads get on with the other episodes.
        """
        features = np.empty((episodes.count, *self._shape), np.float32)
        restart = partial(episodes.restart, chosen)
        self._write(episodes.stacked, episodes.returns(), (~chosen).nonzero()[0], features, restart)
        self._write(episodes.stacked, episodes.returns(), chosen.nonzero()[0], features)
        return features

    def return_scales(self) -> Array:
        """Return a rough estimate of each slot's return, made from the prior before any pick.

        It leaves out prerequisites and group limits, or it would be 0 where rewards come late.
        """
        builder = self if self._problems.restrictions is None else self._unrestricted
        return builder._initial_return_scales()  # noqa: SLF001  (own class)

    @cached_property
    def _unrestricted(self) -> "FeatureBuilder":
        return _UnrestrictedFeatureBuilder(self._problems, version=self.version)

    def _problem_arrays(self) -> ProblemArrays:
        return self._problems.arrays()

    def _initial_return_scales(self) -> Array:
        initial = self._initial
        (new_slots,) = (initial.load_ids != self._problems.slots["load_id"]).nonzero()
        if len(new_slots):
            self(np.zeros((len(new_slots), self._problems.n_items), np.int16), new_slots)
        return (initial.plan_gains if self.version == 1 else initial.hopes).copy()

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return FeatureBuilder, (self._problems, self._threads, self.version)  # all else is scratch

    def _write(
        self,
        episodes: StackedEpisodes,
        returns: Array,
        rows: Array,
        out: Array,
        meanwhile: Callable[[], None] | None = None,
    ) -> None:
        problems = self._problems
        flat_out = out.reshape(len(out), self._shape[0] * self._shape[1])
        job = Job(episodes, returns, rows, np.zeros(1, np.int64), flat_out)
        if self._bound_at != problems.reallocations:
            self._loops = []
            self._bound_at = problems.reallocations
        threads = 1
        # The first call has one thread, so no two race to write a shared slot's initial values.
        if self._threads != 1 and problems.is_compilable and self._loops:
            seconds = len(rows) * problems.seconds_per_pass() * self.version
            threads = thread_count(self._threads, seconds)
        while len(self._loops) < threads:
            workspaces = new_workspaces(problems, self.version)
            arrays = self._problem_arrays()
            loop = bind(write_features, arrays, *workspaces, self._initial, example=(job,))
            self._loops.append(loop)

        if threads == 1 and meanwhile is None:
            self._loops[0](job)
        else:
            run_together([partial(loop, job) for loop in self._loops[:threads]], meanwhile)


class _UnrestrictedFeatureBuilder(FeatureBuilder):
    """Computes the features that the problems would have without their restrictions."""

    def _problem_arrays(self) -> ProblemArrays:
        return self._problems.arrays()._replace(restrictions=None)
