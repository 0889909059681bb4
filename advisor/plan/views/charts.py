"""Lays out a plan's charts.

Places are percentages of a plot, so that it fills any width and its text keeps its size.
"""

import math
from typing import NamedTuple

import numpy as np

from cssmp_agents.amounts import with_decimals

from ...notation import amount, given_amount, round_step
from ..figures import Alternative, Limit, PlanFigures, Sensitivity

MAX_BINS = 12
MAX_X_STEPS = 5  # a phone has no room for more labels
MAX_Y_STEPS = 7


class Bin(NamedTuple):
    """One result, or a range of them."""

    label: str
    probability: float
    at_least: float  # the probability of this bin or a higher one
    is_loss: bool


def histogram(plan: PlanFigures) -> list[Bin]:
    """Return a bin for each result if they are few, and else for each of some equal ranges."""
    results, probabilities = np.array(plan.distribution).T
    if len(results) <= MAX_BINS:
        lows = results
        labels = [amount(result) for result in results]
        if len(set(labels)) < len(labels):
            labels = [given_amount(result) for result in results]
    else:
        # The ranges are counted from 0, so none holds both losses and gains.
        width = round_step(np.ptp(results) / MAX_BINS)
        places = np.round(results / width, 9)  # a rounding error must not cross an edge
        bins = np.floor(places).astype(np.int64)
        bins[results < 0] = np.minimum(bins[results < 0], -1)
        probabilities = np.bincount(bins - bins[0], probabilities)
        lows = (bins[0] + np.arange(len(probabilities))) * width
        labels = [f"{_edge(low, width)} to < {_edge(low + width, width)}" for low in lows]

    at_least = np.minimum(probabilities[::-1].cumsum()[::-1], 1.0)
    return list(map(Bin, labels, probabilities.tolist(), at_least.tolist(), (lows < 0).tolist()))


def _edge(number: float, width: float) -> str:
    decimals = -math.floor(math.log10(width))
    return given_amount(number) if abs(decimals) > 12 else with_decimals(number, decimals)


class Point(NamedTuple):
    """A budget's place from the left, and the places of its result and interval from the top."""

    x: float
    y: float
    top: float
    bottom: float


class Tick(NamedTuple):
    """A label on an axis."""

    place: float
    label: str


class BudgetChart(NamedTuple):
    """What the page draws.

    Attributes:
        points: One for each budget.
        plan: The plan's own result, at the present budget.
        x_ticks: The labels of budgets.
        y_ticks: The labels of results.
    """

    points: list[Point]
    plan: Point
    x_ticks: list[Tick]
    y_ticks: list[Tick]


def budget_chart(plan: PlanFigures) -> BudgetChart | None:
    """Return the chart, or None if there are not two budgets to draw a line between."""
    if len(plan.budgets) < 2:
        return None
    instance = plan.instance
    cost_unit = 10**-instance.cost_decimals
    budgets = [point.budget for point in plan.budgets] + [instance.budget * cost_unit]
    figures = [point.expected for point in plan.budgets] + [plan.expected]
    intervals = [figure.interval or (figure.value, figure.value) for figure in figures]

    left = min(budgets)
    width = max(budgets) - left
    x_step = round_step(max(width / MAX_X_STEPS, cost_unit))
    x_multiples = range(
        math.ceil(left / x_step - 1e-9), math.floor(max(budgets) / x_step + 1e-9) + 1
    )

    lowest = min(0.0, *(low for low, _ in intervals))
    highest = max(0.0, *(high for _, high in intervals))
    y_step = round_step((highest - lowest) / MAX_Y_STEPS or 1.0)
    first = math.floor(lowest / y_step)
    last = max(math.ceil(highest / y_step), first + 1)

    def x_of(budget: float) -> float:
        return round(100 * (budget - left) / width, 2)

    def y_of(result: float) -> float:
        return round(100 * (last - result / y_step) / (last - first), 2)

    *points, own_point = (
        Point(x_of(budget), y_of(figure.value), top=y_of(high), bottom=y_of(low))
        for budget, figure, (low, high) in zip(budgets, figures, intervals, strict=True)
    )
    x_values = [multiple * x_step for multiple in x_multiples]
    y_values = [multiple * y_step for multiple in range(first, last + 1)]
    return BudgetChart(
        points=points,
        plan=own_point,
        x_ticks=[Tick(x_of(value), given_amount(value)) for value in x_values],
        y_ticks=[Tick(y_of(value), given_amount(value)) for value in y_values],
    )


class Gauge(NamedTuple):
    """Places on an estimate's scale, in percent from the left."""

    lower: float  # where the first pick holds from
    now: float
    upper: float  # and up to


def gauge(sensitivity: Sensitivity) -> Gauge:
    """Return where an estimate stands between the limits of the first pick."""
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


def loss_bars(alternatives: tuple[Alternative, ...]) -> list[float]:
    """Return each pick's loss in percent of the largest. Stopping would dwarf them, so it has 0."""
    losses = [0.0 if other.pick is None else abs(other.loss.value) for other in alternatives]
    largest = max(losses, default=0.0) or 1.0
    return [round(100 * loss / largest, 1) for loss in losses]
