"""A run's folder, format "cssmp-run": run.json, episodes.csv, and any finished tasks."""

from pathlib import Path

import numpy as np

from cssmp_env import InputError
from cssmp_env.formats.documents import document_bytes, read_document
from cssmp_env.formats.storage import PathLike, write_atomically

from ..playing.ceilings import all_or_none, audit
from ..records import ADJUSTED_RETURN, COLUMN_TYPES, CURVE_POINTS, METRIC, Ceiling
from ..results import Results, column_names
from ..score_warnings import UNRECORDED_REPLAY
from .episodes_csv import read_episodes, write_episodes
from .schemas import AgentEntry, Outcome, RunFile, Settings
from .task_files import TASKS, remove_tasks

FORMAT = "cssmp-run"
VERSION = 3

# What cssmp may write into a folder.
RUN = "run.json"
EPISODES = "episodes.csv"
REPORT = "report.html"
PLOTS = "plots"
STUDY = "study.json"
STAGED = ".cssmp-next"  # ends the name of a file's next content


def load_results(folder: PathLike) -> Results:
    """Read the results of a finished run, of any released version of the format.

    Args:
        folder: A folder that was written by `evaluate(out=...)` or `cssmp bench --out`.

    Returns:
        The results, with all the warnings about their scores.

    Raises:
        InputError: The folder holds no finished run, or a file in it is damaged.
    """
    folder = Path(folder)
    run = read_run(folder)
    settings = run.settings
    outcome = run.outcome
    if outcome is None:
        raise InputError(f"the run in {folder} has not finished; repeat its command to resume it")
    if not _fits_instances(outcome, len(settings.instances)):
        raise InputError(f"{folder / RUN}: outcome: its lists do not have one entry per instance")

    shape = (len(outcome.agents), len(settings.instances), settings.episodes)
    columns = read_episodes(_latest(folder, EPISODES), shape, _columns_of(outcome))
    records = {}
    for agent_id, agent in enumerate(outcome.agents):
        own_columns = {name: tables[agent_id] for name, tables in columns.items()}
        adjusted = own_columns.get(ADJUSTED_RETURN, np.nan)
        if agent.adjustment is not None and not np.isfinite(adjusted).all():
            raise InputError(
                f"{folder / EPISODES}: an {ADJUSTED_RETURN} of agent_id {agent_id} is missing"
            )
        records[agent.name] = agent.to_record(own_columns, settings.agents.get(agent.name, {}))

    results = Results(
        instance_names=[instance.name for instance in settings.instances],
        budgets=[instance.budget for instance in settings.instances],
        episodes=settings.episodes,
        seed=settings.seed,
        records=records,
        ceilings=outcome.ceilings or None,
        failures=outcome.failures,
        withheld=outcome.withheld,
        is_replay=settings.replay is not None,
        checksums=[instance.checksum for instance in settings.instances],
        replay=settings.replay,
        versions=run.versions,
        caveats=_caveats_of(outcome, settings),
    )
    is_version_1 = any(agent.certain is None for agent in outcome.agents)
    if is_version_1 and results.ceilings:
        _audit_ceilings(results, results.ceilings)
    return results


def _fits_instances(outcome: Outcome, n_instances: int) -> bool:
    """Return whether the outcome's lists and positions are those of this many instances."""
    if outcome.ceilings and len(outcome.ceilings) != n_instances:
        return False
    for agent in outcome.agents:
        if any(len(entries) != n_instances for entries in agent.lists_by_instance()):
            return False
        if any(len(curve) != CURVE_POINTS for curve in agent.curves):
            return False
    return all(0 <= failure.instance < n_instances for failure in outcome.failures)


def _columns_of(outcome: Outcome) -> list[str]:
    metrics = [METRIC + metric for metric in outcome.metrics]
    return [*COLUMN_TYPES, *metrics, *outcome.further_columns]


def _caveats_of(outcome: Outcome, settings: Settings) -> list[str]:
    if outcome.caveats is not None:
        return outcome.caveats
    return [] if settings.replay is None else [UNRECORDED_REPLAY]


def _audit_ceilings(results: Results, ceilings: list[Ceiling]) -> None:
    """Check the ceilings of a version 1 run against its returns, which its writer did not."""
    is_deterministic = np.logical_or.reduce([one.certain for one in results.records.values()])
    audited = []
    for row, ceiling in enumerate(ceilings):
        returns = {agent: table[row] for agent, table in results.returns.items()}
        is_stochastic = not is_deterministic[row]
        audited.append(audit(ceiling, returns, is_stochastic, is_built_in=True))
    results.ceilings, results.withheld = all_or_none(audited, results.instance_names)


def holds_run(folder: Path) -> bool:
    """Return whether a run has begun in the folder, even one that was killed as it did so."""
    return _latest(folder, RUN).is_file()


def read_run(folder: Path) -> RunFile:
    """Read a folder's run.json, whether the run has finished or not."""
    if not holds_run(folder):
        raise InputError(f"{folder} holds no results: {_why_no_run(folder)}")
    return read_document(_latest(folder, RUN), RunFile, FORMAT, VERSION)


def _why_no_run(folder: Path) -> str:
    if not folder.exists():
        return "there is no such folder"
    if (folder / "weights.safetensors").exists() or any(folder.glob("seed-*/weights.safetensors")):
        return "it has a trained model, to be scored first by cssmp bench with --out"
    return f"it has no {RUN}"


def claim_folder(folder: Path, overwrite: bool) -> None:
    """Make sure that nothing stands where a new run will write. Other files are left alone.

    Raises:
        InputError: Something does stand there, and `overwrite` is not set.
    """
    _settle_staged_files(folder)
    for name in (RUN, STUDY, EPISODES, TASKS, REPORT, PLOTS):
        path = folder / name
        if path.exists() and not overwrite:
            raise InputError(
                f"{folder} already holds {name}; "
                "choose another folder, or replace it with `overwrite=True`"
            )
        if path.is_file():
            path.unlink()
    remove_tasks(folder)


def outcome_of(results: Results) -> Outcome:
    """Return what run.json holds of these results."""
    return Outcome(
        agents=[AgentEntry.of(name, record) for name, record in results.records.items()],
        metrics=list(results.metrics),
        ceilings=results.ceilings,
        failures=results.failures,
        withheld=results.withheld,
        caveats=results.caveats,
        further_columns=[
            name
            for name in column_names(results)
            if name not in COLUMN_TYPES and not name.startswith(METRIC)
        ],
    )


def write_run(folder: Path, run: RunFile, results: Results | None = None) -> None:
    """Write a run's settings and results. Without `results`, the run is marked as under way.

    The two files must change together. So both are first written under staged names, and they count
    from the moment that the staged run.json exists.
    """
    _settle_staged_files(folder)
    if results is not None:
        outcome = outcome_of(results)
        write_episodes(_staged(folder, EPISODES), results, _columns_of(outcome))
        run = run.model_copy(update={"outcome": outcome})
    write_atomically(_staged(folder, RUN), document_bytes(run, FORMAT, VERSION))
    _settle_staged_files(folder)


def _staged(folder: Path, name: str) -> Path:
    return folder / (name + STAGED)


def _settle_staged_files(folder: Path) -> None:
    """Move the staged files into place if their writing was completed, and else discard them."""
    is_complete = _staged(folder, RUN).exists()
    for name in (EPISODES, RUN):
        staged = _staged(folder, name)
        if not staged.exists():
            continue
        if is_complete:
            staged.replace(folder / name)
        else:
            staged.unlink()


def _latest(folder: Path, name: str) -> Path:
    """Return the path of a file's latest content, which an interruption may have left staged."""
    if _staged(folder, RUN).exists() and _staged(folder, name).exists():
        return _staged(folder, name)
    return folder / name
