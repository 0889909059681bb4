"""Runs the paper's two experiments, and counts the wins of its four claims as it does.

A *study* is the folder that `cssmp reproduce` writes: study.json, in the format "cssmp-study", and
a run for each experiment.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from cssmp_env import ActiveLearning, Instance, load_suite
from cssmp_env.formats.documents import Schema, document_bytes, read_document
from cssmp_env.formats.storage import write_atomically
from cssmp_env.generators.family import costs_from_shares_rounded_down
from cssmp_env.suites import PAPER_ACTIVE_LEARNING, Suite
from cssmp_env.utils.options import whole_number

from .evaluate import evaluate
from .formatting import Table
from .results import Results
from .statistics import Estimate, estimate
from .store.folders import RUN, STUDY, locked, require_same_settings
from .store.run_files import claim_folder, load_results

FORMAT = "cssmp-study"
VERSION = 2
EXPERIMENTS = ("recommendation", "active-learning")
COST_ROUNDINGS = ("up", "down")
# The paper's baselines, its equations (6) and (7).
GREEDY_RULES = ("greedy-mean-ratio", "greedy-ratio-of-means")
ROUNDED_DOWN_LABEL = "costs rounded down"


class StudyFile(Schema):
    """study.json: what the runs in the folder's subfolders have in common."""

    preset: str
    episodes: int
    seed: int
    cost_rounding: Literal["up", "down"] = "up"  # Version 1 lacks this key.


def run_experiments(
    folder: Path,
    experiments: list[str],
    study: StudyFile,
    overwrite: bool,
    jobs: int = 1,
    scheduler: str | None = None,
) -> None:
    """Run or resume each experiment, in a subfolder of its name.

    Args:
        folder: The study's folder.
        experiments: Names from `EXPERIMENTS`.
        study: The settings that the experiments share.
        overwrite: Whether to replace what the folder holds.
        jobs: The number of worker processes.
        scheduler: The address of a Dask scheduler, to play there.

    Raises:
        InputError: If the folder holds a study with other settings.
    """
    whole_number("episodes", study.episodes)
    whole_number("seed", study.seed, 0)
    with locked(folder):
        if overwrite or not (folder / STUDY).exists():
            _start_study(folder, study, overwrite)
        require_same_settings(folder, read_study(folder).model_dump(), study.model_dump())
        for experiment in experiments:
            evaluate(
                ("scg", "cg", *GREEDY_RULES),
                _instances_of(experiment, study),
                study.episodes,
                study.seed,
                out=folder / experiment,
                jobs=jobs,
                scheduler=scheduler,
            )


def _start_study(folder: Path, study: StudyFile, overwrite: bool) -> None:
    claim_folder(folder, overwrite)
    for experiment in EXPERIMENTS:
        if (folder / experiment).exists():
            with locked(folder / experiment):
                claim_folder(folder / experiment, overwrite)
    write_atomically(folder / STUDY, document_bytes(study, FORMAT, VERSION))


def _instances_of(experiment: str, study: StudyFile) -> dict[str, Instance]:
    suite = suite_of(experiment, study.preset)
    instances = suite.instances()
    if study.cost_rounding == "up":
        return instances

    # The label is part of each name, so that a run still has it when read without its study.
    rounded_down = {}
    for name, instance in instances.items():
        setting, _, number = name.rpartition("#")
        labelled_name = f"{setting} ({ROUNDED_DOWN_LABEL})#{number}"
        rounded_down[labelled_name] = with_costs_rounded_down(instance, suite.settings[setting])
    return rounded_down


def suite_of(experiment: str, preset: str) -> Suite:
    """Return the suite that an experiment plays. Only active learning has presets."""
    if experiment == "active-learning" and preset == "paper":
        return PAPER_ACTIVE_LEARNING
    return load_suite(experiment)


def with_costs_rounded_down(
    instance: Instance, generator: Callable[[np.random.Generator], Instance]
) -> Instance:
    """Return the same instance with ⌊·⌋ in place of the ⌈·⌉ in the paper's cost formula.

    Args:
        instance: An instance of one of the paper's experiments.
        generator: The `Recommendation` or `ActiveLearning` that made it.
    """
    # An item's share of the budget is f of that item alone.
    shares = instance.gains(np.zeros(instance.n_items, np.int64))
    if isinstance(generator, ActiveLearning) and generator.cost_rule == "value-by-state":
        shares = shares * np.arange(1, instance.n_states + 1) / instance.n_states
    costs = costs_from_shares_rounded_down(shares, instance.budget)
    # A rounding error must not make a higher state cheaper (the paper's Assumption 1).
    costs = np.maximum.accumulate(costs, axis=1)
    return Instance(instance.probabilities, costs, instance.budget, instance.objective)


def read_study(folder: Path) -> StudyFile:
    """Read the folder's study.json."""
    return read_document(folder / STUDY, StudyFile, FORMAT, VERSION)


def load_study(folder: Path) -> dict[str, Results]:
    """Read the results of each experiment that the folder holds, by its name."""
    read_study(folder)  # refuses a folder that holds no study
    return {
        name: load_results(folder / name) for name in EXPERIMENTS if (folder / name / RUN).exists()
    }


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


class SettingScores(NamedTuple):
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


def points_of(claim: Claim, results: Results) -> list[SettingScores]:
    """Compare SCG with its best rival in each setting of the claim's experiment."""
    scores = results.metrics[claim.metric] if claim.metric else results.returns
    sign = -1 if claim.metric else 1

    # Instances are named "setting#number".
    settings = np.array([name.rpartition("#")[0] for name in results.instance_names])
    points = []
    for setting in dict.fromkeys(settings.tolist()):
        in_setting = settings == setting
        scg = scores["scg"][in_setting]
        rivals = [scores[name][in_setting] for name in claim.rivals]
        best_rival = max(rivals, key=lambda rival: sign * rival.mean())
        advantage = sign * (scg - best_rival)
        point = SettingScores(
            setting=setting,
            scg=float(scg.mean()),
            rival=float(best_rival.mean()),
            over_instances=estimate(advantage),
            over_episodes=estimate(advantage.mean(axis=0, keepdims=True)),
        )
        points.append(point)
    return points


def claims_about(study: Mapping[str, Results]) -> list[Claim]:
    """Return the claims about those experiments that a study has run."""
    return [claim for claim in CLAIMS if claim.experiment in study]


def win_counts(study: Mapping[str, Results]) -> dict[str, dict[str, Any]]:
    """Count SCG's wins for each claim, as JSON data. `study` has each experiment's results."""
    counts = {}
    for claim in claims_about(study):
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
    note = (
        "A win is a setting where SCG's mean is better. It is significant if the paired 95% "
        "interval,\nover the setting's three instances, excludes 0. The last column takes the "
        "interval over\nepisodes instead, so it holds for these very instances only."
    )
    if cost_rounding == "down":
        our_title = f"ours, {ROUNDED_DOWN_LABEL}"
        note = (
            "Costs are rounded down here, though the paper's formula rounds them up. This is a\n"
            f"conjecture about its experiments, not the paper as printed.\n{note}"
        )
    header = ["claim", "paper", our_title, "significant", "on these instances"]
    return Table(header, rows, note)
