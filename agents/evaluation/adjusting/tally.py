"""What adjusting finds in the episodes of one task. Every field is a number, a text or an array."""

from dataclasses import dataclass, field

import numpy as np

from cssmp_env.utils.arrays import Array

from ..records import Method
from ..regret import KINDS

# Two sums over an episode's picks, each of mean 0: of the whole surprises, and of the surprises in
# the picks' own rewards.
N_CONTROLS = 2

# A decision with regret. Its actions are items, or n to stop, or n + 1 for an illegal one.
MISTAKE = np.dtype(
    [("action", np.int64), ("best", np.int64), ("regret", np.float64), ("count", np.int64)]
)


@dataclass
class Tally:
    """The adjusted returns of m episodes, and whatever else their guess tells.

    Attributes:
        method: The kind of guess.
        returns: (m,) the adjusted returns.
        controls: (m, N_CONTROLS) with rollouts, the sums that `weights.py` can weight anew.
        control_variances: (m, N_CONTROLS) their variances, by the beliefs before the picks.
        covers_every_outcome: With the optimal values, whether the episodes leave no way of losing
            untried: they followed every state of their picks after which a decision is left.
        optimum: The optimal expected return, or NaN if the regrets are not known.
        regret_table: (steps, kinds) the regret, summed over the episodes.
        mistakes: (k,) `MISTAKE` records.
        situations: (k, n) the realization in which each was made.
    """

    method: Method
    returns: Array
    controls: Array = field(default_factory=lambda: np.zeros((0, N_CONTROLS)))
    control_variances: Array = field(default_factory=lambda: np.zeros((0, N_CONTROLS)))
    covers_every_outcome: bool = False
    optimum: float = np.nan
    regret_table: Array = field(default_factory=lambda: np.zeros((0, len(KINDS))))
    mistakes: Array = field(default_factory=lambda: np.zeros(0, MISTAKE))
    situations: Array = field(default_factory=lambda: np.zeros((0, 0), np.int16))
