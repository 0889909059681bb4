"""What a run may take from its folder. Unasked, that is only what this very cssmp computed without a user's code."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cssmp_env import Instance
from cssmp_env.engine import source_digest
from cssmp_env.objectives.base import is_built_in_objective
from cssmp_env.utils.arrays import Array

from ..identity import SOURCE, describe_instance, is_fully_known, require_same_settings, versions
from ..playing.contest import Contest
from ..playing.replay import digest_of
from ..playing.units import Played, Unit
from ..records import SHIPPED, Ceiling, Withheld
from ..results import Results
from .run_files import (
    RUN,
    InstanceEntry,
    RunFile,
    Settings,
    claim_folder,
    load_results,
    read_run,
    write_run,
)
from .unit_files import load_unit, remove_units, save_unit


class StoredRun:
    """The caller holds the folder's lock. A finished run stays as it is until its repetition has finished too."""

    def __init__(
        self,
        folder: Path,
        agents: dict[str, Any],
        instances: dict[str, Instance],
        episodes: int,
        seed: int,
        ceilings: bool,
        overwrite: bool,
        cases: Array | None,
        described: dict[str, dict[str, Any]],
    ) -> None:
        entries = [InstanceEntry(**describe_instance(name, one)) for name, one in instances.items()]
        settings = Settings(
            episodes=episodes,
            seed=seed,
            ceilings=ceilings,
            agents=dict(described),
            instances=entries,
        )
        settings.replay = None if cases is None else digest_of(cases)
        self._folder, self._run = folder, RunFile(settings=settings, versions=versions())
        self._has_known_objectives = all(
            is_built_in_objective(one.objective) for one in instances.values()
        )
        self._known = {
            name
            for name, agent in agents.items()
            if self._has_known_objectives and is_fully_known(agent)
        }
        self._finished: RunFile | None = None
        self._has_news = False
        if overwrite or not (folder / RUN).exists():
            claim_folder(folder, overwrite)
        else:
            stored = read_run(folder)
            self._compare(stored)
            self._finished = stored if stored.outcome else None
        if self._finished is None:
            write_run(folder, self._run)

    def finished_agents(self) -> dict[str, dict[str, Any]]:
        """The details of the agents that were played into this folder."""
        stored = self._finished.settings.agents if self._finished else {}
        return {name: details for name, details in stored.items() if SHIPPED not in details}

    def restore(self, contest: Contest, reuse: bool) -> Iterator[str]:
        """Hand the contest what need not be played again, and say what that is."""
        trusted = set(contest.agents) if reuse else self._known
        dropped = {
            name
            for name in contest.agents
            if name not in trusted and remove_units(self._folder, name)
        }
        for unit in contest.units:
            is_trusted = isinstance(unit, Unit) or reuse or self._has_known_objectives
            if is_trusted and (outcome := load_unit(self._folder, unit, self._settings_of(unit))):
                contest.record(unit, outcome)
        reused = Counter[str]()
        for unit in contest.done:
            if isinstance(unit, Unit):
                reused[unit.agent], self._has_news = reused[unit.agent] + unit.episodes, True
        total = contest.episodes * len(contest.instances)
        if self._finished is not None:
            earlier = load_results(self._folder)
            is_current = reuse or self._finished.versions.get(SOURCE) == self._run.versions[SOURCE]
            for name in (
                name
                for name in earlier.agents
                if name not in reused and name not in contest.shipped
            ):
                is_as_asked = (
                    name in trusted and is_current and SHIPPED not in earlier.records[name].details
                )
                if name not in contest.agents or is_as_asked:
                    contest.keep(name, earlier.records[name])
                    reused[name], self._run.versions[SOURCE] = (
                        total,
                        self._finished.versions.get(SOURCE, "unknown"),
                    )
                else:
                    dropped.add(name)
            contest.earlier_failures = [
                one for one in earlier.failures if one.agent not in contest.agents
            ]
            self._run.settings.agents |= {
                one.agent: self._finished.settings.agents[one.agent]
                for one in contest.earlier_failures
            }
            are_trusted = is_current and (reuse or self._has_known_objectives)
            if (are_trusted or not self._run.settings.ceilings) and not contest.shipped:
                contest.done |= dict(enumerate(earlier.ceilings or ()))
        parts = [f"{reused[name]:,} of the {total:,} episodes of {name!r}" for name in reused]
        if count := sum(isinstance(unit, int) for unit in contest.done) * (not contest.shipped):
            parts.append(f"{count:,} ceiling{'s' * (count > 1)}")
        if parts:
            yield f"reused from {self._folder}: {'; '.join(parts)}"
        if dropped:
            yield (
                f"playing {', '.join(repr(name) for name in contest.agents if name in dropped)} again, since the code "
                f"behind the episodes in {self._folder} may have changed; if it has not, `reuse=True` keeps them"
            )

    def save(self, unit: Unit | int, outcome: Played | Ceiling | Withheld) -> None:
        self._has_news = True
        if not isinstance(outcome, Withheld):
            save_unit(self._folder, unit, self._settings_of(unit), outcome)

    def finish(self, results: Results) -> None:
        settings, results.versions = self._run.settings, self._run.versions
        settings.agents |= {
            name: record.details
            for name, record in results.records.items()
            if name not in settings.agents
        }
        settings.ceilings |= results.ceilings is not None
        if (
            self._has_news
            or results.failures
            or self._finished is None
            or self._finished.settings != settings
        ):
            write_run(self._folder, self._run, results)
        remove_units(self._folder)

    def _settings_of(self, unit: Unit | int) -> str:
        settings = self._run.settings
        agent, row = (
            (settings.agents[unit.agent], unit.instance) if isinstance(unit, Unit) else (None, unit)
        )
        parts = (
            unit,
            agent,
            settings.instances[row],
            settings.episodes,
            settings.seed,
            settings.replay,
            source_digest("cssmp_agents"),
        )
        return hashlib.sha256(ascii(parts).encode()).hexdigest()

    def _compare(self, stored: RunFile) -> None:
        failed = {failure.agent for failure in stored.outcome.failures} if stored.outcome else set()
        sides, shared = [], stored.settings.agents.keys() & self._run.settings.agents.keys()
        # A finished run takes further agents and ceilings, and keeps its own.
        failed |= {name for name in shared if SHIPPED in stored.settings.agents[name]}
        for run in (stored, self._run):
            side = {"cssmp": run.versions.get("cssmp"), **run.settings.model_dump()}
            agents = {
                name: agent
                for name, agent in run.settings.agents.items()
                if name in shared or not stored.outcome
            }
            side["agents"] = {
                name: {} if name in failed else agent for name, agent in agents.items()
            }
            side["ceilings"] |= stored.outcome is not None
            sides.append({"number of instances": len(run.settings.instances), **side})
        require_same_settings(self._folder, *sides)
