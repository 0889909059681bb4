"""`evaluate`: checks its arguments, has a run's tasks played, and stores what they return."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

from numpy.typing import ArrayLike

from cssmp_env.errors import notify
from cssmp_env.formats.storage import PathLike
from cssmp_env.utils.options import whole_number
from cssmp_env.utils.text import printable

from ..base import Agent
from ..compat import advisor
from ..progress import progress_bar
from .arguments import AgentLike, InstancesLike, named_agents, named_instances, require_evaluable
from .episode_source import EpisodeSource
from .identity import describe_agents
from .playing import EpisodeTask
from .records import PLAYED_WITHOUT_FEATURES
from .results import Results, play_warnings
from .run import Run
from .store.baselines import baselines_for, baselines_to_add
from .store.folders import locked
from .store.resuming import StoredRun
from .workers import Call, RunCalls, open_workers


class AgentError(RuntimeError):
    """An agent raised an exception.

    Attributes:
        results: The other agents' results. `results.failures` has the details of the exception.
    """

    def __init__(self, results: Results) -> None:
        reports = [
            f"{failure.describe(results.instance_names)}\n{failure.traceback}"
            for failure in results.failures
        ]
        super().__init__("\n".join(reports))
        self.results = results

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.results,), vars(self)


class CeilingError(RuntimeError):
    """A return exceeded a ceiling that cssmp had proven, which is an error in cssmp.

    Attributes:
        results: Everything but the ceilings.
    """

    def __init__(self, results: Results) -> None:
        assert results.withheld is not None
        super().__init__(results.withheld.reason)
        self.results = results

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.results,), vars(self)


def evaluate(
    agents: Mapping[str, AgentLike] | Sequence[AgentLike] | AgentLike,
    instances: InstancesLike | Sequence[InstancesLike] | Mapping[str, InstancesLike],
    episodes: int | None = None,
    seed: int = 0,
    *,
    replay: ArrayLike | PathLike | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str | int | Sequence[str | int]] | None = None,
    marks: Mapping[str, str | None] | None = None,
    encoding: str | None = None,
    ceilings: bool = False,
    out: PathLike | None = None,
    overwrite: bool = False,
    reuse: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
    baselines: bool = False,
    adjust: bool = False,
    folds: int | None = None,
) -> Results:
    """Play every agent on the same episodes.

    An episode's hidden states and its agent's rng depend on `seed`, the instance's position and the
    episode's number, and on nothing else.

    Args:
        agents: A dict by name, as in `{"mine": model, "paper": "scg"}`. Each is an agent, the name
            of a built-in one, or a stable-baselines3 model, which plays as `SB3Agent(model)`. Given
            alone or in a list, each goes by its built-in name or by its class.
        instances: One of these, a list of them, or a dict of them by name: an instance; a path,
            whose file may hold several; a suite, its name or a generator, which stand for the
            suite's test instances; or an env, a vector env, an SB3 `VecEnv` or a Gymnasium id. An
            env stands for its fixed instance, or else for its generator.
        episodes: The number of episodes per instance, which is 100 by default.
        seed: The seed of the hidden states, and of the agents' random numbers.
        replay: Recorded cases of a single instance, each played as one episode in place of drawn
            states: an (episodes, n) array with 0 for a gap, or a file or DataFrame of cases. The
            ceiling is then the best with hindsight. For an instance from `import_runs` it is a log
            of runs, whose true costs are charged and whose true values are paid.
        sheet: The sheet of a replayed workbook that holds several tables of cases.
        columns: For the roles case, item, state, count and ignore, the title of the replayed
            file's column, or its position from 1. A log of runs has the roles of `import_runs`.
        marks: What other texts in that file stand for, as in {"-": "no"}, or None for a gap.
        encoding: Its encoding, if that is neither Unicode nor Windows-1252.
        ceilings: Also find each instance's optimum, if that is quick, or else its upper bound.
        out: A folder for the results. The same call resumes an interrupted run. A finished run
            takes further agents, and keeps its own. Other settings are refused. As with workers,
            copies of the agents then play.
        overwrite: Replace the run in `out` instead.
        reuse: Also take from `out` the episodes that involve your own code: agents, SB3 models and
            objectives. By default those are played again, since no check could prove that the code
            is unchanged.
        jobs: The number of worker processes.
        scheduler: Instead, the address of a Dask scheduler.
        progress: Show a progress bar, if stderr is a terminal.
        baselines: Add the shipped results of every built-in agent, and the stored ceilings, without
            playing them. That needs a suite's test instances, and the default episodes and seed.
        adjust: Also find each episode's adjusted return, which has the same mean as the raw one and
            far less variance. `Results.adjusted` then scores by those, and `Results.regret` says
            where an agent loses.
        folds: Cross-validate on the log of an instance from `import_runs`, or on the log `replay`.
            The cases are split into so many folds, and each fold is replayed on an instance that
            is imported from the others.

    Returns:
        Every agent's episodes. Whatever qualifies the scores is given as an `InputNotice`, and
        stays in `Results.warnings()`.

    Raises:
        InputError: An argument is unusable, or `out` holds a run with other settings.
        AgentError: An agent raised. The others finish first, and the error holds their results.
    """
    named = {} if baselines and not agents else named_agents(agents, instances)
    problems = named_instances(instances)
    seed = whole_number("seed", seed, 0)
    reading = {"sheet": sheet, "columns": columns, "marks": marks, "encoding": encoding}
    if replay is None and folds is None and not any(reading.values()):
        source = EpisodeSource(whole_number("episodes", 100 if episodes is None else episodes))
    else:
        source = advisor.recorded_cases(problems, replay, reading, folds, episodes, seed, progress)
    require_evaluable(named, problems, source.episodes)

    details = describe_agents(named, are_stored=out is not None)
    if out is not None:  # playing changes an agent, and a changed one could not resume its run
        named = {name: _copy_of(agent) for name, agent in named.items()}
    run = Run(named, details, problems, source, seed, bool(ceilings), bool(adjust))
    for caveat in dict.fromkeys(chain(source.warnings, *run.agent_caveats.values())):
        notify(caveat)
    shipped = baselines_for(run.results) if baselines else None

    with ExitStack() as stack:
        run_calls = stack.enter_context(open_workers(jobs, scheduler))
        if adjust:
            from .adjusting.guesses import forget_guess  # which loads the solvers

            stack.callback(forget_guess)
        store = None
        if out is not None:
            stack.enter_context(locked(Path(out)))
            store = StoredRun(Path(out), run, overwrite, reuse)
        if shipped is not None:
            own_details = details if store is None else details | store.finished_agents()
            run.add_shipped(baselines_to_add(shipped, own_details, run.adjust), shipped.ceilings)
        if store is not None:
            for notice in store.restore():
                notify(notice)
        _play(run, run_calls, store, progress)
        results = run.finish()
        if store is not None:
            store.finish()

    for notice in _notices_after(results, run.adjust):
        notify(notice)
    if run.failures:
        raise AgentError(results)
    if results.withheld is not None and results.withheld.is_our_fault:
        raise CeilingError(results)
    return results


def _copy_of(agent: Agent) -> Agent:
    try:
        return copy.deepcopy(agent)
    except Exception:  # it holds an open file, say
        return agent


def _play(run: Run, run_calls: RunCalls, store: StoredRun | None, show_progress: bool) -> None:
    """Carry out the tasks that are left, and store each result as it comes in."""
    with progress_bar(show_progress) as bar:
        n_done = sum(run.is_done(task) for task in run.tasks)
        line = bar.add_task("", total=len(run.tasks), completed=n_done)

        def announced_calls() -> Iterator[Call]:
            for call in run.calls():
                task = call.label
                title = printable(task.agent) if isinstance(task, EpisodeTask) else "ceiling"
                bar.update(line, description=title)
                yield call

        for task, result in run_calls(announced_calls()):
            run.collect(task, result)
            if store is not None:
                store.save(task, result)
            bar.advance(line)


def _notices_after(results: Results, adjust: bool) -> Iterator[str]:
    """Yield the warnings that were not known before the episodes were played."""
    for name, record in results.records.items():
        for caveat in record.caveats:
            if caveat.startswith(PLAYED_WITHOUT_FEATURES):
                yield f"for {name!r}, {caveat}"
    yield from play_warnings(results.adjusted() if adjust else results)
    if results.withheld is not None and not results.withheld.is_our_fault:
        yield results.withheld.reason
