"""The paper's four claims about its experiments, counted and plotted as it does."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cssmp_env.utils.arrays import Array

from ..results import Results
from ..statistics.intervals import Estimate, estimate
from ..tables.text import Table
from .plot_style import look, new_axes
from .run_plots import Plot

# The paper's baselines, its equations (6) and (7).
GREEDY_RULES = ("greedy-mean-ratio", "greedy-ratio-of-means")

ROUNDED_DOWN_LABEL = "costs rounded down"
ROUNDED_DOWN_WARNING = (
    "Costs are rounded down here, though the paper's formula rounds them up. This is a\n"
    "conjecture about its experiments, not the paper as printed."
)
WINS_NOTE = (
    "A win is a setting where SCG's mean is better. It is significant if the paired 95% interval,\n"
    "over the setting's three instances, excludes 0. The last column takes the interval over\n"
    "episodes instead, so it holds for these very instances only."
)


class Claim(NamedTuple):
    """The paper's statement that SCG beats some rivals in so many settings.

    Attributes:
        name: The claim's key in JSON, and the file name of its plot.
        title: The claim in words.
        experiment: The experiment that it is about.
        rivals: In each setting, SCG is compared with the best of these agents.
        paper_wins: The number of settings that SCG wins in the paper.
        metric: The metric to compare, where lower is better. None compares returns.
    """

    name: str
    title: str
    experiment: str
    rivals: tuple[str, ...]
    paper_wins: int
    metric: str | None = None


CLAIMS = (
    Claim(
        name="scg-against-greedy",
        title="Recommendation: SCG beats the better greedy",
        experiment="recommendation",
        rivals=GREEDY_RULES,
        paper_wins=14,
    ),
    Claim(
        name="scg-against-cg",
        title="Recommendation: SCG beats CG",
        experiment="recommendation",
        rivals=("cg",),
        paper_wins=15,
    ),
    Claim(
        name="objective",
        title="Active learning: SCG has the better objective",
        experiment="active-learning",
        rivals=GREEDY_RULES,
        paper_wins=7,
    ),
    Claim(
        name="test-error",
        title="Active learning: SCG has the lower test error",
        experiment="active-learning",
        rivals=GREEDY_RULES,
        paper_wins=7,
        metric="test_error",
    ),
)


class Point(NamedTuple):
    """SCG and its best rival in one setting: a point of the paper's scatter plots.

    Attributes:
        setting: The setting's name.
        scg: SCG's mean.
        rival: The best rival's mean.
        over_instances: SCG's advantage, with its confidence interval over instances.
        over_episodes: The same with its interval over episodes, which holds for these very
            instances only.
    """

    setting: str
    scg: float
    rival: float
    over_instances: Estimate
    over_episodes: Estimate

    @property
    def is_win(self) -> bool:
        """Whether SCG's mean is the better one."""
        return self.over_instances.mean > 0


def points_of(claim: Claim, results: Results) -> list[Point]:
    """Compare SCG with its best rival in each setting of the claim's experiment."""
    scores: dict[str, Array]  # Each agent's has the shape (instances, episodes).
    if claim.metric:
        scores = results.metrics[claim.metric]
        sign = -1
    else:
        scores = results.returns
        sign = 1

    # Instances are named "setting#number".
    settings = np.array([name.rpartition("#")[0] for name in results.instance_names])
    points = []
    for setting in dict.fromkeys(settings.tolist()):
        in_setting = settings == setting
        scg = scores["scg"][in_setting]
        rivals = [scores[name][in_setting] for name in claim.rivals]
        best_rival = max(rivals, key=lambda rival: sign * rival.mean())
        advantage = sign * (scg - best_rival)
        point = Point(
            setting=setting,
            scg=float(scg.mean()),
            rival=float(best_rival.mean()),
            over_instances=estimate(advantage),
            over_episodes=estimate(advantage.mean(axis=0, keepdims=True)),
        )
        points.append(point)
    return points


def win_counts(study: Mapping[str, Results]) -> dict[str, dict[str, Any]]:
    """Count SCG's wins for each claim, as JSON data. `study` has each experiment's results."""
    counts = {}
    for claim in _claims_about(study):
        points = points_of(claim, study[claim.experiment])
        counts[claim.name] = {
            "claim": claim.title,
            "settings": len(points),
            "paper": claim.paper_wins,
            "wins": sum(point.is_win for point in points),
            "significant_over_instances": sum(point.over_instances.low > 0 for point in points),
            "significant_over_episodes": sum(point.over_episodes.low > 0 for point in points),
        }
    return counts


def win_table(study: Mapping[str, Results], cost_rounding: str) -> Table:
    """Tabulate SCG's wins beside the paper's.

    Args:
        study: Each experiment's results.
        cost_rounding: "up" as the paper prints it, or "down", which the table then points out.
    """
    columns = ("paper", "wins", "significant_over_instances", "significant_over_episodes")
    rows = []
    for counts in win_counts(study).values():
        cells = [f"{counts[column]}/{counts['settings']}" for column in columns]
        rows.append([counts["claim"], *cells])

    our_title = "ours"
    note = WINS_NOTE
    if cost_rounding == "down":
        our_title = f"ours, {ROUNDED_DOWN_LABEL}"
        note = f"{ROUNDED_DOWN_WARNING}\n{WINS_NOTE}"
    header = ["claim", "paper", our_title, "significant", "on these instances"]
    return Table(header, rows, note)


def scatter_plots(study: Mapping[str, Results], cost_rounding: str) -> list[Plot]:
    """Draw the paper's scatter plot for each claim. The arguments are those of `win_table`."""
    plots = []
    for claim in _claims_about(study):
        points = points_of(claim, study[claim.experiment])
        plots.append(_scatter_plot(claim, points, cost_rounding))
    return plots


def _claims_about(study: Mapping[str, Results]) -> list[Claim]:
    return [claim for claim in CLAIMS if claim.experiment in study]


def _scatter_plot(claim: Claim, points: list[Point], cost_rounding: str) -> Plot:
    measure = "test error" if claim.metric else "objective"
    rival = "the better greedy" if claim.rivals == GREEDY_RULES else "CG"
    axes = new_axes(f"{measure} of {rival}", f"{measure} of SCG", (5.0, 4.6))

    # A setting's second parameter, K or the cost rule, chooses the marker.
    groups: dict[str, list[Point]] = {}
    for point in points:
        groups.setdefault(point.setting.split()[1], []).append(point)
    for position, (label, members) in enumerate(groups.items()):
        style = {**look(position), "linestyle": "", "label": label}
        axes.plot([point.rival for point in members], [point.scg for point in members], **style)

    ends = [*axes.get_xlim(), *axes.get_ylim()]
    limits = (min(ends), max(ends))
    axes.plot(limits, limits, color="grey", linewidth=0.8, zorder=0)
    axes.set(xlim=limits, ylim=limits, aspect="equal")
    axes.locator_params(nbins=6)
    axes.legend(frameon=False)
    if cost_rounding == "down":
        # The label is inside the figure, since its file is also used without the report.
        axes.set_title(ROUNDED_DOWN_LABEL)

    wins = sum(point.is_win for point in points)
    winning_side = "below" if claim.metric else "above"
    caption = (
        f"A point per setting; SCG wins {winning_side} the line. "
        f"Here {wins} of {len(points)}, in the paper {claim.paper_wins}."
    )
    experiment = claim.experiment.replace("-", " ").capitalize()
    title = f"{experiment}, {measure}: SCG against {rival}"
    return Plot(claim.name, title, caption, axes.figure)
