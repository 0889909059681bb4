"""`advise`: the next pick, given what has happened so far."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cssmp_agents.base import Agent
from cssmp_agents.lookahead.agent import LONGEST_TIME_LIMIT, LookaheadAgent
from cssmp_agents.observations import LazyObservation, Observer, listed_for
from cssmp_agents.registry import make_agent
from cssmp_env import InputError, Instance
from cssmp_env.formats.files import as_instance
from cssmp_env.formats.storage import PathLike
from cssmp_env.objectives.check import require_consistent
from cssmp_env.reasons import broken_rule, locked_items
from cssmp_env.runtime.episode_batch import checked_action
from cssmp_env.simulator import State
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.options import positive_number, whole_number

from ..notation import in_users_units, quoted_item
from ..runs.agents import AgentOnRuns, AutoAgent
from ..runs.episode import MeasuredEpisode
from .explanation import (
    Candidate,
    Change,
    describe_items,
    describe_runs,
    largest_changes,
)
from .measurements import episode_after_runs
from .seen import Seen, state_after, unpicked_items, without_items


class _Default(str):
    """A default name, which can be told from the same name given on purpose."""


DEFAULT_AGENT = _Default("lookahead")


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
    seen: Seen = (),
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
        episode = episode_after_runs(instance, seen, without)
        return _advice_on_runs(agent, instance, episode, 1 + runners_up, seed)
    state = state_after(instance, seen)
    instance = without_items(instance, unpicked_items(instance, state, without))
    return _advice_on_states(agent, instance, state, 1 + runners_up, seed)


def default_agent_name(instance: Instance) -> str:
    """Return the name of the agent that advises on this instance unless another is named."""
    return "lookahead" if instance.run_log is None else "auto"


def can_gain(instance: Instance, states: Array) -> bool:
    """Return whether any pick may still pay. If not, some agents would go on, as that is free."""
    pays = instance.gains(states).max(axis=1) > 0
    if pays[instance.legal(states)].any():
        return True  # finding the locked items takes far longer
    return bool(pays.any() and pays[locked_items(instance, states)].any())


def ask_agent(agent: Agent, observer: Observer, states: Array, is_offered: Array) -> int:
    """Return the agent's action when it may pick only the offered items, or stop."""
    action_mask = np.append(is_offered, True).astype(np.int8)
    batch_of_one = observer.basics(states[None], action_mask[None])
    entries = {name: batch[0] for name, batch in batch_of_one.items()}
    observation = LazyObservation(entries, observer, listed_for(agent))
    return checked_action(agent.act(observation), len(is_offered))


def _advice_on_states(
    agent: Agent, instance: Instance, state: State, count: int, seed: int
) -> Advice:
    states = state.states.copy()  # compiled code is typed for arrays that it may write
    if state.terminated:
        budget = in_users_units(instance, instance.budget)
        return Advice(None, (), instance.value(states), budget, budget_left=0.0, overflowed=True)

    items = []
    if can_gain(instance, states):
        choose = partial(ask_agent, agent, Observer(instance), states)
        items = _ranked_items(agent, instance, choose, instance.legal(states), count, seed, states)
    candidates = describe_items(instance, states, items)
    spent = instance.spent(states)
    return Advice(
        pick=candidates[0] if candidates else None,
        runners_up=tuple(candidates[1:]),
        value=instance.value(states),
        spent=in_users_units(instance, spent),
        budget_left=in_users_units(instance, instance.budget - spent),
        changes=largest_changes(instance, states),
        note=agent.caveat(instance) if isinstance(agent, AutoAgent) else None,
    )


def _advice_on_runs(
    agent: Agent, instance: Instance, episode: MeasuredEpisode, count: int, seed: int
) -> Advice:
    choose = partial(AgentOnRuns(agent, instance, listed_for(agent)).choose, episode)
    items = _ranked_items(agent, instance, choose, episode.legal(), count, seed)
    candidates = describe_runs(instance, episode.seen, items)

    scoring = episode.terms.scoring
    value = scoring.value_of(episode.earned) + 0.0  # adding 0.0 turns -0.0 into 0.0
    best_value = scoring.best_of(episode.seen.values)
    best_item = None
    if not scoring.adds_up and not math.isnan(best_value):
        value = best_value
        best_item = instance.item_name(int(np.argmax(episode.seen.values == best_value)))
    return Advice(
        pick=candidates[0] if candidates else None,
        runners_up=tuple(candidates[1:]),
        value=value,
        spent=episode.spent,
        budget_left=episode.remaining_budget,
        overflowed=episode.overflowed,
        best_item=best_item,
        note=agent.caveat(instance) if isinstance(agent, AutoAgent) else None,
    )


def _ranked_items(
    agent: Agent,
    instance: Instance,
    choose: Callable[[Array], int],
    is_legal: Array,
    count: int,
    seed: int,
    states: Array | None = None,
) -> list[int]:
    """Ask an agent up to `count` times, each time with its earlier answers masked out.

    The realization, if there is one, tells which rule an illegal pick breaks.
    """
    is_offered = is_legal.copy()
    items: list[int] = []
    while len(items) < count and is_offered.any():
        agent.reset(instance, np.random.default_rng(seed))
        action = choose(is_offered)
        if action == instance.n_items:
            break
        if not is_offered[action]:
            if items:
                break  # an agent that ignores the mask has no runners-up
            name = quoted_item(instance, action)
            if states is not None and (reason := broken_rule(instance, states, action)):
                raise InputError(f"the agent chose {name}, but {reason}")
            raise InputError(f"the agent chose {name}, which is picked already or does not fit")
        items.append(action)
        is_offered[action] = False
    return items


def _with_time_limit(agent: Agent, seconds: float, n_decisions: int) -> Agent:
    """Return a new agent, so that the caller's own never remembers a hurried decision."""
    seconds = positive_number("time_limit", seconds, LONGEST_TIME_LIMIT)
    if not isinstance(agent, LookaheadAgent):
        raise InputError("only the agents lookahead and ppo-search take a time limit")
    return type(agent)(agent.effort, agent.seed, agent.endgame, time_limit=seconds / n_decisions)
