"""Shows a `Scene` as text."""

import numpy as np

from ..utils.arrays import Array
from ..utils.text import printable
from .scene import Scene

BUDGET_BAR_WIDTH = 30
MAX_ITEMS_LISTED = 12
MAX_BELIEFS_LISTED = 5
MAX_STATES_LISTED = 6
DECIMALS_COMPARED = 9  # a smaller change of the belief is a rounding error


def as_text(scene: Scene) -> str:
    """Return the scene as lines of text, each ending in a line feed."""
    lines = [
        _budget_line(scene),
        *_pick_lines(scene),
        f"still legal: {_item_names(scene, scene.is_legal)}",
        *_locked_lines(scene),
        f"shut out: {_item_names(scene, scene.is_shut_out)}",
        *_belief_lines(scene),
        f"value {scene.value:.6g}",
    ]
    return "\n".join(lines) + "\n"


def _budget_line(scene: Scene) -> str:
    filled = round(BUDGET_BAR_WIDTH * scene.spent / max(scene.instance.budget, 1))
    bar = ("#" * filled).ljust(BUDGET_BAR_WIDTH, ".")
    return f"budget [{bar}] {scene.describe_spending()}"


def _pick_lines(scene: Scene) -> list[str]:
    lines = []
    for pick in scene.picks:
        outcome = "overflowed" if pick.is_overflow else f"state {pick.state_name}"
        cost = scene.instance.format_cost(pick.cost)
        lines.append(f"  item {pick.name}: {outcome}, cost {cost}, gain {pick.gain:.4g}")
    return lines


def _locked_lines(scene: Scene) -> list[str]:
    if not scene.instance.prerequisites:
        return []
    return [f"locked: {_item_names(scene, scene.is_locked)}"]


def _item_names(scene: Scene, is_included: Array) -> str:
    items = np.flatnonzero(is_included).tolist()
    names = [scene.instance.item_name(item) for item in items]
    return _listed(names, MAX_ITEMS_LISTED)


def _belief_lines(scene: Scene) -> list[str]:
    """Describe the belief about the legal, uncertain items, those that changed most first."""
    prior = scene.instance.probabilities
    is_uncertain = np.count_nonzero(prior, axis=1) > 1
    items = np.flatnonzero(scene.is_legal & is_uncertain)
    if len(items) == 0:
        return []
    changes = np.abs(scene.belief - prior).sum(axis=1).round(DECIMALS_COMPARED)[items]

    if len(items) <= MAX_BELIEFS_LISTED:
        lines = ["belief:"]
    elif changes.any():
        lines = ["belief, for the legal items that the picks have changed most:"]
    else:
        lines = ["belief, for the first legal items:"]

    most_changed = items[np.argsort(-changes, kind="stable")[:MAX_BELIEFS_LISTED]]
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
    return _listed(parts, MAX_STATES_LISTED)


def _listed(texts: list[str], limit: int) -> str:
    if not texts:
        return "none"
    listed = printable(", ".join(texts[:limit]))
    if len(texts) > limit:
        listed += f" and {len(texts) - limit:,} more"
    return listed
