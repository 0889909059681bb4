"""`advise`: the next pick, given what has happened so far."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from cssmp_agents.base import Agent
from cssmp_agents.lookahead.agent import LONGEST_TIME_LIMIT, LookaheadAgent
from cssmp_agents.observations import LazyObservation, Observer, listed_for
from cssmp_agents.registry import make_agent
from cssmp_env import InputError, Instance
from cssmp_env.core.history import episode_after
from cssmp_env.core.rules import expected_outcome, fits
from cssmp_env.formats.files import as_instance
from cssmp_env.formats.storage import PathLike
from cssmp_env.instance import problem_of
from cssmp_env.objectives.check import require_consistent
from cssmp_env.reasons import broken_rule
from cssmp_env.runtime.episode_batch import checked_action
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.options import positive_number, whole_number
from cssmp_env.utils.text import short_repr

from ..runs.agents import AutoAgent
from ..runs.history import history_of
from ..runs.measured_case import MeasuredCase, reads_measurements
from .explanation import (
    Change,
    Opening,
    excluded_by,
    items_in_play,
    largest_changes,
    openings,
    picks_for_information,
)
from .measurements import SeenRuns, case_after
from .names import find_item
from .situation import Seen, situation_after, without_items


class _Default(str):
    """A default name, which can be told from the same name given on purpose."""


DEFAULT_AGENT = _Default("lookahead")
ESTIMATE_DIGITS = 6  # so that a sure cost of 1 is not given as 1.000000000000005


@dataclass(frozen=True)
class Candidate:
    """An item that may be picked next. Its costs are in the user's units.

    Attributes:
        item: The item's name.
        index: The item's index.
        expected_gain: The expected marginal gain of this pick alone.
        expected_cost: Its expected cost.
        worst_cost: The highest cost among its possible states, or in a run log.
        is_for_information: Whether it is worth picking mainly for what it tells of other items.
        overflow_chance: The probability that it costs more than the remaining budget, and so pays
            nothing.
        opens: The items that wait for this one, and can still be picked.
        excludes: The names of the items that this pick would shut out, by a group limit.
    """

    item: str
    index: int
    expected_gain: float
    expected_cost: float
    worst_cost: float
    is_for_information: bool = False
    overflow_chance: float = 0.0
    opens: tuple[Opening, ...] = ()
    excludes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Advice:
    """What an agent would do next, and where the episode stands. Costs are in the user's units.

    Attributes:
        pick: The agent's next pick, or None if it would stop.
        runners_up: The alternatives. Each is the agent's pick if those before it were unavailable
            for this one step.
        value: The objective's value so far. With a run log it is the best measured value, or the
            sum of the values. Until a run has a value, it is the value that pays nothing.
        spent: The cost so far.
        budget_left: The remaining budget.
        overflowed: Whether the last pick cost more than the remaining budget, which ends the
            episode.
        changes: The probabilities that the outcomes so far have changed most.
        best_item: With a run log in which only the best run counts, the name of the best so far.
        note: What the agent `auto` chose, and on what evidence.
    """

    pick: Candidate | None
    runners_up: tuple[Candidate, ...]
    value: float
    spent: float
    budget_left: float
    overflowed: bool = False
    changes: tuple[Change, ...] = ()
    best_item: str | None = None
    note: str | None = None


def advise(
    instance: Instance | PathLike,
    seen: Seen | SeenRuns = (),
    agent: str | Agent = DEFAULT_AGENT,
    *,
    without: Iterable[str | int] = (),
    runners_up: int = 3,
    seed: int = 0,
    time_limit: float | None = None,
) -> Advice:
    """Ask an agent what it would pick next.

    Args:
        instance: An instance, or the path of one.
        seen: The picks so far and their outcomes, as in {"radio": "busy"}. Items go by name or
            index, and states by name or by number from 1. Under "forfeit", only the last pick may
            overflow. For an instance from `import_runs`, an outcome is what was measured, as in
            {"forest": {"value": 0.83, "cost": 1.7}}, with a value of None for a run that failed.
        agent: A built-in agent's name, or any agent. The default is "lookahead", or "auto" for an
            instance from `import_runs`. It is reset and then shown the present observation, not
            the earlier ones. Given the same agent and `Instance` objects again, and no `without`,
            it need not plan again.
        without: Items that are not available after all.
        runners_up: The most alternatives to give.
        seed: The seed for an agent that acts at random.
        time_limit: The most seconds that `lookahead` or `ppo-search` may spend, in equal shares on
            the pick and each runner-up. Loading and compiling its loops is not counted.

    Returns:
        The pick, its alternatives, and where the episode stands.

    Raises:
        InputError: A name is unknown, the picks cannot have happened, or the agent chose an item
            that is not legal.
    """
    instance = as_instance(instance)
    runners_up = whole_number("runners_up", runners_up, least=0)
    require_consistent(instance)
    if isinstance(agent, _Default):
        agent = default_agent_name(instance)
    if isinstance(agent, str):
        agent = make_agent(agent)
    if time_limit is not None:
        agent = _with_time_limit(agent, time_limit, n_decisions=1 + runners_up)
    seed = whole_number("seed", seed, least=0)
    if instance.run_log is not None:
        case = case_after(instance, seen, without)
        return _advice_on_runs(agent, instance, case, count=1 + runners_up, seed=seed)

    states, overflowed = situation_after(instance, cast(Seen, seen))
    unavailable = [find_item(instance, name) for name in without]
    instance = without_items(instance, [item for item in unavailable if states[item] == 0])

    if overflowed:
        return Advice(
            pick=None,
            runners_up=(),
            value=instance.value(states),
            spent=_in_users_units(instance, instance.budget),
            budget_left=0.0,
            overflowed=True,
        )

    items = []
    if can_gain(instance, states):
        ask_agent = partial(ask, agent, Observer(instance), states)
        reset_agent = partial(_reset, agent, instance, seed)
        is_legal = instance.legal(states)
        items = _rank_items(reset_agent, ask_agent, is_legal, count=1 + runners_up)
        _require_legal(instance, states, is_legal, items)
    candidates = _describe_items(instance, states, items)
    spent = instance.spent(states)
    return Advice(
        pick=candidates[0] if candidates else None,
        runners_up=tuple(candidates[1:]),
        value=instance.value(states),
        spent=_in_users_units(instance, spent),
        budget_left=_in_users_units(instance, instance.budget - spent),
        changes=largest_changes(instance, states),
        note=_note_of(agent, instance),
    )


def default_agent_name(instance: Instance) -> str:
    """Return the name of the agent that advises on this instance unless another is named."""
    return "lookahead" if instance.run_log is None else "auto"


def _advice_on_runs(
    agent: Agent, instance: Instance, case: MeasuredCase, count: int, seed: int
) -> Advice:
    """Return the advice for an instance with a run log, with up to `count` candidates."""
    observer = None if reads_measurements(agent) else Observer(instance)
    ask_agent = partial(case.ask, agent, observer=observer, listed=listed_for(agent))
    is_legal = case.legal()
    items = _rank_items(partial(_reset, agent, instance, seed), ask_agent, is_legal, count)
    _require_legal(instance, np.zeros(instance.n_items, np.int16), is_legal, items)
    candidates = _describe_runs(instance, case, items)

    scoring = case.terms.scoring
    value = scoring.value_of(case.earned) + 0.0  # adding 0.0 turns -0.0 into 0.0
    best_value = scoring.best_of(case.seen.values)
    best_item = None
    if not scoring.adds_up and not math.isnan(best_value):
        value = best_value
        best_item = instance.item_name(int(np.argmax(case.seen.values == best_value)))
    return Advice(
        pick=candidates[0] if candidates else None,
        runners_up=tuple(candidates[1:]),
        value=value,
        spent=case.spent,
        budget_left=case.remaining_budget,
        overflowed=case.overflowed,
        best_item=best_item,
        note=_note_of(agent, instance),
    )


def _note_of(agent: Agent, instance: Instance) -> str | None:
    return agent.caveat(instance) if isinstance(agent, AutoAgent) else None


def _with_time_limit(agent: Agent, seconds: float, n_decisions: int) -> Agent:
    """Return a new agent, so that the caller's own never remembers a hurried decision."""
    seconds = positive_number("time_limit", seconds, LONGEST_TIME_LIMIT)
    if not isinstance(agent, LookaheadAgent):
        raise InputError("only the agents lookahead and ppo-search take a time limit")
    return type(agent)(agent.effort, agent.seed, agent.endgame, time_limit=seconds / n_decisions)


def _reset(agent: Agent, instance: Instance, seed: int) -> None:
    agent.reset(instance, np.random.default_rng(seed))


def _rank_items(
    reset_agent: Callable[[], None], ask_agent: Callable[[Array], int], is_legal: Array, count: int
) -> list[int]:
    """Ask an agent up to `count` times, each time with its earlier answers masked out."""
    is_offered = is_legal.copy()
    stop = len(is_legal)
    items: list[int] = []
    while len(items) < count and is_offered.any():
        reset_agent()
        action = ask_agent(is_offered)
        if action == stop:
            break
        if not is_offered[action]:
            return items or [action]  # an agent that ignores the mask has no runners-up
        items.append(action)
        is_offered[action] = False
    return items


def _require_legal(instance: Instance, states: Array, is_legal: Array, items: list[int]) -> None:
    for item in items:
        if not is_legal[item]:
            name = short_repr(instance.item_name(item))
            if reason := broken_rule(instance, states, item):
                raise InputError(f"the agent chose {name}, but {reason}")
            raise InputError(f"the agent chose {name}, which is picked already or does not fit")


def can_gain(instance: Instance, states: Array) -> bool:
    """Return whether any pick may still pay. If not, some agents would go on, as that is free."""
    return bool((instance.gains(states)[items_in_play(instance, states)] > 0).any())


def ask(agent: Agent, observer: Observer, states: Array, is_offered: Array) -> int:
    """Return the agent's action when it may pick only the offered items, or stop."""
    action_mask = np.append(is_offered, True).astype(np.int8)
    batch_of_one = observer.basics(states[None], action_mask[None])
    entries = {name: batch[0] for name, batch in batch_of_one.items()}
    observation = LazyObservation(entries, observer, listed_for(agent))
    return checked_action(agent.act(observation), len(is_offered))


def _describe_items(instance: Instance, states: Array, items: list[int]) -> list[Candidate]:
    problem = problem_of(instance)
    episode = episode_after(problem, states)
    uncompiled_problem = problem._replace(objective=instance.objective)
    informative = picks_for_information(instance, states, items)

    candidates = []
    for item in items:
        expected = expected_outcome(uncompiled_problem, episode, item)
        # That call has left the belief about this item in `episode.probabilities`.
        overflows = ~fits(instance.costs[item], episode.remaining_budget[0])
        overflow_probability = episode.probabilities[overflows].sum()
        candidate = Candidate(
            item=instance.item_name(item),
            index=item,
            expected_gain=float(expected.reward),
            expected_cost=_in_users_units(instance, float(expected.cost)),
            worst_cost=_in_users_units(instance, int(instance.worst_costs[item])),
            is_for_information=item in informative,
            overflow_chance=float(overflow_probability),
            opens=openings(instance, states, item),
            excludes=excluded_by(instance, states, item),
        )
        candidates.append(candidate)
    return candidates


def _describe_runs(instance: Instance, case: MeasuredCase, items: list[int]) -> list[Candidate]:
    """Describe items by the method that cross-validation chose, whichever agent picked them."""
    history = history_of(instance)
    assert history is not None and instance.run_log is not None
    estimates = history.method(history.validation().method).estimates(case.seen)
    worst_costs = np.nan_to_num(np.fmax.reduce(instance.run_log.costs))
    expected_costs = np.where(worst_costs > 0, estimates.costs, 0)  # a log cost is never that of 0
    return [
        Candidate(
            item=instance.item_name(item),
            index=item,
            expected_gain=float(estimates.gains[item]),
            expected_cost=float(f"{expected_costs[item]:.{ESTIMATE_DIGITS}g}"),
            worst_cost=float(worst_costs[item]),
            overflow_chance=max(1 - float(estimates.fit_chances[item]), 0.0),
        )
        for item in items
    ]


def _in_users_units(instance: Instance, cost: float) -> float:
    return cost / 10**instance.cost_decimals
