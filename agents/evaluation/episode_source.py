"""Where a run's episodes come from, and what their returns are measured against.

This package draws the hidden states from each instance's probabilities. The advisor has further
sources, which play recorded cases.
"""

from collections.abc import Callable, Sequence
from typing import Any

from cssmp_env import InputError, Instance

from ..assumptions import is_knapsack
from ..base import is_built_in
from .playing import EpisodeTask, Player
from .records import Ceiling, Withheld


class EpisodeSource:
    """Episodes whose hidden states are drawn. A subclass plays recorded cases instead.

    Args:
        episodes: The number of episodes per instance.
        digest: A digest of the recorded cases, which ties a stored run to them. None if drawn.
        warnings: Whatever qualifies a score on these episodes.
    """

    def __init__(
        self, episodes: int, digest: str | None = None, warnings: Sequence[str] = ()
    ) -> None:
        self.episodes = episodes
        self.digest = digest
        self.warnings = list(warnings)

    def parts(self, instance: Instance) -> dict[range, Instance]:
        """Return the instance that the agents are given, for each range of its episodes."""
        return {range(self.episodes): instance}

    def plays_once(self, agent: Any, instance: Instance) -> bool:
        """Return whether all episodes would be the same, so that one can stand for them."""
        return instance.is_deterministic and is_built_in(agent) and agent.deterministic

    def player_for(self, task: EpisodeTask) -> Callable[..., Player]:
        """Return what makes a task's `Player`. It is sent to a worker, so it should be small."""
        return Player

    def ceiling(self, instance: Instance, adjust: bool) -> Ceiling | Withheld:
        """Return the instance's optimum if that is quick to find, and else its upper bound.

        A run that adjusts takes the optimum from its guess, so that it is solved for only once.
        """
        # The solvers are slow to import, and a run without ceilings does not need them.
        from ..exact.bound import upper_bound
        from ..exact.optimal import is_quick_to_solve, optimal_value
        from .adjusting.guesses import ExactGuess, guess_for

        try:
            if not is_quick_to_solve(instance):
                return Ceiling(upper_bound(instance), exact=False)
            guess = guess_for(instance) if adjust else None
            # A knapsack's optimum is the exact solver's, whichever guess it has.
            if isinstance(guess, ExactGuess) and not is_knapsack(instance):
                return Ceiling(guess.optimum, exact=True)
            return Ceiling(optimal_value(instance), exact=True)
        except InputError as error:
            return Withheld(str(error))
