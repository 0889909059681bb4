"""The plots of one run."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator, NullFormatter, PercentFormatter

from ..results import CURVE_POINTS, Results
from .comparison import duration
from .plot_style import look, new_axes, plain, side_legend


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


def _differences(results: Results) -> Plot:
    ranking = results.ranking()
    axes = new_axes(f"mean return less that of {plain(ranking[0])}", "", (6.8, max(1.2 + 0.28 * len(ranking), 2.4)))
    axes.locator_params("x", nbins=6)
    axes.axvline(0, color="grey", linewidth=0.8)
    for position, name in enumerate(ranking):
        gap = results.difference(name, ranking[0])
        margin = np.nan_to_num(gap.high - gap.mean)
        axes.errorbar(gap.mean, position, xerr=margin, capsize=3, markersize=5, **{**look(position), "linestyle": ""})
    axes.set_yticks(range(len(ranking)), map(plain, ranking))
    axes.set_ylim(len(ranking) - 0.5, -0.5)
    caption = "Each agent against the best on the same episodes, with the 95% interval of the paired differences."
    return Plot("differences", "Paired differences", caption, axes.figure)


def _profiles(results: Results) -> Plot:
    ranking, unit = results.ranking(), "instances" if len(results.instance_names) > 1 else "episodes"
    returns = np.array([results.returns[name] for name in ranking])
    scores = returns.mean(axis=2) if unit == "instances" else returns[:, 0]
    best = scores.max(axis=0)
    shares = np.sort(np.divide(scores, best, out=1.0 * (scores >= best), where=best > 0), axis=1)
    levels = np.linspace(max(min(np.quantile(shares, 0.2), 0.95) - 0.05, 0), 1, 400)
    axes = new_axes("share of the best agent's return", f"{unit} that reach it")
    lines = []
    for position, row in enumerate(shares):
        reached = 1 - np.searchsorted(row, levels - 1e-12) / len(row)
        lines += axes.plot(levels, reached, markevery=(7 * position % 80, 80), markersize=4, **look(position))
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    side_legend(axes, lines, ranking)
    caption = f"On how many {unit} an agent comes within a given share of the best there. Higher is better."
    caption += " Where the best return is not above 0, only equalling it counts." * bool((best <= 0).any())
    return Plot("profiles", "Performance profiles", caption, axes.figure)


def _value_against_budget(results: Results) -> Plot:
    ranking, axes, lines = results.ranking(), new_axes("budget spent", "mean return so far"), []
    for position, name in enumerate(ranking):
        curve = results.records[name].curves.mean(axis=0)
        lines += axes.plot(np.linspace(0, 1, CURVE_POINTS), curve, markevery=5, markersize=4, **look(position))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    side_legend(axes, lines, ranking)
    caption = "A pick counts once it is paid for in full. An episode that ends early keeps its final return."
    return Plot("value-against-budget", "Value against budget spent", caption, axes.figure)


def _quality_against_compute(results: Results) -> Plot:
    ranking, axes, marks = results.ranking(), new_axes("time to plan and play one episode", "mean return"), []
    figures = results.summary()["agents"]
    for position, name in enumerate(ranking):
        row, mean = figures[name], results.mean(name)
        seconds = max(row["planning_seconds"] + row["seconds_per_decision"] * row["picks"], 1e-7)
        style = {**look(position), "linestyle": ""}
        marks.append(axes.errorbar(seconds, mean.mean, np.nan_to_num(mean.high - mean.mean), capsize=2, **style)[0])
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.set_xlim(low / 3, high * 3)
    axes.xaxis.set_major_formatter(lambda seconds, _: duration(seconds).replace(".0", ""))
    axes.xaxis.set_minor_formatter(NullFormatter())
    side_legend(axes, marks, ranking)
    caption = "Mean return, with its 95% interval, against the time of one plan and one episode's decisions."
    return Plot("quality-against-compute", "Quality against compute", caption, axes.figure)
