"""The reasons that come with advice: what a pick would bring, and how the belief has changed."""

from dataclasses import dataclass

import numpy as np

from cssmp_env import Instance
from cssmp_env.core.history import episode_after
from cssmp_env.core.rules import expected_outcome, fits
from cssmp_env.instance import problem_of
from cssmp_env.reasons import locked_items
from cssmp_env.run_log import Runs
from cssmp_env.utils.arrays import Array

from ..notation import in_users_units, without_noise
from ..runs.method_choice import methods_for

MAX_CHANGES = 5
MIN_CHANGE = 0.05  # of a probability, to be reported
MIN_INFORMATIVE_CHANGE = 0.01  # of another item's probability, by one outcome


@dataclass(frozen=True)
class Change:
    """How the outcomes so far have changed the probability of an unpicked item's best state.

    Attributes:
        item: The item's name.
        state: The name of the state in which it pays most.
        before: That state's probability before any pick.
        now: Its probability given the outcomes so far.
    """

    item: str
    state: str
    before: float
    now: float


@dataclass(frozen=True)
class Opening:
    """An item that waits for a pick, as one of its prerequisites.

    Attributes:
        item: The name of the item that waits.
        states: The names of the pick's states that it accepts. Empty if it accepts any.
        probability: The probability that the pick fits, and turns out in such a state.
        also_requires: The names of the other items that it still waits for.
    """

    item: str
    states: tuple[str, ...]
    probability: float
    also_requires: tuple[str, ...]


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


def describe_items(instance: Instance, states: Array, items: list[int]) -> list[Candidate]:
    """Describe some legal items, given an (n,) realization."""
    problem = problem_of(instance)
    episode = episode_after(problem, states)
    uncompiled_problem = problem._replace(objective=instance.objective)
    informative = _picks_for_information(instance, states, items)

    candidates = []
    for item in items:
        expected = expected_outcome(uncompiled_problem, episode, item)
        # That call has left the belief about this item in `episode.probabilities`.
        overflows = ~fits(instance.costs[item], episode.remaining_budget[0])
        opens = _openings(instance, states, item)
        candidate = Candidate(
            item=instance.item_name(item),
            index=item,
            expected_gain=float(expected.reward),
            expected_cost=in_users_units(instance, float(expected.cost)),
            worst_cost=in_users_units(instance, int(instance.worst_costs[item])),
            is_for_information=item in informative and not opens,
            overflow_chance=float(episode.probabilities[overflows].sum()),
            opens=opens,
            excludes=_excluded_by(instance, states, item),
        )
        candidates.append(candidate)
    return candidates


def describe_runs(instance: Instance, seen: Runs, items: list[int]) -> list[Candidate]:
    """Describe items by the method that cross-validation chose, whichever agent picked them."""
    methods = methods_for(instance)
    assert methods is not None
    estimates = methods.method(methods.validation().method).estimates(seen)
    worst_costs = np.nan_to_num(np.fmax.reduce(methods.runs.costs))
    expected_costs = np.where(worst_costs > 0, estimates.costs, 0)  # a log cost is never that of 0
    return [
        Candidate(
            item=instance.item_name(item),
            index=item,
            expected_gain=float(estimates.gains[item]),
            expected_cost=without_noise(expected_costs[item], digits=6),
            worst_cost=float(worst_costs[item]),
            overflow_chance=max(1 - float(estimates.fit_chances[item]), 0.0),
        )
        for item in items
    ]


def items_in_play(instance: Instance, states: Array) -> Array:
    """Return (n,) whether each item is legal, or may yet become so."""
    return instance.legal(states) | locked_items(instance, states)


def largest_changes(instance: Instance, states: Array) -> tuple[Change, ...]:
    """Return the largest changes of the belief about items in play, given a realization."""
    if instance.scenario_weights is None:
        return ()  # the items are independent

    first_gains = instance.gains(np.zeros_like(states))
    possible_gains = np.where(instance.probabilities > 0, first_gains, -np.inf)
    best_states = instance.n_states - possible_gains[:, ::-1].argmax(axis=1)  # the last of equals
    items = np.arange(instance.n_items)
    prior = instance.probabilities[items, best_states - 1]
    posterior = instance.belief(states)[items, best_states - 1]
    matters = items_in_play(instance, states) & first_gains.any(axis=1)
    sizes = np.where(matters, np.abs(posterior - prior), 0.0)
    return tuple(
        Change(
            item=instance.item_name(item),
            state=instance.state_name(item, best_states[item]),
            before=float(prior[item]),
            now=float(posterior[item]),
        )
        for item in np.argsort(-sizes, kind="stable")[:MAX_CHANGES].tolist()
        if sizes[item] >= MIN_CHANGE
    )


def _openings(instance: Instance, states: Array, item: int) -> tuple[Opening, ...]:
    """Return the locked items that require this one."""
    is_locked = locked_items(instance, states)
    can_pay = fits(instance.costs[item], instance.budget - instance.spent(states))
    probabilities = instance.belief(states)[item] * can_pay
    found = []
    for later, needs in instance.requires.items():
        if not (item in needs and is_locked[later]):
            continue
        accepted = needs[item] or ()
        columns = np.subtract(accepted, 1) if accepted else slice(None)
        others = [other for other in needs if other != item and states[other] == 0]
        opening = Opening(
            item=instance.item_name(later),
            states=tuple(instance.state_name(item, state) for state in accepted),
            probability=float(probabilities[columns].sum()),
            also_requires=tuple(map(instance.item_name, others)),
        )
        found.append(opening)
    return tuple(found)


def _excluded_by(instance: Instance, states: Array, item: int) -> tuple[str, ...]:
    """Return the names of the items in play whose group this pick would fill."""
    is_in_play = items_in_play(instance, states)
    excluded: set[int] = set()
    for members, at_most in instance.group_limits:
        if item in members and np.count_nonzero(states[list(members)]) + 1 == at_most:
            excluded.update(member for member in members if is_in_play[member])
    return tuple(map(instance.item_name, sorted(excluded - {item})))


def _picks_for_information(instance: Instance, states: Array, items: list[int]) -> set[int]:
    """Return those of `items` whose outcome would change the belief, and that gain little.

    Little is under half of the best expected gain, both outright and per cost.
    """
    if instance.scenario_weights is None:
        return set()  # the items are independent

    belief = instance.belief(states)
    expected_gains = (instance.gains(states) * belief).sum(axis=1)
    gains = np.where(instance.legal(states), expected_gains, 0.0)
    expected_costs = (instance.costs * belief).sum(axis=1)
    gains_per_cost = gains / np.maximum(expected_costs, 1e-9)
    is_near_best = (gains >= gains.max() / 2) | (gains_per_cost >= gains_per_cost.max() / 2)
    pays_well = (gains > 0) & is_near_best
    paying_little = [item for item in items if not pays_well[item]]
    return {item for item in paying_little if _changes_belief(instance, states, item)}


def _changes_belief(instance: Instance, states: Array, item: int) -> bool:
    """Return whether some outcome of the item would change the belief about another in play."""
    belief = instance.belief(states)
    is_other = items_in_play(instance, states) & (np.arange(instance.n_items) != item)
    next_states = states.copy()
    for column in np.flatnonzero(belief[item]):
        next_states[item] = column + 1
        changes = np.abs(instance.belief(next_states) - belief)
        if changes[is_other].max(initial=0) >= MIN_INFORMATIVE_CHANGE:
            return True
    return False
