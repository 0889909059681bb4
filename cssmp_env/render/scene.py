"""What a rendered frame shows, and its form as text: the picks, the legal items and the belief."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..instance import Instance
from ..reasons import locked_items
from ..utils.arrays import Array
from ..utils.text import printable


class ShownPick(NamedTuple):
    """One pick and its outcome. Its names are safe to print."""

    name: str
    state: int  # 0 for an overflow
    state_name: str
    cost: int
    gain: float

    @property
    def is_overflow(self) -> bool:
        """Whether the pick cost more than the remaining budget, and so paid nothing."""
        return self.state == 0


class Scene:
    """An episode so far, in the form that the text and the image both draw on.

    Args:
        instance: The instance, with n items and B states.
        states: The realization. It may be padded beyond n entries.
        order: The picked items, in the order in which to show them.
        overflowed: The item whose cost overflowed the budget and ended the episode, if one did.

    Attributes:
        picks: The picks in that order, and last the one that overflowed.
        is_picked: (n,) Which items have been picked.
        is_legal: (n,) Which items may be picked next.
        is_locked: (n,) Which items wait for a prerequisite that can still be met.
        is_shut_out: (n,) Which items are none of these.
        belief: (n, B) Each item's probability of each state.
        spent: The cost so far.
        value: The objective's value so far.
    """

    def __init__(
        self, instance: Instance, states: Array, order: Sequence[int], overflowed: int | None = None
    ) -> None:
        states = states[: instance.n_items]
        self.instance = instance
        self.overflowed = overflowed
        self.picks = _replay(instance, states, order)
        self.is_picked = states > 0
        self.is_legal = instance.legal(states)
        self.is_locked = locked_items(instance, states)
        if overflowed is not None:
            self._add_overflow(overflowed)
        self.is_shut_out = ~(self.is_picked | self.is_legal | self.is_locked)
        self.belief = instance.belief(states)
        self.spent = sum(pick.cost for pick in self.picks)
        self.value = instance.objective.empty_value() + sum(pick.gain for pick in self.picks)

    def describe_spending(self) -> str:
        """Return a caption such as "7 of 10 spent"."""
        spent = self.instance.format_cost(self.spent)
        budget = self.instance.format_cost(self.instance.budget)
        return f"{spent} of {budget} spent"

    def _add_overflow(self, item: int) -> None:
        """Show the item as a pick that uses up the remaining budget and gains nothing."""
        remaining_budget = self.instance.budget - sum(pick.cost for pick in self.picks)
        name = printable(self.instance.item_name(item))
        pick = ShownPick(name=name, state=0, state_name="overflow", cost=remaining_budget, gain=0.0)
        self.picks.append(pick)
        self.is_picked[item] = True
        self.is_legal[:] = False
        self.is_locked[:] = False


def _replay(instance: Instance, states: Array, order: Sequence[int]) -> list[ShownPick]:
    """Make the picks again, in order, to find the marginal gain of each."""
    summary = instance.objective.start()
    picks = []
    for item in order:
        state = int(states[item])
        pick = ShownPick(
            name=printable(instance.item_name(item)),
            state=state,
            state_name=printable(instance.state_name(item, state)),
            cost=int(instance.costs[item, state - 1]),
            gain=instance.objective.add(summary, item, state),
        )
        picks.append(pick)
    return picks


def as_text(scene: Scene) -> str:
    """Return the scene as lines of text, each ending in a line feed."""
    instance = scene.instance
    bar_width = 30
    bar = "#" * round(bar_width * scene.spent / max(instance.budget, 1))
    lines = [f"budget [{bar.ljust(bar_width, '.')}] {scene.describe_spending()}"]
    for pick in scene.picks:
        outcome = "overflowed" if pick.is_overflow else f"state {pick.state_name}"
        cost = instance.format_cost(pick.cost)
        lines.append(f"  item {pick.name}: {outcome}, cost {cost}, gain {pick.gain:.4g}")
    lines.append(f"still legal: {_item_names(scene, scene.is_legal)}")
    if instance.prerequisites:
        lines.append(f"locked: {_item_names(scene, scene.is_locked)}")
    lines.append(f"shut out: {_item_names(scene, scene.is_shut_out)}")
    lines += _belief_lines(scene)
    lines.append(f"value {scene.value:.6g}")
    return "\n".join(lines) + "\n"


def _item_names(scene: Scene, is_included: Array) -> str:
    items = np.flatnonzero(is_included).tolist()
    names = [scene.instance.item_name(item) for item in items]
    return _listed(names, limit=12)


def _belief_lines(scene: Scene) -> list[str]:
    """Describe the belief about the legal, uncertain items, those that changed most first."""
    prior = scene.instance.probabilities
    is_uncertain = np.count_nonzero(prior, axis=1) > 1
    items = np.flatnonzero(scene.is_legal & is_uncertain)
    if len(items) == 0:
        return []
    changes = np.abs(scene.belief - prior).sum(axis=1)[items]
    changes = changes.round(9)  # anything smaller is a rounding error

    most_listed = 5
    if len(items) <= most_listed:
        lines = ["belief:"]
    elif changes.any():
        lines = ["belief, for the legal items that the picks have changed most:"]
    else:
        lines = ["belief, for the first legal items:"]

    most_changed = items[np.argsort(-changes, kind="stable")[:most_listed]]
    for item in most_changed.tolist():
        name = printable(scene.instance.item_name(item))
        lines.append(f"  {name}: {_describe_belief(scene, item)}")
    return lines


def _describe_belief(scene: Scene, item: int) -> str:
    instance = scene.instance
    prefix = "" if instance.state_names else "state "
    parts = []
    for column in np.flatnonzero(instance.probabilities[item]).tolist():
        state_name = instance.state_name(item, column + 1)
        parts.append(f"{scene.belief[item, column]:.0%} {prefix}{state_name}")
    return _listed(parts, limit=6)


def _listed(texts: list[str], limit: int) -> str:
    if not texts:
        return "none"
    listed = printable(", ".join(texts[:limit]))
    if len(texts) > limit:
        listed += f" and {len(texts) - limit:,} more"
    return listed
