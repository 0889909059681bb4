"""`evaluate`: checks its arguments, and has a contest's units played and stored."""

import copy
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from cssmp_env import InputError, Instance
from cssmp_env.errors import about, notify
from cssmp_env.formats.files import as_instance, load_instances
from cssmp_env.formats.storage import PathLike
from cssmp_env.objectives.check import require_consistent
from cssmp_env.suites import Suite
from cssmp_env.utils.options import whole_number
from cssmp_env.utils.text import printable, shown

from ..base import Agent, BatchAgent
from ..registry import make_agent
from .executors import Task, open_workers
from .identity import describe_agents
from .playing.contest import Contest
from .playing.progress import progress_bar
from .playing.replay import replayed_states
from .playing.units import Unit
from .records import Failure
from .results import Results
from .store.baselines import baselines_for, beside
from .store.locking import locked
from .store.resuming import StoredRun

Source = Instance | PathLike
MAX_RESULT_ROWS = 200_000_000


class AgentError(RuntimeError):
    """An agent raised. `results` holds the other agents' results, and `results.failures` the details."""

    def __init__(self, results: Results) -> None:
        reports = [
            f"{failure.describe(results.instance_names)}\n{failure.traceback}"
            for failure in results.failures
        ]
        super().__init__("\n".join(reports))
        self.results = results


class CeilingError(RuntimeError):
    """A return exceeded a ceiling that cssmp had proven: an error in cssmp. `results` holds all but the ceilings."""

    def __init__(self, results: Results) -> None:
        super().__init__(results.withheld and results.withheld.reason)
        self.results = results


def evaluate(
    agents: Mapping[str, Agent] | Sequence[str],
    instances: Source | Sequence[Source] | Mapping[str, Source] | Suite,
    episodes: int | None = None,
    seed: int = 0,
    *,
    replay: ArrayLike | PathLike | None = None,
    ceilings: bool = False,
    out: PathLike | None = None,
    overwrite: bool = False,
    reuse: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
    baselines: bool = False,
) -> Results:
    """Play every agent on the same episodes.

    An episode's hidden states and its agent's rng depend on `seed`, the instance's position and the episode's number,
    and on nothing else. If an agent raises, the others finish and `AgentError` is raised with their results.

    Args:
        agents: agents by name, or a list of built-in names.
        instances: an instance or a path; a list of them; or a dict of them by name. A file may hold several.
            A suite stands for its test instances.
        episodes: per instance; 100 by default.
        replay: recorded cases of a single instance, each played as one episode in place of drawn states: an
            (episodes, n) array with 0 for a gap, or a file of cases. The ceiling is then the best with hindsight.
        ceilings: also find each instance's optimum, if that is quick, or else its upper bound.
        out: a folder for the results. The same call resumes an interrupted run. A finished run takes further agents,
            and keeps its own. Other settings are refused. As with workers, copies of the agents then play.
        overwrite: replace the run in `out` instead.
        reuse: also take from `out` the episodes that involve your own code: agents, SB3 models and objectives. By
            default those are played again, since no check could prove that the code is unchanged.
        jobs: the number of worker processes.
        scheduler: instead, the address of a Dask scheduler.
        progress: show a progress bar, if stderr is a terminal.
        baselines: add the shipped results of every built-in agent, and the stored ceilings, without playing them. That
            needs a suite's test instances, and the default episodes and seed.
    """
    named, problems = (
        {} if baselines and not agents else _named_agents(agents),
        named_instances(instances),
    )
    seed, cases = whole_number("seed", seed, 0), None
    if replay is not None:
        if len(problems) > 1:
            raise InputError(
                f"recorded cases belong to one instance, but there are {len(problems)}"
            )
        cases, warnings = replayed_states(next(iter(problems.values())), replay, seed)
        for warning in warnings:
            notify(warning)
        if episodes not in (None, len(cases)):
            raise InputError(
                f"each of the {len(cases):,} recorded cases is one episode, so leave the number of episodes out"
            )
    episodes = (
        len(cases)
        if cases is not None
        else whole_number("episodes", 100 if episodes is None else episodes)
    )
    if (rows := episodes * len(named) * len(problems)) > MAX_RESULT_ROWS:
        raise InputError(
            f"agents × instances × episodes is {rows:,}, above the limit of {MAX_RESULT_ROWS:,}"
        )
    for instance_name, instance in problems.items():
        with about(f"instance {instance_name!r}"):
            require_consistent(instance)
    if caveat := checked_pairings(named, problems):
        notify(caveat)
    # Playing changes an agent, and a changed agent could not resume its own run.
    players = named if out is None else {name: _spare(agent) for name, agent in named.items()}
    contest = Contest(
        players, problems, episodes, seed, ceilings, cases, describe_agents(named, out is not None)
    )
    shipped = baselines_for(contest.blank_results()) if baselines else None
    with ExitStack() as held:
        workers, store = held.enter_context(open_workers(jobs, scheduler)), None
        if out is not None:
            held.enter_context(locked(Path(out)))
            store = StoredRun(
                Path(out),
                named,
                problems,
                episodes,
                seed,
                bool(ceilings),
                overwrite,
                cases,
                contest.details,
            )
        if shipped:
            own = contest.details | (store.finished_agents() if store else {})
            contest.add_shipped(beside(own, shipped), shipped.ceilings or [])
        for notice in store.restore(contest, reuse) if store else ():
            notify(notice)
        bar = held.enter_context(progress_bar(progress))
        task = bar.add_task(
            "", total=len(contest.units), completed=len(contest.done.keys() & contest.units)
        )

        def announced() -> Iterator[Task]:
            for work in contest.tasks():
                bar.update(
                    task,
                    description=printable(work[0].agent)
                    if isinstance(work[0], Unit)
                    else "ceiling",
                )
                yield work

        for unit, outcome in workers.run(announced()):
            contest.record(unit, outcome)
            if store and not isinstance(outcome, Failure):
                store.save(unit, outcome)
            bar.advance(task)
        results = contest.results()
        if store:
            store.finish(results)
    for warning in results.warnings():
        notify(warning)
    if results.withheld and not results.withheld.is_our_fault:
        notify(results.withheld.reason)
    if contest.failures:
        raise AgentError(results)
    if results.withheld and results.withheld.is_our_fault:
        raise CeilingError(results)
    return results


def checked_pairings(agents: Mapping[str, Any], instances: Mapping[str, Instance]) -> str | None:
    """Refuse an agent that cannot play an instance. Returns the first caveat of those that can."""
    caveat = None
    for name, agent in agents.items():
        for instance_name, instance in instances.items() if isinstance(agent, BatchAgent) else ():
            with about(f"agent {name!r} cannot play instance {instance_name!r}"):
                agent.check(instance)
            caveat = caveat or agent.caveat(instance)
    return caveat


def _spare(agent: Any) -> Any:
    try:
        return copy.deepcopy(agent)
    except Exception:  # it holds an open file, say
        return agent


def _named_agents(agents: Mapping[str, Agent] | Sequence[str]) -> dict[str, Any]:
    if isinstance(agents, (list, tuple)) and all(isinstance(name, str) for name in agents):
        agents = {name: make_agent(name) for name in agents}
    if not isinstance(agents, Mapping) or not agents:
        raise InputError(
            f"agents must be a dict of agents by name, or a list of built-in names, not {shown(agents)}"
        )
    for name, agent in agents.items():
        if not isinstance(name, str) or not name:
            raise InputError(f"an agent's name must be text, not {shown(name)}")
        if isinstance(agent, type):
            raise InputError(f"agent {name!r} is a class; pass an object of it, {agent.__name__}()")
        for method in ("reset", "act"):
            if not callable(getattr(agent, method, None)):
                hint = (
                    "; wrap a stable-baselines3 model in SB3Agent"
                    if hasattr(agent, "predict")
                    else ""
                )
                raise InputError(f"agent {name!r} has no {method}() method{hint}")
    return dict(agents)


def named_instances(instances: Any) -> dict[str, Instance]:
    if isinstance(instances, Suite):
        return instances.instances()
    if isinstance(instances, (Instance, str, os.PathLike)):
        instances = [instances]
    if isinstance(instances, Sequence):
        files = (
            load_instances(one) if isinstance(one, (str, os.PathLike)) else {str(at): one}
            for at, one in enumerate(instances)
        )
        pairs = [pair for file in files for pair in file.items()]
        names = [name for name, _ in pairs]
        if len(set(names)) < len(names):
            raise InputError(f"{max(names, key=names.count)} is given more than once")
        instances = dict(pairs)
    if not isinstance(instances, Mapping) or not instances:
        raise InputError(
            f"instances must be an Instance or a path, or a list or dict of them, not {shown(instances)}"
        )
    return {str(name): as_instance(one, f"instance {name!r}") for name, one in instances.items()}
