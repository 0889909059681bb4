"""The plots of one run."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import NullFormatter, PercentFormatter

from ..records import CURVE_POINTS
from ..results import Results
from .comparison import duration
from .plot_style import WIDTH, legend_below, look, new_axes, plain


class Plot(NamedTuple):
    name: str  # of its files
    title: str
    caption: str
    figure: Any


def run_plots(results: Results) -> list[Plot]:
    if not results.agents:
        return []
    return [
        _differences(results),
        _profiles(results),
        _value_against_budget(results),
        _quality_against_compute(results),
    ]


def score_plot(summary: dict[str, Any]) -> Plot:
    """From `Comparison.summary()`."""
    scores = {name: figures["interquartile_mean"] for name, figures in summary["scores"].items()}
    ranking = sorted(scores, key=lambda name: -scores[name]["mean"])
    ends = {name: (scores[name]["mean"], scores[name]["ci95"][1]) for name in ranking}
    rows = {name: (mean, mean if high is None else high) for name, (mean, high) in ends.items()}
    axes = _interval_axes(rows, "lead over the best simple rule")
    axes.set_xscale("symlog", linthresh=0.01)
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    caption = "The interquartile mean over all runs, with its 95% interval. Beyond ±1% the axis is logarithmic."
    return Plot("scores", "Overall score", caption, axes.figure)


def _interval_axes(rows: dict[str, tuple[float, float]], label: str) -> Any:
    """Each row is a mean and its upper end. Its name stands above it, where any length has room."""
    axes = new_axes(label, "", (WIDTH, max(0.7 + 0.3 * len(rows), 1.8)))
    axes.axvline(0, color="grey", linewidth=0.8)
    for position, (name, (mean, high)) in enumerate(rows.items()):
        style = {**look(position), "linestyle": ""}
        axes.errorbar(
            mean, position, xerr=np.nan_to_num(high - mean), capsize=2, markersize=5, **style
        )
        axes.text(
            0.005,
            position - 0.2,
            plain(name),
            size=9,
            transform=axes.get_yaxis_transform(),
            in_layout=False,
        )
    axes.set_yticks(range(len(rows)), [])
    axes.tick_params("y", length=0)
    axes.spines["left"].set_visible(False)
    axes.set_ylim(len(rows) - 0.5, -0.8)
    return axes


def _differences(results: Results) -> Plot:
    ranking = results.ranking()
    gaps = {name: results.difference(name, ranking[0]) for name in ranking}
    axes = _interval_axes(
        {name: (gap.mean, gap.high) for name, gap in gaps.items()},
        "mean return less the best agent's",
    )
    axes.locator_params("x", nbins=6)
    caption = "Each agent against the best on the same episodes, with the 95% interval of the paired differences."
    return Plot("differences", "Paired differences", caption, axes.figure)


def _profiles(results: Results) -> Plot:
    ranking, unit = (
        results.ranking(),
        "instances" if len(results.instance_names) > 1 else "episodes",
    )
    returns = np.array([results.returns[name] for name in ranking])
    scores = returns.mean(axis=2) if unit == "instances" else returns[:, 0]
    best = scores.max(axis=0)
    shares = np.sort(np.divide(scores, best, out=1.0 * (scores >= best), where=best > 0), axis=1)
    lowest = max(min(shares.min(), 0.95) - 0.03, 0)
    levels = 1 - np.linspace(math.sqrt(1 - lowest), 0, 400) ** 2
    axes = new_axes("share of the best agent's return", f"{unit} that reach it")
    lines = []
    for position, row in enumerate(shares):
        reached = 1 - np.searchsorted(row, levels - 1e-12) / len(row)
        lines += axes.plot(
            levels, reached, markevery=(7 * position % 80, 80), markersize=4, **look(position)
        )
    axes.set_xscale(
        "function",
        functions=(lambda x: -np.sqrt(np.abs(1 - x)) * np.sign(1 - x), lambda x: 1 + x * np.abs(x)),
    )
    axes.set_xticks([tick for tick in (0, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 1) if tick >= lowest])
    axes.set_xlim(lowest, 1.0002)
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(axes, lines, ranking)
    caption = f"On how many {unit} an agent comes within a given share of the best there. Higher is better."
    caption += " The axis is stretched near 100%."
    caption += " A line that starts below 100% has returns below 0, which are off the axis." * bool(
        (shares < 0).any()
    )
    caption += " Where the best return is not above 0, only equalling it counts." * bool(
        (best <= 0).any()
    )
    return Plot("profiles", "Performance profiles", caption, axes.figure)


def _value_against_budget(results: Results) -> Plot:
    ranking, axes, lines = results.ranking(), new_axes("budget spent", "mean return so far"), []
    for position, name in enumerate(ranking):
        curve = results.records[name].curves.mean(axis=0)
        lines += axes.plot(
            np.linspace(0, 1, CURVE_POINTS), curve, markevery=5, markersize=4, **look(position)
        )
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    legend_below(axes, lines, ranking)
    caption = "A pick counts once it is paid for in full. An episode that ends early keeps its final return."
    return Plot("value-against-budget", "Value against budget spent", caption, axes.figure)


def _quality_against_compute(results: Results) -> Plot:
    ranking, axes, marks = (
        results.ranking(),
        new_axes("time to plan and play one episode", "mean return"),
        [],
    )
    figures = results.summary()["agents"]
    for position, name in enumerate(ranking):
        row, mean = figures[name], results.mean(name)
        seconds = max(row["planning_seconds"] + row["seconds_per_decision"] * row["picks"], 1e-7)
        style = {**look(position), "linestyle": ""}
        marks.append(
            axes.errorbar(
                seconds, mean.mean, np.nan_to_num(mean.high - mean.mean), capsize=2, **style
            )[0]
        )
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.set_xlim(low / 3, high * 3)
    axes.xaxis.set_major_formatter(lambda seconds, _: duration(seconds).replace(".0", ""))
    axes.xaxis.set_minor_formatter(NullFormatter())
    legend_below(axes, marks, ranking)
    caption = "Mean return, with its 95% interval, against the time of one plan and one episode's decisions."
    return Plot("quality-against-compute", "Quality against compute", caption, axes.figure)
