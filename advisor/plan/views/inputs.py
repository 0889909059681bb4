"""The estimates and rules that a plan rests on, for the last part of its page."""

from typing import NamedTuple

import numpy as np

from cssmp_env import Instance, Linear

from ..estimates import payoff_table
from ..figures import PlanFigures
from . import notation

MOST_ITEMS = 300
MOST_ROWS = 3000


class ItemInputs(NamedTuple):
    """One item's part of the table.

    Attributes:
        name: The item's name.
        notes: What the plan does with it, and its prerequisites.
        rows: For each possible state, its name, probability, cost, and payoff if that is a number.
    """

    name: str
    notes: list[str]
    rows: list[list[str]]


def item_inputs(plan: PlanFigures) -> list[ItemInputs]:
    """Return the items in their order. Of very many, those that the plan picks most are kept."""
    instance = plan.instance
    names = [instance.item_name(item) for item in range(instance.n_items)]
    pick_chances = np.array([plan.pick_chances.get(name, 0.0) for name in names])
    n_kept = min(MOST_ITEMS, MOST_ROWS // instance.n_states)
    kept = np.sort(np.argsort(-pick_chances, kind="stable")[:n_kept])
    payoffs = payoff_table(instance)

    items = []
    for item in kept.tolist():
        rows = []
        for column in np.flatnonzero(instance.probabilities[item]).tolist():
            cost = instance.costs[item, column] / 10**instance.cost_decimals
            row = [
                notation.text(instance.state_name(item, column + 1)),
                notation.percent(instance.probabilities[item, column]),
                notation.cost(instance, cost),
            ]
            if payoffs is not None:
                row.append(notation.given_amount(payoffs[item, column]))
            rows.append(row)
        notes = [_use_of(plan, names[item]), *_prerequisites(instance, item)]
        items.append(ItemInputs(notation.item(instance, names[item]), notes, rows))
    return items


def rules(instance: Instance) -> list[str]:
    """Return sentences on the rules that hold beyond the table."""
    if instance.overflow == "forbid":
        sentences = ["An item is picked only while its highest cost fits, so no pick overflows."]
    else:
        sentences = [
            "An item may be tried while its lowest cost fits. If it then costs more than is left, "
            "it overflows: it pays nothing, and the budget is gone."
        ]
    if isinstance(instance.objective, Linear):
        sentences.append("Payoffs add up.")
    elif payoff_table(instance) is not None:
        sentences.append("Only the best payoff counts.")
    else:
        sentences.append("What an item pays depends on the picks before it.")
    if instance.scenario_weights is not None:
        sentences.append(
            "Outcomes tell of each other. The table has the chances before any pick, and the tree "
            "has those given the outcomes so far."
        )
    for members, at_most in instance.group_limits[:MOST_ITEMS]:
        names = [notation.item(instance, instance.item_name(item)) for item in members]
        sentences.append(f"At most {at_most} of these: {notation.listed(names, most=20)}.")
    return sentences


def _use_of(plan: PlanFigures, name: str) -> str:
    if name in dict(plan.seen):
        return "picked already"
    if name in plan.without:
        return "not to be had"
    cases = "cases" if plan.episodes is None else "samples"
    if name not in plan.pick_chances:
        return "never picked" if plan.episodes is None else "picked in no sample"
    return f"picked in {notation.percent(plan.pick_chances[name])} of {cases}"


def _prerequisites(instance: Instance, item: int) -> list[str]:
    phrases = []
    for later, earlier, states in instance.prerequisites:
        if later != item:
            continue
        phrase = f"requires {notation.item(instance, instance.item_name(earlier))}"
        if states is not None:
            names = [notation.state(instance, instance.state_name(earlier, s)) for s in states]
            phrase += f": {notation.listed(names, 'or')}"
        phrases.append(phrase)
    return phrases
