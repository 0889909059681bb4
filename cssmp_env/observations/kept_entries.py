"""The raw entries of a batch of running episodes. A step writes only what has changed in them."""

from collections.abc import Sequence

from ..runtime.episode_batch import EpisodeBatch
from ..runtime.stacked_episodes import NEW, UNCHANGED, StackedEpisodes
from ..runtime.threads import Worker, share_rows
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

    Attributes:
        entries: As of the last `update`. The next one builds on them, so never hand them out.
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
        self.entries: Observation = {}
        for builder in builders:
            self.entries |= builder.new_entries(episodes.count)
        n_bytes = sum(entry.nbytes for entry in self.entries.values())
        self._seconds_to_copy = SECONDS_PER_COPIED_BYTE * n_bytes
        self._writers: list[Worker] = []
        self._bound_to: StackedEpisodes | None = None
        episodes.stacked.changes[:] = NEW

    def update(self, copy_to: Observation | None = None) -> None:
        """Bring the entries up to date, and copy them into the arrays of the same names, if any."""
        problems = self._episodes.problems
        stacked = self._episodes.stacked
        if stacked is not self._bound_to:
            self._writers = [builder.writer(stacked, self.entries) for builder in self._builders]
            self._bound_to = stacked
        for builder in self._builders:
            builder.prepare(stacked, self.entries)

        seconds = self._episodes.count * problems.seconds_per_update()
        if copy_to is not None:
            seconds += self._seconds_to_copy

        def write_rows(rows: slice) -> None:
            for write in self._writers:
                write(rows)
            if copy_to is not None:
                for name, entry in self.entries.items():
                    copy_to[name][rows] = entry[rows]

        threads = self._threads if problems.is_compilable else 1
        share_rows(self._episodes.count, write_rows, threads, seconds)
        stacked.changes.fill(UNCHANGED)
