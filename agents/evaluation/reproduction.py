"""Runs the paper's two experiments."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from cssmp_env import ActiveLearning, Instance, load_suite
from cssmp_env.generators.parts import costs_from_shares_rounded_down
from cssmp_env.suites import PAPER_ACTIVE_LEARNING, Suite
from cssmp_env.utils.options import whole_number

from .evaluate import evaluate
from .reports.claims import GREEDY_RULES, ROUNDED_DOWN_LABEL
from .store.folders import STUDY, locked, require_same_settings
from .store.run_files import claim_folder
from .store.study_files import EXPERIMENTS, StudyFile, read_study, write_study

AGENTS = ("scg", "cg", *GREEDY_RULES)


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
                AGENTS,
                _instances_of(experiment, study),
                study.episodes,
                study.seed,
                out=folder / experiment,
                jobs=jobs,
                scheduler=scheduler,
            )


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


def _start_study(folder: Path, study: StudyFile, overwrite: bool) -> None:
    claim_folder(folder, overwrite)
    for experiment in EXPERIMENTS:
        if (folder / experiment).exists():
            with locked(folder / experiment):
                claim_folder(folder / experiment, overwrite)
    write_study(folder, study)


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
