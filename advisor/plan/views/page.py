"""A plan as one HTML file. It loads nothing, and needs its script only for two buttons."""

import base64
import hashlib
import math
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import jinja2

from ..estimates import payoff_table
from ..figures import Alternative, Limit, PlanFigures, Sensitivity
from . import notation
from .budget_chart import budget_chart
from .histogram import histogram
from .inputs import item_inputs, rules
from .wording import Wording

FOLDER = Path(__file__).parent
MOST_BRANCHES = 4000  # keeps the file small enough to mail
OPEN_BRANCHES = 14
LEAST_OPEN_CHANCE = 0.1
MOST_PRINTED_ROWS = 60  # a tree or a table up to this size is printed whole, even if it is closed


class Gauge(NamedTuple):
    """Places on an estimate's scale, in percent from the left."""

    lower: float  # where the first pick holds from
    now: float
    upper: float  # and up to


def as_page(plan: PlanFigures, title: str) -> str:
    """Return the page."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(FOLDER),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"percent": notation.percent, "figure": notation.figure}
    script = (FOLDER / "page.js").read_text("utf-8")
    items = item_inputs(plan)
    n_branches = sum(len(node.outcomes) for node in plan.tree.nodes())
    return environment.get_template("page.html").render(
        title=notation.text(title),
        plan=plan,
        words=Wording(plan),
        agent=notation.text(plan.agent),
        version=version("cssmp"),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        most_rank=max(MOST_BRANCHES, plan.tree.rank),
        open_rank=OPEN_BRANCHES,
        least_open_chance=LEAST_OPEN_CHANCE,
        prints_whole_tree=n_branches <= MOST_PRINTED_ROWS,
        histogram=histogram(plan),
        alternatives=list(zip(plan.alternatives, _loss_bars(plan.alternatives), strict=True)),
        chart=budget_chart(plan),
        present_budget=plan.instance.budget / 10**plan.instance.cost_decimals,
        decisive=[(s, _gauge(s)) for s in plan.sensitivities if math.isfinite(s.room)],
        rules=rules(plan.instance),
        items=items,
        has_payoffs=payoff_table(plan.instance) is not None,
        prints_all_items=sum(len(item.rows) for item in items) <= MOST_PRINTED_ROWS,
    )


def _loss_bars(alternatives: tuple[Alternative, ...]) -> list[float]:
    """Return each pick's loss in percent of the largest. Stopping would dwarf them, so it has 0."""
    losses = [0.0 if other.pick is None else abs(other.loss.value) for other in alternatives]
    largest = max(losses, default=0.0) or 1.0
    return [round(100 * loss / largest, 1) for loss in losses]


def _gauge(sensitivity: Sensitivity) -> Gauge:
    if sensitivity.kind == "probability":
        left, right = 0.0, 1.0
    else:
        left, right = sorted([0.0, 2 * sensitivity.estimate])

    def place(value: float) -> float:
        return round(100 * (value - left) / (right - left), 1)

    def edge(limit: Limit, end: float) -> float:
        return place(limit.value) if limit.changes else end

    return Gauge(
        edge(sensitivity.lower, 0.0), place(sensitivity.estimate), edge(sensitivity.upper, 100.0)
    )
