"""What a run may take from its folder.

Unless the user asks for more, that is only what this very cssmp computed without any of their code.
"""

import hashlib
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cssmp_env.objectives.built_in import is_built_in_objective

from ..identity import (
    SOURCE,
    exact_digest,
    is_fully_known,
    require_same_settings,
    traits_of,
    versions,
)
from ..playing.run import Run, RunSetup
from ..playing.tasks import EpisodeTask, Played, Task, TaskResult
from ..records import GUESS_VERSION, SET_UP_OPTION, SHIPPED, Ceiling, Details
from ..results import Results
from ..score_warnings import merged_caveats
from .run_files import claim_folder, holds_run, load_results, outcome_of, read_run, write_run
from .schemas import InstanceEntry, RunFile, Settings
from .task_files import load_task, remove_tasks, save_task

MASK_OPTION = "mask"


@dataclass
class _Restored:
    """What became of each agent's stored episodes.

    Attributes:
        reused: How many of each agent's episodes need not be played again.
        outdated: The agents that play again, since their code may have changed.
        remasked: The models that play again, with action masks or now without them.
        unadjusted: The agents that play again, since their returns were not adjusted.
    """

    reused: Counter[str] = field(default_factory=Counter)
    outdated: set[str] = field(default_factory=set)
    remasked: set[str] = field(default_factory=set)
    unadjusted: set[str] = field(default_factory=set)


class StoredRun:
    """A run's folder, whose lock the caller holds.

    A finished run stays as it is until its repetition has finished too.

    Args:
        folder: The folder.
        setup: What is to be played now.
        overwrite: Replace a run that is there, in place of going on with it.

    Raises:
        InputError: The folder holds a run with other settings, or files that are in the way.
    """

    def __init__(self, folder: Path, setup: RunSetup, overwrite: bool) -> None:
        self._folder = folder
        self._setup = setup
        self._run_file = RunFile(settings=_settings_of(setup), versions=versions())
        self._source_digest = self._run_file.versions[SOURCE]
        self._has_built_in_objectives = all(
            is_built_in_objective(instance.objective) for instance in setup.instances.values()
        )
        self._finished: RunFile | None = None
        self._has_new_results = False

        if overwrite or not holds_run(folder):
            claim_folder(folder, overwrite)
        else:
            stored = read_run(folder)
            self._require_same_settings(stored)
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

    def restore(self, run: Run, reuse: bool) -> list[str]:
        """Hand the run whatever need not be played again.

        Args:
            run: The run, before any of its tasks is played.
            reuse: Trust that the user's code and cssmp's are unchanged.

        Returns:
            Notices that say what was reused, and what was not.
        """
        restored = _Restored()
        self._restore_tasks(run, reuse, restored)
        if self._finished is not None:
            self._restore_finished_run(run, self._finished, reuse, restored)
        return self._notices(run, restored, reuse)

    def save(self, task: Task, result: TaskResult) -> None:
        """Store a task's result, so that an interruption does not lose it."""
        self._has_new_results = True
        if isinstance(result, (Played, Ceiling)):
            save_task(self._folder, task, self._digest_of(task), result)

    def finish(self, results: Results) -> None:
        """Write the results, unless the folder has just these, and remove the finished tasks."""
        results.versions = self._run_file.versions
        settings = self._run_file.settings
        for name, record in results.records.items():
            settings.agents.setdefault(name, record.details)
        if results.ceilings is not None:
            settings.ceilings = True
        if not self._already_holds(results):
            write_run(self._folder, self._run_file, results)
        remove_tasks(self._folder)

    def _already_holds(self, results: Results) -> bool:
        if self._finished is None or self._has_new_results:
            return False
        has_same_settings = self._finished.settings == self._run_file.settings
        return has_same_settings and self._finished.outcome == outcome_of(results)

    def _trusts_agent(self, name: str, reuse: bool) -> bool:
        is_known = self._has_built_in_objectives and is_fully_known(self._setup.agents[name])
        return reuse or is_known

    def _restore_tasks(self, run: Run, reuse: bool, restored: _Restored) -> None:
        """Take the finished tasks of an interrupted run."""
        for name in self._setup.agents:
            if not self._trusts_agent(name, reuse) and remove_tasks(self._folder, name):
                restored.outdated.add(name)

        trusts_ceilings = reuse or self._has_built_in_objectives
        for task in run.tasks:
            if isinstance(task, EpisodeTask) or trusts_ceilings:
                result = load_task(self._folder, task, self._digest_of(task))
                if result is not None:
                    run.collect(task, result)

        for task in run.played:
            restored.reused[task.agent] += task.episodes
            self._has_new_results = True

    def _restore_finished_run(
        self, run: Run, finished: RunFile, reuse: bool, restored: _Restored
    ) -> None:
        """Take the records, failures, ceilings and caveats of the folder's finished run."""
        earlier = load_results(self._folder)
        players = self._setup.agents
        trusts_source = reuse or finished.versions.get(SOURCE) == self._source_digest

        for name, record in earlier.records.items():
            if name in restored.reused or name in run.shipped:
                continue
            if name in players:
                if not record.is_shipped and record.is_masked != traits_of(players[name]).is_masked:
                    restored.remasked.add(name)
                    continue
                is_same_agent = record.details == self._setup.details[name]
                if not (is_same_agent and trusts_source and self._trusts_agent(name, reuse)):
                    restored.outdated.add(name)
                    continue
                if self._setup.adjust and record.adjustment is None and not reuse:
                    restored.unadjusted.add(name)
                    continue
            run.keep(name, record)
            restored.reused[name] = record.returns.size
            self._note_versions_of(finished)

        for failure in earlier.failures:
            if failure.agent not in players:
                run.earlier_failures.append(failure)
                details = finished.settings.agents[failure.agent]
                self._run_file.settings.agents[failure.agent] = details

        trusts_ceilings = trusts_source and (reuse or self._has_built_in_objectives)
        finds_ceilings_again = self._setup.with_ceilings and not trusts_ceilings
        if earlier.ceilings and not finds_ceilings_again and not run.shipped:
            run.ceilings |= dict(enumerate(earlier.ceilings))

        run.caveats = merged_caveats([run.caveats, earlier.caveats])

    def _note_versions_of(self, finished: RunFile) -> None:
        """Record that some of the folder's episodes are those of the cssmp that wrote it before."""
        versions = self._run_file.versions
        # The folder is only as current as its oldest record.
        versions[SOURCE] = finished.versions.get(SOURCE, "unknown")
        listed = [one["cssmp"] for one in (finished.versions, versions) if "cssmp" in one]
        releases = dict.fromkeys(release for text in listed for release in text.split(" and "))
        versions["cssmp"] = " and ".join(releases)

    def _notices(self, run: Run, restored: _Restored, reuse: bool) -> list[str]:
        total = self._setup.episodes * len(self._setup.instances)
        parts = [
            f"{count:,} of the {total:,} episodes of {name!r}"
            for name, count in restored.reused.items()
        ]
        if run.ceilings and not run.shipped:
            noun = "ceiling" if len(run.ceilings) == 1 else "ceilings"
            parts.append(f"{len(run.ceilings):,} {noun}")

        notices = []
        if parts:
            notices.append(f"reused from {self._folder}: {'; '.join(parts)}")
        if restored.remasked:
            notices.append(
                f"playing {self._listed(restored.remasked)} again, with another setting of the "
                f"mask; the new episodes replace those in {self._folder}"
            )
        if restored.unadjusted:
            notices.append(
                f"playing {self._listed(restored.unadjusted)} again, since the episodes in "
                f"{self._folder} have no adjusted returns; `reuse=True` keeps them as they are"
            )
        if outdated := restored.outdated - restored.remasked:
            notice = (
                f"playing {self._listed(outdated)} again, since the code behind the episodes in "
                f"{self._folder} may have changed"
            )
            notices.append(notice if reuse else f"{notice}; if it has not, `reuse=True` keeps them")
        return notices

    def _listed(self, names: Collection[str]) -> str:
        return ", ".join(repr(name) for name in self._setup.agents if name in names)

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
            GUESS_VERSION if self._setup.adjust and isinstance(task, EpisodeTask) else None,
            self._source_digest,
        )
        return hashlib.sha256(ascii(parts).encode()).hexdigest()

    def _require_same_settings(self, stored: RunFile) -> None:
        require_same_settings(
            self._folder,
            self._binding_settings(stored, stored),
            self._binding_settings(self._run_file, stored),
        )

    def _binding_settings(self, run_file: RunFile, stored: RunFile) -> dict[str, Any]:
        """Return those of a file's settings that must stay as they are in the `stored` run."""
        settings = {
            "number of instances": len(run_file.settings.instances),
            **run_file.settings.model_dump(),
        }
        agents = settings["agents"]
        for name, agent in self._setup.agents.items():
            if name in agents and traits_of(agent).can_be_masked:
                # The warning about illegal picks tells the user to repeat the run with masks.
                agents[name].get("options", {}).pop(MASK_OPTION, None)
        for name, details in stored.settings.agents.items():
            if name in agents and SET_UP_OPTION not in details.get("options", {}):
                agents[name].get("options", {}).pop(SET_UP_OPTION, None)
        if stored.outcome is None:
            return settings

        # A finished run takes further agents and ceilings, and keeps its own. An agent that failed
        # may be repaired, and one that was a shipped baseline may be replaced.
        del settings["ceilings"]
        failed = {failure.agent for failure in stored.outcome.failures}
        settings["agents"] = {
            name: agents[name]
            for name, details in stored.settings.agents.items()
            if name in self._setup.agents and name not in failed and SHIPPED not in details
        }
        return settings


def _settings_of(setup: RunSetup) -> Settings:
    instances = [
        InstanceEntry(
            name=name,
            checksum=instance.checksum,
            digest=exact_digest(instance),
            budget=instance.budget,
        )
        for name, instance in setup.instances.items()
    ]
    return Settings(
        episodes=setup.episodes,
        seed=setup.seed,
        ceilings=setup.with_ceilings,
        agents=dict(setup.details),
        instances=instances,
        replay=setup.replay_digest,
    )
