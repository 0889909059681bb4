"""The paper's two experiments, and its four claims about them."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cssmp_env import load_suite
from cssmp_env.arrays import Array
from cssmp_env.errors import whole_number
from cssmp_env.formats.documents import Schema, document_bytes, read_document
from cssmp_env.formats.storage import write_atomically
from cssmp_env.suites import PAPER_ACTIVE_LEARNING

from .identity import require_same_settings
from .locking import locked
from .plots import Plot
from .plotting import look, new_axes
from .results import Results
from .runner import evaluate
from .statistics import Estimate, estimate
from .store import RUN, STUDY, claim_folder, load_results

FORMAT, VERSION = "cssmp-study", 1
EXPERIMENTS = ("recommendation", "active-learning")
GREEDY = ("greedy-mean-ratio", "greedy-ratio-of-means")


class Claim(NamedTuple):
    name: str
    title: str
    experiment: str
    rivals: tuple[str, ...]  # in each setting, SCG meets the better of these
    paper_wins: int
    metric: str | None = None  # lower is better; None stands for the return


CLAIMS = (
    Claim("scg-against-greedy", "Recommendation: SCG beats the better greedy", "recommendation", GREEDY, 14),
    Claim("scg-against-cg", "Recommendation: SCG beats CG", "recommendation", ("cg",), 15),
    Claim("objective", "Active learning: SCG has the better objective", "active-learning", GREEDY, 7),
    Claim("test-error", "Active learning: SCG has the lower test error", "active-learning", GREEDY, 7, "test_error"),
)


class Point(NamedTuple):
    """One setting. Advantages are SCG's, so a positive one is a win."""

    setting: str
    scg: float
    rival: float
    over_instances: Estimate
    over_episodes: Estimate  # holds for these very instances only


class StudyFile(Schema):
    """study.json: what the runs in the folder's subfolders have in common."""

    preset: str
    episodes: int
    seed: int


def run_experiments(folder: Path, experiments: list[str], study: StudyFile, overwrite: bool, **workers: Any) -> None:
    """Run, or resume, each experiment in a subfolder. `workers` are `evaluate`'s jobs and scheduler."""
    whole_number("episodes", study.episodes)
    whole_number("seed", study.seed, 0)
    with locked(folder):
        _run_experiments(folder, experiments, study, overwrite, workers)


def _run_experiments(folder: Path, experiments: list[str], study: StudyFile, overwrite: bool, workers: Any) -> None:
    if overwrite or not (folder / STUDY).exists():
        for part in (folder, *(folder / name for name in EXPERIMENTS)):
            with nullcontext() if part == folder else locked(part):
                claim_folder(part, overwrite)
        write_atomically(folder / STUDY, document_bytes(study, FORMAT, VERSION))
    require_same_settings(folder, _read_study(folder).model_dump(), study.model_dump())
    for name in experiments:
        suite = PAPER_ACTIVE_LEARNING if (name, study.preset) == ("active-learning", "paper") else load_suite(name)
        evaluate(["scg", "cg", *GREEDY], suite.instances(), study.episodes, study.seed, out=folder / name, **workers)


def _read_study(folder: Path) -> StudyFile:
    return read_document(folder / STUDY, StudyFile, FORMAT, VERSION)


def load_study(folder: Path) -> dict[str, Results]:
    _read_study(folder)
    return {name: load_results(folder / name) for name in EXPERIMENTS if (folder / name / RUN).exists()}


def points_of(claim: Claim, results: Results) -> list[Point]:
    tables: dict[str, Array] = results.metrics[claim.metric] if claim.metric else results.returns
    sign, settings = -1 if claim.metric else 1, np.array([name.rpartition("#")[0] for name in results.instance_names])
    points = []
    for setting in dict.fromkeys(settings.tolist()):
        scg = tables["scg"][settings == setting]
        rival = max((tables[name][settings == setting] for name in claim.rivals), key=lambda table: sign * table.mean())
        advantage = sign * (scg - rival)
        by_episode = estimate(advantage.mean(axis=0, keepdims=True))
        points.append(Point(setting, float(scg.mean()), float(rival.mean()), estimate(advantage), by_episode))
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
        [row["claim"], *(f"{row[name]}/{row['settings']}" for name in columns)] for row in win_counts(study).values()
    ]
    note = (
        "A win is a setting where SCG's mean is better. It is significant if the paired 95% interval,\n"
        "over the setting's three instances, excludes 0. The last column takes the interval over\n"
        "episodes instead, so it holds for these very instances only."
    )
    return ["claim", "paper", "ours", "significant", "on these instances"], rows, note


def scatter_plots(study: dict[str, Results]) -> list[Plot]:
    return [_scatter(claim, points_of(claim, study[claim.experiment])) for claim in CLAIMS if claim.experiment in study]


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
    wins, side = sum(point.over_instances.mean > 0 for point in points), "below" if claim.metric else "above"
    caption = (
        f"A point per setting; SCG wins {side} the line. Here {wins} of {len(points)}, in the paper {claim.paper_wins}."
    )
    title = f"{claim.experiment.replace('-', ' ').capitalize()}, {measure}: SCG against {rival}"
    return Plot(claim.name, title, caption, axes.figure)
