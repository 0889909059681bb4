"""`advise`: the next pick, given what has happened so far."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.core.history import episode_after
from cssmp_env.core.rules import expected_outcome, fits
from cssmp_env.formats.files import as_instance
from cssmp_env.formats.storage import PathLike
from cssmp_env.instance import problem_of
from cssmp_env.objectives.check import require_consistent
from cssmp_env.runtime.episode_batch import checked_action
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.options import unknown, whole_number
from cssmp_env.utils.text import folded, label_key, shown

from .base import Agent
from .explanation import Change, changes, for_information
from .observations import LazyObservation, Observer, listed_for
from .registry import make_agent

Name = str | int
Seen = Mapping[str, Name] | Mapping[int, Name] | Mapping[Name, Name] | Iterable[tuple[Name, Name]]


@dataclass(frozen=True)
class Candidate:
    """An item that may be picked next. `expected_gain` is what this pick alone adds; costs are in the user's units."""

    item: str
    index: int
    expected_gain: float
    expected_cost: float
    worst_cost: float
    is_for_information: bool = False  # it is worth picking mainly for what it tells of other items
    overflow_chance: float = 0.0  # that it costs more than is left, and pays nothing


@dataclass(frozen=True)
class Advice:
    """`pick` is None if the agent would stop. Each runner-up is its pick if those before were unavailable right now."""

    pick: Candidate | None
    runners_up: tuple[Candidate, ...]
    value: float
    spent: float
    budget_left: float
    overflowed: bool = False  # the last pick cost more than was left, which ends the episode
    changes: tuple[Change, ...] = ()  # the chances that the outcomes so far have moved most


def advise(
    instance: Instance | PathLike,
    seen: Seen = (),
    agent: str | Agent = "lookahead",
    *,
    without: Iterable[str | int] = (),
    runners_up: int = 3,
    seed: int = 0,
) -> Advice:
    """What `agent` would pick next.

    Args:
        seen: the picks so far and their outcomes, as in {"radio": "busy"}. Items go by name or index, and states by
            name or by number from 1. Under forfeit, only the last may overflow.
        agent: a built-in name, or any agent. It is reset and then shown the present observation, not the earlier ones.
            Given the same agent and `Instance` objects again, and no `without`, it need not plan again.
        without: items that are not to be had after all.
        seed: for an agent that uses chance.
    """
    instance, runners_up = as_instance(instance), whole_number("runners_up", runners_up, 0)
    require_consistent(instance)
    player = make_agent(agent) if isinstance(agent, str) else agent
    (states, overflowed), seed = realization_of(instance, seen), whole_number("seed", seed, 0)
    instance = ruled_out(
        instance, [item for name in without if not states[item := find_item(instance, name)]]
    )
    spent, unit = instance.spent(states), 10**instance.cost_decimals
    if overflowed:
        return Advice(None, (), instance.value(states), instance.budget / unit, 0.0, True)
    mask, observer = np.append(instance.legal(states), True).astype(np.int8), Observer(instance)
    problem = problem_of(instance)
    episode = episode_after(problem, states)
    if not (
        instance.gains(states)[mask[:-1] > 0] > 0
    ).any():  # some agents would go on, since it does no harm
        mask[:-1] = 0
    items: list[int] = []
    while len(items) <= runners_up and mask[:-1].any():
        player.reset(instance, np.random.default_rng(seed))
        parts = {name: part[0] for name, part in observer.basics(states[None], mask[None]).items()}
        item = checked_action(
            player.act(LazyObservation(parts, observer, listed_for(player))), instance.n_items
        )
        if not mask[item] and not items:
            raise InputError(
                f"the agent chose {shown(instance.item_name(item))}, which is picked already or does not fit"
            )
        if item == instance.n_items or not mask[item]:
            break
        items.append(item)
        mask[item] = 0
    ranked = []
    for item, informs in zip(items, for_information(instance, states, items), strict=True):
        expected = expected_outcome(problem._replace(objective=instance.objective), episode, item)
        gain = float(expected.reward)
        cost = float(expected.cost)
        overflows = ~fits(instance.costs[item], episode.remaining_budget[0])
        risk = float(episode.probabilities[overflows].sum())
        worst = int(instance.worst_costs[item])
        ranked.append(
            Candidate(
                instance.item_name(item), item, gain, cost / unit, worst / unit, informs, risk
            )
        )
    pick = ranked[0] if ranked else None
    return Advice(
        pick,
        tuple(ranked[1:]),
        instance.value(states),
        spent / unit,
        (instance.budget - spent) / unit,
        False,
        changes(instance, states),
    )


def ruled_out(instance: Instance, items: list[int]) -> Instance:
    """The instance with these items too costly ever to be picked, so that no plan counts on them."""
    if not items:
        return instance
    costs = instance.costs.copy()
    costs[items] = instance.budget + 1
    return Instance(
        instance.probabilities
        if instance.scenario_probabilities is None
        else instance.scenario_probabilities,
        costs,
        instance.budget,
        instance.objective,
        instance.names,
        state_names=instance.state_names,
        cost_decimals=instance.cost_decimals,
        overflow=instance.overflow,
        scenario_weights=instance.scenario_weights,
    )


def realization_of(instance: Instance, seen: Seen) -> tuple[Array, bool]:
    """The states after these picks, in their order, and whether the last one overflowed."""
    states, last = np.zeros(instance.n_items, np.int16), 0
    for name, state in seen.items() if isinstance(seen, Mapping) else seen:
        last = find_item(instance, name)
        if states[last]:
            raise InputError(
                f"{shown(instance.item_name(last))} is given twice, but an item is picked only once."
            )
        states[last] = find_state(instance, last, state)
    instance.belief(states)  # refuses outcomes that no scenario allows
    if fits(spent := instance.spent(states), instance.budget):
        return states, False
    states[last] = 0
    if instance.overflow == "forbid" or not instance.legal(states)[last]:
        why = " Only the last may overflow, and only if its cheapest outcome fits." * (
            instance.overflow == "forfeit"
        )
        raise InputError(
            f"these picks cost {instance.format_cost(spent)}, "
            f"more than the budget of {instance.format_cost(instance.budget)}.{why}"
        )
    return states, True


def find_item(instance: Instance, name: object) -> int:
    """Text is a name, in any case, or an index if the items have no names. A number is an index."""
    if isinstance(name, str) and instance.names:
        if name in instance.names:
            return instance.names.index(name)
        wanted = folded(name)
        matches = [item for item, known in enumerate(instance.names) if folded(known) == wanted]
        if len(matches) != 1:
            raise unknown("item", name, instance.names)
        return matches[0]
    index = (
        int(name) if isinstance(name, str) and name.strip().isdecimal() and len(name) < 20 else name
    )
    if (
        isinstance(index, bool)
        or not isinstance(index, (int, np.integer))
        or not 0 <= index < instance.n_items
    ):
        raise InputError(
            f"unknown item {shown(name)}: the items are numbered 0 to {instance.n_items - 1}."
        )
    return int(index)


def possible_states(instance: Instance, item: int) -> dict[str, int]:
    return {
        instance.state_name(item, int(at) + 1): int(at) + 1
        for at in np.flatnonzero(instance.probabilities[item])
    }


def find_state(instance: Instance, item: int, name: object) -> int:
    """A state's name; or its number, unless the item's states have numbers as names."""
    possible, text = possible_states(instance, item), str(name).strip()
    if text in possible:
        return possible[text]
    matches = [state for known, state in possible.items() if label_key(known) == label_key(text)]
    if not matches and not any(known.isdecimal() for known in possible):
        matches = [state for state in possible.values() if str(state) == label_key(text)]
    if len(matches) != 1:
        raise unknown(f"state of {shown(instance.item_name(item))}:", name, possible)
    return matches[0]
