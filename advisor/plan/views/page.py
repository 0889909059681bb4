"""A plan as one HTML file. It loads nothing, and needs its script only for two buttons."""

import base64
import hashlib
import math
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np

from cssmp_env import Instance, Linear
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import listed

from ...notation import in_users_units, isolated, percent
from ..figures import PlanFigures
from ..sensitivity import payoff_table
from .charts import budget_chart, gauge, histogram, loss_bars
from .wording import Wording

# These keep the file small enough to mail.
MAX_SHOWN_BRANCHES = 4000
MAX_SHOWN_ITEMS = 300
MAX_SHOWN_ROWS = 3000
MAX_PRINTED_ROWS = 60  # a tree or a table up to this size is printed whole, even if it is closed


def as_page(plan: PlanFigures, title: str) -> str:
    """Return the page."""
    folder = Path(__file__).parent
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folder),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    script = (folder / "page.js").read_text("utf-8")
    words = Wording(plan)
    environment.filters |= {"percent": percent, "expected": words.scale.expected}
    items = _item_inputs(plan, words)
    n_branches = sum(len(node.outcomes) for node in plan.tree.nodes())
    page = environment.get_template("page.html").render(
        title=isolated(title),
        plan=plan,
        words=words,
        agent=isolated(plan.agent),
        version=version("cssmp"),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        most_rank=max(MAX_SHOWN_BRANCHES, plan.tree.rank),
        prints_whole_tree=n_branches <= MAX_PRINTED_ROWS,
        histogram=histogram(plan),
        alternatives=list(zip(plan.alternatives, loss_bars(plan.alternatives), strict=True)),
        chart=budget_chart(plan),
        decisive=[(s, gauge(s)) for s in plan.sensitivities if math.isfinite(s.room)],
        rules=_rules(plan.instance, words),
        items=items,
        has_payoffs=_shown_payoffs(plan.instance) is not None,
        prints_all_items=sum(len(item.rows) for item in items) <= MAX_PRINTED_ROWS,
    )
    # A browser may end a line between a minus and any currency but the dollar.
    currency = plan.instance.money.value_currency
    if currency in ("", "$"):
        return page
    return page.replace(f"-{currency}", f"-\N{WORD JOINER}{currency}")


class ItemInputs(NamedTuple):
    """One item's part of the table of estimates, with which the page ends.

    Attributes:
        name: The item's name.
        notes: What the plan does with it, and its prerequisites.
        rows: For each possible state, its name, probability, cost, and payoff if that is a number.
    """

    name: str
    notes: list[str]
    rows: list[list[str]]


def _item_inputs(plan: PlanFigures, words: Wording) -> list[ItemInputs]:
    """Return the items in their order. Of very many, those that the plan picks most are kept."""
    instance = plan.instance
    names = [instance.item_name(item) for item in range(instance.n_items)]
    pick_chances = np.array([plan.pick_chances.get(name, 0.0) for name in names])
    n_kept = min(MAX_SHOWN_ITEMS, MAX_SHOWN_ROWS // instance.n_states)
    kept = np.sort(np.argsort(-pick_chances, kind="stable")[:n_kept])
    payoffs = _shown_payoffs(instance)

    items = []
    for item in kept.tolist():
        rows = []
        for column in np.flatnonzero(instance.probabilities[item]).tolist():
            cost = in_users_units(instance, instance.costs[item, column])
            row = [
                isolated(instance.state_name(item, column + 1)),
                percent(instance.probabilities[item, column]),
                words.cost(cost),
            ]
            if payoffs is not None:
                row.append(words.scale.given(payoffs[item, column]))
            rows.append(row)
        notes = [_use_of(plan, names[item]), *_prerequisites(instance, item, words)]
        items.append(ItemInputs(words.item(names[item]), notes, rows))
    return items


def _shown_payoffs(instance: Instance) -> Array | None:
    """Return the (n, B) payoffs, unless the states' names have them, as those of a run log do."""
    return payoff_table(instance) if instance.run_log is None else None


def _rules(instance: Instance, words: Wording) -> list[str]:
    """Return sentences on the rules that hold beyond the table."""
    if instance.overflow == "forbid":
        sentences = ["An item is picked only while its highest cost fits, so no pick overflows."]
    else:
        sentences = [
            "An item may be tried while its lowest cost fits. If it then costs more than is left, "
            "it overflows: it pays nothing, and the budget is gone."
        ]
    if instance.money.costs_subtracted:
        sentences.append("Payoffs add up, and each pick's cost is taken off.")
    elif isinstance(instance.objective, Linear):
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
    for members, at_most in instance.group_limits[:MAX_SHOWN_ITEMS]:
        names = [words.item(instance.item_name(item)) for item in members]
        sentences.append(f"At most {at_most} of these: {listed(names, most=20)}.")
    return sentences


def _use_of(plan: PlanFigures, name: str) -> str:
    if name in dict(plan.seen):
        return "picked already"
    if name in plan.without:
        return "not to be had"
    cases = "cases" if plan.episodes is None else "samples"
    if name not in plan.pick_chances:
        return "never picked" if plan.episodes is None else "picked in no sample"
    return f"picked in {percent(plan.pick_chances[name])} of {cases}"


def _prerequisites(instance: Instance, item: int, words: Wording) -> list[str]:
    phrases = []
    for later, earlier, states in instance.prerequisites:
        if later != item:
            continue
        phrase = f"requires {words.item(instance.item_name(earlier))}"
        if states is not None:
            names = [words.state(instance.state_name(earlier, s)) for s in states]
            phrase += f": {listed(names, 'or')}"
        phrases.append(phrase)
    return phrases
