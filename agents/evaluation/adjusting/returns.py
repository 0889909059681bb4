"""What a guess takes and gives, and how an agent's adjusted returns on an instance are combined."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import ranked, rounded

from ..records import GuessKind
from ..regret import KINDS, MOST_MISTAKES, InstanceRegret, Kind, Mistake

# For `reweighted`. A fit is used only if it removes this share of the variance, and this many
# episodes' worth of it. Controls that are of no use seem to remove about two episodes' worth.
FEWEST_EPISODES = 6
LEAST_SHARE = 0.1
LEAST_EPISODES_WORTH = 4
RIDGE = 0.01  # keeps the weights small where the two controls are nearly the same


class Trajectory(NamedTuple):
    """What an agent did in one episode, and what it saw. This is all that adjusting may know.

    Attributes:
        picks: Each picked item in order, with the state that it revealed, even if its cost then
            overflowed.
        was_illegal: Whether an illegal action followed them, and ended the episode.
    """

    picks: tuple[tuple[int, int], ...]
    was_illegal: bool = False


@dataclass
class Adjusted:
    """The adjusted returns of m episodes, and whatever else their guess tells.

    Every field is a number, a text or an array, so that it can be stored with a run's task.

    Attributes:
        method: The kind of guess.
        returns: (m,) the adjusted returns.
        controls: (m, 2) with rollouts, two sums over each episode's picks: of the whole surprises,
            and of the surprises in the picks' own rewards.
        control_variances: (m, 2) their variances, by the beliefs before the picks.
        covers_every_outcome: With the optimal values, whether the episodes leave no way of losing
            untried: they followed every state of their picks after which a decision is left.
        optimum: The optimal expected return, or NaN if the regrets are not known.
        regret_table: (steps, kinds) the regret, summed over the episodes.
        mistakes: A record for each decision with regret: its (n,) "states", its "action", the
            "best" action, the "regret", and the "count" of its episodes. An action is an item, or n
            to stop, or n + 1 for an illegal one.
    """

    method: GuessKind
    returns: Array
    controls: Array = field(default_factory=lambda: np.zeros(0))
    control_variances: Array = field(default_factory=lambda: np.zeros(0))
    covers_every_outcome: bool = False
    optimum: float = np.nan
    regret_table: Array = field(default_factory=lambda: np.zeros(0))
    mistakes: Array = field(default_factory=lambda: np.zeros(0))


class InstanceAdjustment(NamedTuple):
    """What adjusting found in all of one agent's episodes on one instance.

    Attributes:
        returns: (episodes,) the adjusted returns.
        method: The kind of guess.
        is_certain: Whether they are all the same, and so would any other episode's be.
        regret: Where the episodes lost, or None if the instance was not solved.
    """

    returns: Array
    method: GuessKind
    is_certain: bool
    regret: InstanceRegret | None


def combine(parts: Sequence[Adjusted], instance: Instance, name: str) -> InstanceAdjustment:
    """Join the parts of one agent's episodes on a named instance, which come in their order."""
    method = parts[0].method
    returns = np.concatenate([part.returns for part in parts])
    if method == "rollouts":
        controls = np.concatenate([part.controls for part in parts])
        variances = np.concatenate([part.control_variances for part in parts])
        # The last bits mean nothing, and would take a third of the room in the shipped baselines.
        returns = rounded(reweighted(returns, controls, variances))
    is_certain = all(part.covers_every_outcome for part in parts) and bool(np.ptp(returns) == 0)
    regret = None if math.isnan(parts[0].optimum) else _regret(parts, instance, name)
    return InstanceAdjustment(returns, method, is_certain, regret)


def reweighted(returns: Array, controls: Array, variances: Array) -> Array:
    """Take out of adjusted returns whatever the controls still predict of them.

    A guess assumes good play after each pick. For an agent that wastes its budget or stops early, a
    cheap outcome is worth less than the guess says, and the full correction can add variance. So
    the adjusted returns are regressed on the controls. An episode's weights come only from the
    earlier episodes of its instance. They are then fixed before it begins, and add no bias.

    Args:
        returns: (m,) one agent's adjusted returns on one instance, in the episodes' order.
        controls: (m, k) sums that each have mean 0.
        variances: (m, k) their variances, by the beliefs in each episode.

    Returns:
        (m,) returns with the same expected value.
    """
    if len(returns) <= FEWEST_EPISODES:
        return returns
    scale = np.sqrt(variances[:FEWEST_EPISODES].max()) or 1.0
    columns = np.column_stack([(returns - returns[0]) / scale, controls / scale])

    # Entry e of each of these is about the episodes before episode e + 1.
    counts = np.arange(1, len(returns))
    sums = columns[:-1].cumsum(axis=0)
    products = (columns[:-1, :, None] * columns[:-1, None, :]).cumsum(axis=0)
    scatter = products - sums[:, :, None] * sums[:, None, :] / counts[:, None, None]
    return_scatter = scatter[:, 0, 0]
    cross_scatter = scatter[:, 1:, 0]
    control_scatter = scatter[:, 1:, 1:].copy()

    # A control may have a rare, large value that has yet to come up. Its known variance then
    # keeps its weight from being fitted to the small values alone.
    diagonal = np.arange(controls.shape[1])
    known_scatter = (variances[:-1] / scale**2).cumsum(axis=0)
    largest = np.maximum(control_scatter[:, diagonal, diagonal], known_scatter)
    control_scatter[:, diagonal, diagonal] = largest * (1 + RIDGE)

    weights = np.einsum(
        "eij,ej->ei", np.linalg.pinv(control_scatter, hermitian=True), cross_scatter
    )
    explained = (weights * cross_scatter).sum(axis=1)
    least_share = np.maximum(LEAST_SHARE, LEAST_EPISODES_WORTH / counts)
    is_used = (counts >= FEWEST_EPISODES) & (explained > least_share * return_scatter)

    corrections = np.where(is_used, (weights * controls[1:]).sum(axis=1), 0.0)
    return returns - np.append(0.0, corrections)


def _regret(parts: Sequence[Adjusted], instance: Instance, name: str) -> InstanceRegret:
    episodes = sum(len(part.returns) for part in parts)
    table = np.zeros((max(len(part.regret_table) for part in parts), len(KINDS)))
    counts: Counter[tuple[bytes, int]] = Counter()
    records = {}
    for part in parts:
        table[: len(part.regret_table)] += part.regret_table
        for record in part.mistakes:
            decision = (record["states"].tobytes(), int(record["action"]))
            counts[decision] += int(record["count"])
            records[decision] = record

    decisions = sorted(counts)
    losses = np.array([counts[decision] * records[decision]["regret"] for decision in decisions])
    costliest = [decisions[position] for position in ranked(losses)[:MOST_MISTAKES]]
    mistakes = [
        _mistake(records[decision], counts[decision] / episodes, instance, name)
        for decision in costliest
    ]
    return InstanceRegret(parts[0].optimum, (table / episodes).tolist(), mistakes)


def _mistake(record: np.void, frequency: float, instance: Instance, name: str) -> Mistake:
    def item_name(action: int) -> str | None:
        return instance.item_name(int(action)) if action < instance.n_items else None

    states = record["states"]
    seen = {
        instance.item_name(item): instance.state_name(item, int(states[item]))
        for item in np.flatnonzero(states).tolist()
    }
    return Mistake(
        instance=name,
        seen=seen,
        kind=kind_of(record["action"], instance.n_items),
        picked=item_name(record["action"]),
        best=item_name(record["best"]),
        regret=float(record["regret"]),
        frequency=frequency,
    )


def kind_of(action: int, n_items: int) -> Kind:
    """Return what kind of mistake an action of `Adjusted.mistakes` is."""
    if action < n_items:
        return "wrong item"
    return "stopped early" if action == n_items else "illegal action"
