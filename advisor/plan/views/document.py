"""A plan as plain data, for JSON."""

from dataclasses import asdict
from typing import Any

from ..figures import Figure, Node, PlanFigures


def as_document(plan: PlanFigures) -> dict[str, Any]:
    """Return what docs/plan.md describes."""
    return {
        "checksum": plan.instance.checksum,
        "agent": plan.agent,
        "seed": plan.seed,
        "one_draw": plan.is_one_draw,
        "seen": [list(pick) for pick in plan.seen],
        "without": list(plan.without),
        "result_so_far": plan.result_so_far,
        "budget_left": plan.budget_left,
        "overflowed": plan.overflowed,
        "pick": plan.tree.pick,
        "expected": plan.expected.value,
        "interval": _figure(plan.expected)["interval"],
        "exact": plan.expected.is_exact,
        "episodes": plan.episodes,
        "optimum": plan.optimum,
        "range": [plan.distribution[0][0], plan.distribution[-1][0]],
        "loss_chance": _figure(plan.loss_chance),
        "overflow_chance": _figure(plan.overflow_chance),
        "expected_cost": _figure(plan.expected_cost),
        "pick_chances": dict(plan.pick_chances),
        "alternatives": [
            {"pick": other.pick, "expected": _figure(other.expected), "loss": _figure(other.loss)}
            for other in plan.alternatives
        ],
        "budgets": [
            {"budget": point.budget, "expected": _figure(point.expected)} for point in plan.budgets
        ],
        "sensitivities": [
            asdict(sensitivity) | {"states": list(sensitivity.states)}
            for sensitivity in plan.sensitivities
        ],
        "methods": {
            part: {
                "optimal": method.is_optimal,
                "episodes": method.episodes,
                "left_out": method.left_out,
            }
            for part, method in plan.methods.items()
        },
        "distribution": [list(pair) for pair in plan.distribution],
        "cut_chance": float(plan.tree.cut_chance()),
        "tree": _node(plan.tree),
    }


def _figure(figure: Figure) -> dict[str, Any]:
    interval = None if figure.interval is None else list(figure.interval)
    return {"value": figure.value, "exact": figure.is_exact, "interval": interval}


def _node(node: Node) -> dict[str, Any]:
    outcomes = []
    for outcome in node.outcomes:
        following = None if outcome.next is None else _node(outcome.next)
        outcomes.append(vars(outcome) | {"next": following})
    return {"pick": node.pick, "outcomes": outcomes}
