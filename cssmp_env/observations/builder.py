"""The one place where an observation is put together."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..runtime.episode_batch import EpisodeBatch
from ..runtime.problem_batch import ProblemBatch
from ..runtime.stacked_episodes import Rebuilder
from ..utils.arrays import Array
from ..utils.pickling import OwnsItsArrays
from .features.builder import FeatureBuilder
from .kept_entries import KeptEntries
from .layout import FEATURES, Layout, Observation
from .markov import MarkovBuilder
from .raw import RawBuilder


def basic_entries(states: Array, budget_share: Array, action_mask: Array) -> Observation:
    """Return copies of the entries that every observation has, for one episode or for a batch."""
    return {
        "states": states.copy(),
        "budget_left": budget_share.copy(),
        "action_mask": action_mask.copy(),
    }


class ObservationBuilder(OwnsItsArrays):
    """Builds observations of the problems in a batch.

    It keeps the raw entries of the one batch of episodes that it observes, and at each step writes
    only what has changed in them.

    Args:
        problems: The batch, padded to the layout's sizes.
        layout: Which entries to build.
        threads: The most threads to use, or None for the default.

    Attributes:
        is_basic: Whether the layout has no entries but the basic ones.
    """

    def __init__(self, problems: ProblemBatch, layout: Layout, threads: int | None = 1) -> None:
        self.problems = problems
        self.layout = layout
        self.is_basic = not layout.features and not layout.raw and layout.markov is None
        self._threads = threads

    @cached_property
    def features(self) -> FeatureBuilder:
        """The builder of the item features, of version 1 if the layout has none."""
        return FeatureBuilder(self.problems, self._threads, version=int(self.layout.features or 1))

    def observe(
        self, episodes: EpisodeBatch, features: Array | None = None, out: Observation | None = None
    ) -> Observation:
        """Return the batched observation of the episodes. Nothing ever reads its arrays again.

        Args:
            episodes: Episodes of this builder's problems. They must be the same in every call.
            features: Their item features, if those have been computed already.
            out: An earlier result, whose arrays are to be overwritten in place of making new ones.
                The item features are always new.
        """
        if out is None:
            observation = basic_entries(episodes.states, episodes.budget_shares, episodes.masks)
        else:
            observation = out
            out["states"][:] = episodes.states
            out["budget_left"][:] = episodes.budget_shares
            out["action_mask"][:] = episodes.masks
        if self.layout.features:
            if features is None:
                features = self.features.of_episodes(episodes)
            observation[FEATURES] = features
        if self._raw_builders:
            kept = self._kept_entries(episodes)
            if out is None:
                observation |= {name: np.empty_like(one) for name, one in kept.entries.items()}
            kept.update(copy_to=observation)
        return observation

    def observe_rows(self, episodes: EpisodeBatch, rows: Array) -> Observation:
        """Return the fresh, batched observation of the episodes with these (m,) numbers."""
        states = episodes.states[rows]
        observation = basic_entries(states, episodes.budget_shares[rows], episodes.masks[rows])
        if self.layout.features:
            observation[FEATURES] = self.features.of_episodes(episodes, rows)
        if self._raw_builders:
            kept = self._kept_entries(episodes)
            kept.update()
            observation |= {name: entry[rows] for name, entry in kept.entries.items()}
        return observation

    def raw_entries(self, states: Array, names: Iterable[str] | None = None) -> Observation:
        """Return raw entries for any (m, n) realizations: all, or at least the named ones."""
        found: Observation = {}
        if not self._raw_builders:
            return found
        episodes, _ = self._rebuilder(states)
        for builder in self._raw_builders:
            if names is None or not found.keys() >= set(names):
                entries = builder.new_entries(len(states))
                builder.prepare(episodes, entries)
                builder.writer(episodes, entries)(slice(0, len(states)))
                found |= entries
        return found

    @cached_property
    def _rebuilder(self) -> Rebuilder:
        return Rebuilder(self.problems)

    @cached_property
    def _raw_builders(self) -> list[RawBuilder | MarkovBuilder]:
        builders: list[RawBuilder | MarkovBuilder] = []
        if self.layout.raw:
            builders.append(RawBuilder(self.problems, self.layout.raw, self.layout.width))
        if self.layout.markov is not None:
            builders.append(MarkovBuilder(self.problems, self.layout.markov))
        return builders

    @cached_property
    def _kept(self) -> dict[EpisodeBatch, KeptEntries]:
        """The raw entries as they were last written. A copy of the builder starts without."""
        return {}

    def _kept_entries(self, episodes: EpisodeBatch) -> KeptEntries:
        if episodes not in self._kept:
            self._kept[episodes] = KeptEntries(self._raw_builders, episodes, self._threads)
        return self._kept[episodes]
