"""The raw entries of a batch of running episodes. A step writes only what has changed in them."""

from collections.abc import Sequence

import numpy as np

from ..runtime.episode_batch import EpisodeBatch
from ..runtime.stacked_episodes import NEW, UNCHANGED, StackedEpisodes
from ..runtime.threads import Worker, share_rows
from ..utils.arrays import read_only
from .layout import Observation
from .markov import MarkovBuilder
from .raw import RawBuilder

SECONDS_PER_COPIED_BYTE = 5e-11


class KeptEntries:
    """Keeps the entries from step to step.

    Args:
        builders: Those that write the entries.
        episodes: The batch.
        threads: The most threads to use, or None for the default.
    """

    def __init__(
        self,
        builders: Sequence[RawBuilder | MarkovBuilder],
        episodes: EpisodeBatch,
        threads: int | None,
    ) -> None:
        self._builders = builders
        self._episodes = episodes
        self._threads = threads
        self._entries: Observation = {}
        for builder in builders:
            self._entries |= builder.new_entries(episodes.count)
        self._views = {name: read_only(entry.view()) for name, entry in self._entries.items()}
        n_bytes = sum(entry.nbytes for entry in self._entries.values())
        self._seconds_to_copy = SECONDS_PER_COPIED_BYTE * n_bytes
        self._writers: list[Worker] = []
        self._bound_to: StackedEpisodes | None = None
        episodes.stacked.changes[:] = NEW

    def current(self, copy: bool) -> Observation:
        """Bring the entries up to date, and return fresh arrays, or else read-only views."""
        problems = self._episodes.problems
        stacked = self._episodes.stacked
        if stacked is not self._bound_to:
            self._writers = [builder.writer(stacked, self._entries) for builder in self._builders]
            self._bound_to = stacked
        for builder in self._builders:
            builder.prepare(stacked, self._entries)

        seconds = self._episodes.count * problems.seconds_per_update()
        copies = {}
        if copy:
            copies = {name: np.empty_like(entry) for name, entry in self._entries.items()}
            seconds += self._seconds_to_copy

        def write_rows(rows: slice) -> None:
            for write in self._writers:
                write(rows)
            for name, fresh in copies.items():
                fresh[rows] = self._entries[name][rows]

        threads = self._threads if problems.is_compilable else 1
        share_rows(self._episodes.count, write_rows, threads, seconds)
        stacked.changes.fill(UNCHANGED)
        return copies if copy else self._views
