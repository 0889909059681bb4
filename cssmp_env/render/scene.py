"""What a rendered frame shows: the picks so far, what is still legal, what has been shut out, and the belief."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..instance import Instance
from ..utils.arrays import Array
from ..utils.text import printable

MOST_NAMES, MOST_BELIEFS, MOST_STATES = 12, 5, 6


class Pick(NamedTuple):
    name: str
    state: int  # 0 for an overflow
    state_name: str
    cost: int
    gain: float


class Scene:
    """A realization, with its picks in the given order, and then the item that overflowed, if one did."""

    def __init__(
        self, instance: Instance, states: Array, order: Sequence[int], overflowed: int | None = None
    ) -> None:
        self.instance, self.picks, states = instance, [], states[: instance.n_items]
        summary, self.overflowed = instance.objective.start(), overflowed
        for item in order:
            state = int(states[item])
            name, state_name = (
                printable(instance.item_name(item)),
                printable(instance.state_name(item, state)),
            )
            gain = instance.objective.add(summary, item, state)
            self.picks.append(
                Pick(name, state, state_name, int(instance.costs[item, state - 1]), gain)
            )
        self.is_picked, self.is_legal = states > 0, instance.legal(states) & (overflowed is None)
        if overflowed is not None:
            left, self.is_picked[overflowed] = (
                instance.budget - sum(pick.cost for pick in self.picks),
                True,
            )
            self.picks.append(
                Pick(printable(instance.item_name(overflowed)), 0, "overflow", left, 0.0)
            )
        self.is_shut_out, self.belief = ~self.is_picked & ~self.is_legal, instance.belief(states)
        self.spent = sum(pick.cost for pick in self.picks)
        self.value = instance.objective.empty_value() + sum(pick.gain for pick in self.picks)
        self.spending = (
            f"{instance.format_cost(self.spent)} of {instance.format_cost(instance.budget)} spent"
        )


def as_text(scene: Scene) -> str:
    instance, filled = scene.instance, round(30 * scene.spent / max(scene.instance.budget, 1))
    lines = [f"budget [{'#' * filled}{'.' * (30 - filled)}] {scene.spending}"]
    for pick in scene.picks:
        cost = instance.format_cost(pick.cost)
        result = f"state {pick.state_name}" if pick.state else "overflowed"
        lines.append(f"  item {pick.name}: {result}, cost {cost}, gain {pick.gain:.4g}")
    for title, chosen in (("still legal", scene.is_legal), ("shut out", scene.is_shut_out)):
        lines.append(
            f"{title}: {_listed([*map(instance.item_name, np.flatnonzero(chosen).tolist())], MOST_NAMES)}"
        )
    unsure = np.flatnonzero(scene.is_legal & (np.count_nonzero(instance.probabilities, axis=1) > 1))
    moved = np.abs(scene.belief - instance.probabilities).sum(axis=1).round(9)
    kind = "" if instance.state_names else "state "
    if len(unsure):
        which = (
            "legal items that the picks have changed most"
            if moved[unsure].any()
            else "first legal items"
        )
        lines.append("belief" + f", for the {which}" * (len(unsure) > MOST_BELIEFS) + ":")
    for item in unsure[np.argsort(-moved[unsure], kind="stable")[:MOST_BELIEFS]].tolist():
        states = np.flatnonzero(instance.probabilities[item]).tolist()
        chances = [
            f"{scene.belief[item, at]:.0%} {kind}{instance.state_name(item, at + 1)}"
            for at in states
        ]
        lines.append(f"  {printable(instance.item_name(item))}: {_listed(chances, MOST_STATES)}")
    return "\n".join([*lines, f"value {scene.value:.6g}", ""])


def _listed(texts: list[str], most: int) -> str:
    return (
        printable(", ".join(texts[:most]))
        + f" and {len(texts) - most:,} more" * (len(texts) > most)
        or "none"
    )
