"""What a run may take from its folder: finished tasks, and the records of a finished run.

Unless the user asks for more, that is only what this very cssmp computed without any of their code.
A run is refused if it differs from the stored one in any of `StoredRun._binding_settings`.
"""

import hashlib
import io
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cssmp_env.formats.storage import write_atomically
from cssmp_env.objectives.built_in import is_built_in_objective
from cssmp_env.utils.text import counted

from ..adjusting.returns import Adjusted
from ..identity import SOURCE_DIGEST, exact_digest, is_fully_known, traits_of, versions
from ..playing import EpisodeTask, Played
from ..records import SHIPPED, Ceiling, Details, Record, comparable, merged_caveats
from ..run import CeilingTask, Run, Task, TaskResult
from .folders import TASKS, agent_tag, remove_tasks, require_same_settings
from .run_files import (
    InstanceEntry,
    RunFile,
    Settings,
    claim_folder,
    load_results,
    outcome_of,
    read_run,
    run_has_begun,
    write_run,
)

# Why an agent whose episodes are stored plays again.
OTHER_MASK = "with another setting of the mask; the new episodes replace those in {folder}"
NOT_ADJUSTED = (
    "since the episodes in {folder} have no adjusted returns; `reuse=True` keeps them as they are"
)
OTHER_CODE = "since the code behind the episodes in {folder} may have changed"


class StoredRun:
    """A run's folder, whose lock the caller holds.

    A finished run stays as it is until its repetition has finished too.

    Args:
        folder: The folder.
        run: What is to be played now.
        overwrite: Replace a run that is there, in place of going on with it.
        reuse: Trust that the user's code and cssmp's are unchanged.

    Raises:
        InputError: The folder holds a run with other settings, or files that are in the way.
    """

    def __init__(self, folder: Path, run: Run, overwrite: bool, reuse: bool) -> None:
        self._folder = folder
        self._run = run
        self._reuse = reuse
        self._run_file = RunFile(settings=_settings_of(run), versions=versions())
        self._source_digest = self._run_file.versions[SOURCE_DIGEST]
        self._trusts_objectives = reuse or all(
            is_built_in_objective(instance.objective) for instance in run.instances.values()
        )
        self._finished: RunFile | None = None
        self._has_new_results = False
        self._reused: Counter[str] = Counter()  # episodes, by agent
        self._why_again: dict[str, set[str]] = {
            reason: set() for reason in (OTHER_MASK, NOT_ADJUSTED, OTHER_CODE)
        }

        if overwrite or not run_has_begun(folder):
            claim_folder(folder, overwrite)
        else:
            stored = read_run(folder)
            wanted = self._binding_settings(self._run_file, stored)
            require_same_settings(folder, self._binding_settings(stored, stored), wanted)
            if stored.outcome is not None:
                self._finished = stored
        if self._finished is None:
            write_run(folder, self._run_file)

    def finished_agents(self) -> dict[str, Details]:
        """Return the details of the agents that were played into this folder."""
        if self._finished is None:
            return {}
        stored = self._finished.settings.agents
        return {name: details for name, details in stored.items() if SHIPPED not in details}

    def restore(self) -> list[str]:
        """Hand the run whatever need not be played again, and return notices that say what."""
        self._restore_tasks()
        if self._finished is not None:
            self._restore_finished_run(self._finished)
        return list(self._notices())

    def save(self, task: Task, result: TaskResult) -> None:
        """Store a task's result, so that an interruption does not lose it."""
        self._has_new_results = True
        if isinstance(result, (Played, Ceiling)):
            buffer = io.BytesIO()
            np.savez(buffer, settings=self._digest_of(task), **_as_arrays(result))
            write_atomically(self._path_of(task), buffer.getvalue())

    def finish(self) -> None:
        """Write the results, unless the folder has just these, and remove the finished tasks."""
        results = self._run.results
        results.versions = self._run_file.versions
        settings = self._run_file.settings
        for name, record in results.records.items():
            settings.agents.setdefault(name, record.details)
        if results.ceilings is not None:
            settings.ceilings = True
        is_unchanged = (
            self._finished is not None
            and not self._has_new_results
            and self._finished.settings == settings
            and self._finished.outcome == outcome_of(results)
        )
        if not is_unchanged:
            write_run(self._folder, self._run_file, results)
        remove_tasks(self._folder)

    def _trusts_agent(self, name: str) -> bool:
        return self._reuse or (self._trusts_objectives and is_fully_known(self._run.agents[name]))

    def _restore_tasks(self) -> None:
        """Take the finished tasks of an interrupted run."""
        run = self._run
        for name in run.agents:
            if not self._trusts_agent(name) and remove_tasks(self._folder, name):
                self._why_again[OTHER_CODE].add(name)

        for task in run.tasks:
            if isinstance(task, EpisodeTask) or self._trusts_objectives:
                result = self._load(task)
                if result is not None:
                    run.collect(task, result)

        for task in run.played:
            self._reused[task.agent] += len(task.episodes)
            self._has_new_results = True

    def _load(self, task: Task) -> Played | Ceiling | None:
        """Return a task's stored result, if it was stored under the very same settings."""
        try:
            with np.load(self._path_of(task), allow_pickle=False) as file:
                arrays = dict(file)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None
        if str(arrays.pop("settings", "")) != self._digest_of(task):
            return None
        return _from_arrays(task, arrays)

    def _restore_finished_run(self, finished: RunFile) -> None:
        """Take the records, failures, ceilings and caveats of the folder's finished run."""
        run = self._run
        earlier = load_results(self._folder)
        trusts_source = self._reuse or finished.versions.get(SOURCE_DIGEST) == self._source_digest

        for name, record in earlier.records.items():
            if name in self._reused or name in run.shipped:
                continue
            if reason := self._why_play_again(name, record, trusts_source):
                self._why_again[reason].add(name)
            else:
                run.keep(name, record)
                self._reused[name] = record.returns.size
                self._note_versions_of(finished)

        for failure in earlier.failures:
            if failure.agent not in run.agents:
                run.results.failures.append(failure)
                details = finished.settings.agents[failure.agent]
                self._run_file.settings.agents[failure.agent] = details

        trusts_ceilings = trusts_source and self._trusts_objectives
        finds_ceilings_again = run.with_ceilings and not trusts_ceilings
        if earlier.ceilings and not finds_ceilings_again and not run.shipped:
            run.ceilings |= dict(enumerate(earlier.ceilings))

        run.results.caveats = merged_caveats([run.results.caveats, earlier.caveats])

    def _why_play_again(self, name: str, record: Record, trusts_source: bool) -> str | None:
        run = self._run
        if name not in run.agents:
            return None
        if not record.is_shipped and record.is_masked != traits_of(run.agents[name]).is_masked:
            return OTHER_MASK
        is_same_agent = record.details == run.details[name]
        if not (is_same_agent and trusts_source and self._trusts_agent(name)):
            return OTHER_CODE
        if run.adjust and record.adjustment is None and not self._reuse:
            return NOT_ADJUSTED
        return None

    def _note_versions_of(self, finished: RunFile) -> None:
        """Record that some of the folder's episodes are those of the cssmp that wrote it before."""
        versions = self._run_file.versions
        # The folder is only as current as its oldest record.
        versions[SOURCE_DIGEST] = finished.versions.get(SOURCE_DIGEST, "unknown")
        listed = [one["cssmp"] for one in (finished.versions, versions) if "cssmp" in one]
        releases = dict.fromkeys(release for text in listed for release in text.split(" and "))
        versions["cssmp"] = " and ".join(releases)

    def _notices(self) -> Iterator[str]:
        run = self._run
        total = run.results.episodes * len(run.instances)
        parts = [
            f"{count:,} of the {total:,} episodes of {name!r}"
            for name, count in self._reused.items()
        ]
        if run.ceilings and not run.shipped:
            parts.append(counted(len(run.ceilings), "ceiling"))
        if parts:
            yield f"reused from {self._folder}: {'; '.join(parts)}"

        self._why_again[OTHER_CODE] -= self._why_again[OTHER_MASK]
        for reason, names in self._why_again.items():
            if not names:
                continue
            listed = ", ".join(repr(name) for name in run.agents if name in names)
            notice = f"playing {listed} again, {reason.format(folder=self._folder)}"
            if reason == OTHER_CODE and not self._reuse:
                notice += "; if it has not, `reuse=True` keeps them"
            yield notice

    def _path_of(self, task: Task) -> Path:
        if isinstance(task, CeilingTask):
            return self._folder / TASKS / f"ceiling-{task.instance}.npz"
        name = f"{agent_tag(task.agent)}-{task.instance}-{task.episodes.start}.npz"
        return self._folder / TASKS / name

    def _digest_of(self, task: Task) -> str:
        """Return a digest of all the settings that a task's result depends on."""
        settings = self._run_file.settings
        parts = (
            task,
            settings.agents[task.agent] if isinstance(task, EpisodeTask) else None,
            settings.instances[task.instance],
            settings.episodes,
            settings.seed,
            settings.replay,
            self._source_digest,
        )
        return hashlib.sha256(ascii(parts).encode()).hexdigest()

    def _binding_settings(self, run_file: RunFile, stored: RunFile) -> dict[str, Any]:
        """Return those of a file's settings that must stay as they are in the `stored` run."""
        settings = {
            "number of instances": len(run_file.settings.instances),
            **run_file.settings.model_dump(),
        }
        agents = settings["agents"]
        for name, details in stored.settings.agents.items():
            if name in agents:
                agents[name] = comparable(agents[name], details)
        for name, agent in self._run.agents.items():
            if name in agents and traits_of(agent).can_be_masked:
                # The warning about illegal picks tells the user to repeat the run with masks.
                agents[name].get("options", {}).pop("mask", None)
        if stored.outcome is None:
            return settings

        # A finished run takes further agents and ceilings, and keeps its own. An agent that failed
        # may be repaired, and one that was a shipped baseline may be replaced.
        del settings["ceilings"]
        failed = {failure.agent for failure in stored.outcome.failures}
        settings["agents"] = {
            name: agents[name]
            for name, details in stored.settings.agents.items()
            if name in self._run.agents and name not in failed and SHIPPED not in details
        }
        return settings


def _settings_of(run: Run) -> Settings:
    instances = [
        InstanceEntry(
            name=name,
            checksum=instance.checksum,
            digest=exact_digest(instance),
            budget=instance.budget,
        )
        for name, instance in run.instances.items()
    ]
    return Settings(
        episodes=run.results.episodes,
        seed=run.results.seed,
        ceilings=run.with_ceilings,
        agents=dict(run.details),
        instances=instances,
        replay=run.results.replay,
    )


def _as_arrays(result: Played | Ceiling) -> dict[str, Any]:
    """Flatten a result for an .npz file. A part's entries get its name and a colon in front."""
    if isinstance(result, Ceiling):
        return result._asdict()
    arrays = dict(vars(result))
    arrays |= {f"columns:{name}": one for name, one in arrays.pop("columns").items()}
    if adjusted := arrays.pop("adjusted"):
        arrays |= {f"adjusted:{name}": one for name, one in vars(adjusted).items()}
    return arrays


def _from_arrays(task: Task, arrays: dict[str, Any]) -> Played | Ceiling:
    parts: dict[str, dict[str, Any]] = {"columns": {}, "adjusted": {}}
    fields = {}
    for key, array in arrays.items():
        value = array.item() if array.ndim == 0 else array
        part, _, name = key.partition(":")
        if part in parts:
            parts[part][name] = value
        else:
            fields[key] = value
    if isinstance(task, CeilingTask):
        return Ceiling(**fields)
    adjusted = Adjusted(**parts["adjusted"]) if parts["adjusted"] else None
    return Played(parts["columns"], **fields, adjusted=adjusted)
