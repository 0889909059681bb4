"""The one place where an observation is put together."""

from functools import cached_property

from ..runtime.episode_batch import EpisodeBatch
from ..runtime.problem_batch import ProblemBatch
from ..utils.arrays import Array
from ..utils.pickling import OwnsItsArrays
from .features.builder import FeatureBuilder
from .layout import FEATURES, Layout, Observation
from .markov import MarkovBuilder
from .markov_layout import MarkovSizes
from .raw import RawBuilder


def basic_entries(states: Array, budget_share: Array, action_mask: Array) -> Observation:
    """Return copies of the entries that every observation has, for one episode or for a batch."""
    return {
        "states": states.copy(),
        "budget_left": budget_share.copy(),
        "action_mask": action_mask.copy(),
    }


class ObservationBuilder(OwnsItsArrays):
    """Builds observations of the problems in a batch. Every array that it returns is fresh.

    Args:
        problems: The batch, padded to the layout's sizes.
        layout: Which entries to build.
        threads: The most threads for the features, or None for the default.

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

    @cached_property
    def raw(self) -> RawBuilder:
        """The builder of the layout's raw entries."""
        return RawBuilder(self.problems, self.layout.raw, self.layout.width)

    @cached_property
    def markov(self) -> MarkovBuilder:
        """The builder of the further entries of `raw="all"`."""
        return MarkovBuilder(self.problems, self.layout.markov or MarkovSizes())

    def observe(
        self, episodes: EpisodeBatch, rows: Array | None = None, features: Array | None = None
    ) -> Observation:
        """Return the batched observation of some episodes.

        Args:
            episodes: Episodes of this builder's problems.
            rows: The (m,) numbers of those to observe; by default all.
            features: Their item features, if those have been computed already.
        """
        chosen = slice(None) if rows is None else rows
        observation = basic_entries(
            episodes.states[chosen], episodes.budget_shares[chosen], episodes.masks[chosen]
        )
        if self.is_basic:
            return observation
        self.add_optional_entries(observation, rows, features)
        if self.layout.features and self.problems.can_overflow:
            # An overflow leaves no trace in `states`, but no item is legal after it.
            observation[FEATURES][episodes.progress["overflowed"][chosen]] = 0
        return observation

    def add_optional_entries(
        self, observation: Observation, rows: Array | None = None, features: Array | None = None
    ) -> None:
        """Add the layout's other entries to a batch of basic ones. See `observe` for the rest."""
        states = observation["states"]
        if self.layout.features:
            observation[FEATURES] = self.features(states, rows) if features is None else features
        if self.layout.raw:
            observation.update(self.raw(states, rows))
        if self.layout.markov is not None:
            observation.update(self.markov(states, rows))
