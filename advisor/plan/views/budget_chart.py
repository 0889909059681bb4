"""Lays out the chart of the expected result against the budget.

Places are percentages of the plot, so that it fills any width and its text keeps its size.
"""

import math
from typing import NamedTuple

from ..comparisons import round_step
from ..figures import PlanFigures
from . import notation

MOST_X_STEPS = 5  # a phone has no room for more labels
MOST_Y_STEPS = 7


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
    x_step = round_step(max(width / MOST_X_STEPS, cost_unit))
    x_multiples = range(
        math.ceil(left / x_step - 1e-9), math.floor(max(budgets) / x_step + 1e-9) + 1
    )

    lowest = min(0.0, *(low for low, _ in intervals))
    highest = max(0.0, *(high for _, high in intervals))
    y_step = round_step((highest - lowest) / MOST_Y_STEPS or 1.0)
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
        x_ticks=[Tick(x_of(value), notation.given_amount(value)) for value in x_values],
        y_ticks=[Tick(y_of(value), notation.given_amount(value)) for value in y_values],
    )
