"""The paper's four claims about its experiments, counted and plotted as it does."""

from typing import Any, NamedTuple

import numpy as np

from cssmp_env.utils.arrays import Array

from ..results import Results
from ..statistics.intervals import Estimate, estimate
from .plot_style import look, new_axes
from .run_plots import Plot

GREEDY = ("greedy-mean-ratio", "greedy-ratio-of-means")


class Claim(NamedTuple):
    name: str
    title: str
    experiment: str
    rivals: tuple[str, ...]  # in each setting, SCG meets the better of these
    paper_wins: int
    metric: str | None = None  # lower is better; None stands for the return


CLAIMS = (
    Claim(
        "scg-against-greedy",
        "Recommendation: SCG beats the better greedy",
        "recommendation",
        GREEDY,
        14,
    ),
    Claim("scg-against-cg", "Recommendation: SCG beats CG", "recommendation", ("cg",), 15),
    Claim(
        "objective", "Active learning: SCG has the better objective", "active-learning", GREEDY, 7
    ),
    Claim(
        "test-error",
        "Active learning: SCG has the lower test error",
        "active-learning",
        GREEDY,
        7,
        "test_error",
    ),
)


class Point(NamedTuple):
    """One setting. Advantages are SCG's, so a positive one is a win."""

    setting: str
    scg: float
    rival: float
    over_instances: Estimate
    over_episodes: Estimate  # holds for these very instances only


def points_of(claim: Claim, results: Results) -> list[Point]:
    tables: dict[str, Array] = results.metrics[claim.metric] if claim.metric else results.returns
    sign, settings = (
        -1 if claim.metric else 1,
        np.array([name.rpartition("#")[0] for name in results.instance_names]),
    )
    points = []
    for setting in dict.fromkeys(settings.tolist()):
        scg = tables["scg"][settings == setting]
        rival = max(
            (tables[name][settings == setting] for name in claim.rivals),
            key=lambda table: sign * table.mean(),
        )
        advantage = sign * (scg - rival)
        by_episode = estimate(advantage.mean(axis=0, keepdims=True))
        points.append(
            Point(setting, float(scg.mean()), float(rival.mean()), estimate(advantage), by_episode)
        )
    return points


def win_counts(study: dict[str, Results]) -> dict[str, dict[str, Any]]:
    counts = {}
    for claim in (claim for claim in CLAIMS if claim.experiment in study):
        points = points_of(claim, study[claim.experiment])
        counts[claim.name] = {
            "claim": claim.title,
            "settings": len(points),
            "paper": claim.paper_wins,
            "wins": sum(point.over_instances.mean > 0 for point in points),
            "significant_over_instances": sum(point.over_instances.low > 0 for point in points),
            "significant_over_episodes": sum(point.over_episodes.low > 0 for point in points),
        }
    return counts


def win_table(study: dict[str, Results]) -> tuple[list[str], list[list[str]], str]:
    columns = ("paper", "wins", "significant_over_instances", "significant_over_episodes")
    rows = [
        [row["claim"], *(f"{row[name]}/{row['settings']}" for name in columns)]
        for row in win_counts(study).values()
    ]
    note = (
        "A win is a setting where SCG's mean is better. It is significant if the paired 95% interval,\n"
        "over the setting's three instances, excludes 0. The last column takes the interval over\n"
        "episodes instead, so it holds for these very instances only."
    )
    return ["claim", "paper", "ours", "significant", "on these instances"], rows, note


def scatter_plots(study: dict[str, Results]) -> list[Plot]:
    return [
        _scatter(claim, points_of(claim, study[claim.experiment]))
        for claim in CLAIMS
        if claim.experiment in study
    ]


def _scatter(claim: Claim, points: list[Point]) -> Plot:
    measure = "test error" if claim.metric else "objective"
    rival = "CG" if len(claim.rivals) == 1 else "the better greedy"
    axes = new_axes(f"{measure} of {rival}", f"{measure} of SCG", (5.0, 4.6))
    groups = [point.setting.split()[1] for point in points]  # K, or the cost rule
    for position, group in enumerate(dict.fromkeys(groups)):
        chosen = [point for point, own in zip(points, groups, strict=True) if own == group]
        style = {**look(position), "linestyle": "", "label": group}
        axes.plot([point.rival for point in chosen], [point.scg for point in chosen], **style)
    limits = min(*axes.get_xlim(), *axes.get_ylim()), max(*axes.get_xlim(), *axes.get_ylim())
    axes.plot(limits, limits, color="grey", linewidth=0.8, zorder=0)
    axes.set(xlim=limits, ylim=limits, aspect="equal")
    axes.locator_params(nbins=6)
    axes.legend(frameon=False)
    wins, side = (
        sum(point.over_instances.mean > 0 for point in points),
        "below" if claim.metric else "above",
    )
    caption = f"A point per setting; SCG wins {side} the line. Here {wins} of {len(points)}, in the paper {claim.paper_wins}."
    title = f"{claim.experiment.replace('-', ' ').capitalize()}, {measure}: SCG against {rival}"
    return Plot(claim.name, title, caption, axes.figure)
