"""The one place where an observation is put together."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..runtime.batch_arrays import NEW
from ..runtime.episode_batch import EpisodeBatch
from ..runtime.problem_batch import ProblemBatch
from ..utils.arrays import Array
from ..utils.pickling import OwnsItsArrays
from .features.builder import FeatureBuilder
from .layout import FEATURES, MARKOV_NAMES, Layout, Observation
from .raw import RawEntries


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
        if self._has_raw:
            raw = self._raw_of(episodes)
            if out is None:
                observation |= {name: np.empty_like(entry) for name, entry in raw.entries.items()}
            raw.update(episodes.arrays, self._threads, copy_to=observation)
        return observation

    def observe_rows(self, episodes: EpisodeBatch, rows: Array) -> Observation:
        """Return the fresh, batched observation of the episodes with these (m,) numbers."""
        states = episodes.states[rows]
        observation = basic_entries(states, episodes.budget_shares[rows], episodes.masks[rows])
        if self.layout.features:
            observation[FEATURES] = self.features.of_episodes(episodes, rows)
        if self._has_raw:
            raw = self._raw_of(episodes)
            raw.update(episodes.arrays, self._threads)
            observation |= {name: entry[rows] for name, entry in raw.entries.items()}
        return observation

    def raw_entries(self, states: Array, names: Iterable[str] | None = None) -> Observation:
        """Return raw entries for any (m, n) realizations: all, or at least the named ones."""
        if not self._has_raw:
            return {}
        layout = self._raw_layout
        if names is not None and set(names).isdisjoint(MARKOV_NAMES):
            layout = layout._replace(markov=None)
        episodes, _ = self.problems.episodes_after(states)
        raw = RawEntries(self.problems, layout, len(states))
        raw.update(episodes)
        return raw.entries

    @cached_property
    def _has_raw(self) -> bool:
        return bool(self.layout.raw) or self.layout.markov is not None

    @cached_property
    def _raw_layout(self) -> Layout:
        """A layout that was read off a space may not know its number of states."""
        return self.layout._replace(n_items=self.problems.n_items, n_states=self.problems.n_states)

    @cached_property
    def _kept(self) -> dict[EpisodeBatch, RawEntries]:
        """The raw entries as they were last written. A copy of the builder starts without."""
        return {}

    def _raw_of(self, episodes: EpisodeBatch) -> RawEntries:
        if episodes not in self._kept:
            self._kept[episodes] = RawEntries(self.problems, self._raw_layout, episodes.count)
            episodes.arrays.changes.fill(NEW)
        return self._kept[episodes]
