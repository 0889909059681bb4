"""Lays out a plan's charts.

Places are percentages of a plot, so that it fills any width and its text keeps its size.
"""

import math
from typing import NamedTuple

import numpy as np

from cssmp_agents.amounts import with_decimals

from ...notation import given_amount, round_step, with_currency
from ..figures import Alternative, Limit, PlanFigures, Sensitivity
from .scale import Scale

MAX_BINS = 12
MAX_X_STEPS = 5
MAX_Y_STEPS = 7
# The width of the chart with its labels, in digits: on the narrowest phone, and on a wide screen.
NARROW_DIGITS = 33
WIDE_DIGITS = 80


class Bin(NamedTuple):
    """One result, or a range of them."""

    label: str
    probability: float
    or_better: float  # the probability of this bin or a better one
    is_negative: bool


def histogram(plan: PlanFigures) -> list[Bin]:
    """Return a bin for each result if they are few, and else for each of some equal ranges.

    They run from the worst to the best.
    """
    scale = Scale(plan.instance)
    results, probabilities = np.array(plan.distribution).T
    values = scale.scoring.value_of(results)
    if len(results) <= MAX_BINS:
        lows = values
        labels = list(map(scale.result, results))
        if len(set(labels)) < len(labels):
            labels = list(map(scale.given, values))
    else:
        # The ranges are counted from 0, so none holds both losses and gains.
        width = round_step(np.ptp(values) / MAX_BINS)
        places = np.round(values / width, 9)  # a rounding error must not cross an edge
        bins = np.floor(places).astype(np.int64)
        bins[values < 0] = np.minimum(bins[values < 0], -1)
        probabilities = np.bincount(np.abs(bins - bins[0]), probabilities)
        lows = (bins[0] + scale.scoring.sign * np.arange(len(probabilities))) * width

        def edge(value: float) -> str:
            return with_currency(_rounded(value, width), plan.instance.money.value_currency)

        labels = [f"{edge(low)} to < {edge(low + width)}" for low in lows]

    or_better = np.minimum(probabilities[::-1].cumsum()[::-1], 1.0)
    is_negative = (lows < 0) & scale.scoring.pays_values
    return list(map(Bin, labels, probabilities.tolist(), or_better.tolist(), is_negative.tolist()))


def _rounded(number: float, step: float) -> str:
    decimals = -math.floor(math.log10(step))
    return given_amount(number) if abs(decimals) > 12 else with_decimals(number, decimals)


class Point(NamedTuple):
    """A budget's place from the left, and the places of its result and interval from the top."""

    x: float
    y: float
    top: float
    bottom: float


class Tick(NamedTuple):
    """A label on an axis. A narrow screen may have no room for it."""

    place: float
    label: str
    needs_wide_screen: bool = False


class BudgetChart(NamedTuple):
    """What the page draws.

    Attributes:
        points: One for each budget.
        plan: The plan's own result, at the present budget.
        x_ticks: The labels of budgets.
        y_ticks: The labels of results.
        left_margin: The room for the labels beside the plot, in digits.
        right_margin: Likewise.
    """

    points: list[Point]
    plan: Point
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    left_margin: float
    right_margin: float


def budget_chart(plan: PlanFigures) -> BudgetChart | None:
    """Return the chart, or None if there are not two budgets to draw a line between."""
    if len(plan.budgets) < 2:
        return None
    instance = plan.instance
    cost_unit = 10**-instance.cost_decimals
    budgets = [point.budget for point in plan.budgets] + [instance.budget * cost_unit]
    scale = Scale(instance)
    figures = [scale.shown(point.expected) for point in plan.budgets] + [scale.shown(plan.expected)]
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
    x_labels = [with_currency(given_amount(x), instance.money.cost_currency) for x in x_values]
    y_ticks = [Tick(y_of(value), scale.given(value)) for value in y_values]

    longest = max(map(len, x_labels), default=0)
    right_margin = longest / 2
    left_margin = max(right_margin, *(len(tick.label) + 1.5 for tick in y_ticks))

    def stride(digits: int) -> int:
        """Return the least k for which every k-th label of a budget has room."""
        plot_width = max(digits - left_margin - right_margin, 1)
        return math.ceil((longest + 1) / (plot_width * x_step / width))

    x_ticks = [
        Tick(x_of(x_values[index]), x_labels[index], bool(index % stride(NARROW_DIGITS)))
        for index in range(0, len(x_values), stride(WIDE_DIGITS))
    ]
    return BudgetChart(points, own_point, x_ticks, y_ticks, left_margin, right_margin)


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
