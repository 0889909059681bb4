"""Computes the 16 features that version 2 adds: losses, overflow, information and what follows."""

import math
from typing import NamedTuple

import numpy as np

from ....core.history import rebuild_from_states
from ....core.state import Episode
from ....jit import compiled, inlined
from ....runtime.problem_batch import ProblemArrays, ProblemBatch, episode_in, problem_in
from ....utils.arrays import Array
from ..common import SKIP, InitialValues, clipped_ratio, larger, share_of_sum
from .outlook import (
    ITEM,
    OUTCOME,
    OutlookTable,
    choose_shortlist,
    look_ahead,
    new_outlook_table,
    tabulate_items,
)
from .shortlist import ENTRY, NO_ROW, Shortlist, fractional_fill

NOISE = 1e-9  # relative to the stake; what a pick shows below this is rounding


class Columns(NamedTuple):
    """The position of each feature, after those of version 1."""

    upside: int
    loss: int
    overflow: int
    futility: int
    gain_spread: int
    tells: int
    stirs: int
    reveals: int
    worth: int
    worth_per_cost: int
    outlook: int
    beats_stopping: int
    # The rest are the same for all legal items.
    certainty: int
    hope_left: int
    picks_left: int
    crowd: int


COLUMN = Columns._make(range(len(Columns._fields)))


class Workspace(NamedTuple):
    """The scratch space of one thread."""

    episode: Episode  # its own `states` stay 0
    table: OutlookTable


class _Highest(NamedTuple):
    """The highest values among the legal items."""

    upside: float
    worth: float
    worth_per_cost: float
    outlook: float


def new_workspace(problems: ProblemBatch) -> Workspace:
    """Return a workspace with room for any problem of the batch."""
    episode = problems.scratch_episode()
    n_weights = 1 if episode.scenario_weights is None else len(episode.scenario_weights)
    return Workspace(episode, new_outlook_table(problems.n_items, problems.n_states, n_weights))


@compiled
def write_features(
    problems: ProblemArrays,
    work: Workspace,
    initial: InitialValues,
    states: Array,
    slots: Array,
    features_v1: Array,
    out: Array,
) -> None:
    """Write the features of version 1 and then these into the (m, n, F) `out`."""
    table = work.table
    for row in range(len(states)):
        slot = slots[row]
        if slot == SKIP:
            continue
        problem = problem_in(problems, slot)
        n_states = problem.objective.n_states
        load_id = problems.slots[slot]["load_id"]
        # A new problem is first looked at without picks. Both passes are one loop, so that their
        # common part is compiled only once.
        n_passes = 2 if initial.load_ids[slot] != load_id else 1
        for passes_to_go in range(n_passes, 0, -1):
            is_last_pass = passes_to_go == 1
            realization = states[row] if is_last_pass else work.episode.states
            episode = episode_in(problems, slot, work.episode, realization)
            rebuild_from_states(problem, episode)
            weights = episode.scenario_weights
            budget = float(episode.remaining_budget[0])
            count = tabulate_items(problem, episode, table)
            shortlist = choose_shortlist(problem.scenarios, weights, table, count, n_states, budget)
            if is_last_pass:
                look_ahead(problem.scenarios, weights, table, count, n_states, shortlist)
                _copy_v1(features_v1[row], out[row])
                initial_fill = initial.return_scales[slot]
                _describe(table, count, n_states, shortlist, budget, initial_fill, out[row])
            else:
                initial.load_ids[slot] = load_id
                initial.return_scales[slot] = _optimistic_fill(table, shortlist, budget)


@compiled
def _copy_v1(features_v1: Array, out: Array) -> None:
    for item in range(len(out)):
        for column in range(features_v1.shape[1]):
            out[item, column] = features_v1[item, column]
        for column in range(features_v1.shape[1], out.shape[1]):
            out[item, column] = 0.0


@compiled
def _optimistic_fill(table: OutlookTable, shortlist: Shortlist, budget: float) -> float:
    return fractional_fill(table.by_promise, shortlist, budget, NO_ROW)


@compiled
def _describe(
    table: OutlookTable,
    count: int,
    n_states: int,
    shortlist: Shortlist,
    budget: float,
    initial_fill: float,
    out: Array,
) -> None:
    """Write the last columns of the legal items' rows of the (n, F) `out`."""
    stake = 0.0
    shortlist_cost = 0.0
    for place in range(shortlist.size):
        stake = larger(table.by_promise[place, ENTRY.gain], stake)
        shortlist_cost += table.by_promise[place, ENTRY.cost]
    for row in range(count):
        numbers = table.by_item[row]
        numbers[ITEM.tells] = _above(numbers[ITEM.tells], NOISE)
        numbers[ITEM.stirs] = _above(numbers[ITEM.stirs], NOISE * stake)
        numbers[ITEM.reveals] = _above(numbers[ITEM.reveals], NOISE * stake)
    highest = _highest_values(table, count, n_states)

    optimistic_fill = _optimistic_fill(table, shortlist, budget)
    fill = fractional_fill(table.by_gain, shortlist, budget, NO_ROW)
    certainty = clipped_ratio(fill, optimistic_fill)
    hope_left = share_of_sum(optimistic_fill, initial_fill)
    picks_left = share_of_sum(budget * shortlist.size, 8 * shortlist_cost)
    crowd = share_of_sum(float(count), 100.0)

    for row in range(count):
        numbers = table.by_item[row]
        features = out[table.items[row], out.shape[1] - len(COLUMN) :]
        _describe_outcomes(table.by_outcome[row], n_states, numbers[ITEM.gain], highest, features)
        _describe_future(numbers, stake, highest, features)
        features[COLUMN.certainty] = certainty
        features[COLUMN.hope_left] = hope_left
        features[COLUMN.picks_left] = picks_left
        features[COLUMN.crowd] = crowd


@inlined
def _highest_values(table: OutlookTable, count: int, n_states: int) -> _Highest:
    upside = 0.0
    worth = 0.0
    worth_per_cost = 0.0
    outlook = -np.inf
    for row in range(count):
        numbers = table.by_item[row]
        upside = larger(_upside(table.by_outcome[row], n_states), upside)
        worth = larger(_worth(numbers), worth)
        if numbers[ITEM.cost] > 0:
            worth_per_cost = larger(_worth(numbers) / numbers[ITEM.cost], worth_per_cost)
        outlook = larger(numbers[ITEM.outlook], outlook)
    return _Highest(upside, worth, worth_per_cost, outlook)


@inlined
def _describe_outcomes(
    outcomes: Array, n_states: int, gain: float, highest: _Highest, features: Array
) -> None:
    upside = _upside(outcomes, n_states)
    loss = 0.0
    variance = 0.0
    overflow_probability = 0.0
    futile_probability = 0.0
    for index in range(n_states):
        probability = outcomes[index, OUTCOME.probability]
        reward = outcomes[index, OUTCOME.reward]
        loss += probability * larger(-reward, 0.0)
        variance += probability * (reward - gain) ** 2
        if outcomes[index, OUTCOME.remaining_budget] < 0:
            overflow_probability += probability
        if reward <= 0:
            futile_probability += probability
    features[COLUMN.upside] = clipped_ratio(upside, highest.upside)
    features[COLUMN.loss] = share_of_sum(loss, upside)
    features[COLUMN.overflow] = clipped_ratio(overflow_probability, 1.0)
    features[COLUMN.futility] = clipped_ratio(futile_probability, 1.0)
    features[COLUMN.gain_spread] = share_of_sum(math.sqrt(variance), upside + loss)


@inlined
def _describe_future(numbers: Array, stake: float, highest: _Highest, features: Array) -> None:
    features[COLUMN.tells] = share_of_sum(numbers[ITEM.tells], 0.25)
    features[COLUMN.stirs] = share_of_sum(numbers[ITEM.stirs], stake / 4)
    features[COLUMN.reveals] = share_of_sum(numbers[ITEM.reveals], stake / 4)

    worth = _worth(numbers)
    features[COLUMN.worth] = clipped_ratio(worth, highest.worth)
    if numbers[ITEM.cost] > 0:
        worth_per_cost = worth / numbers[ITEM.cost]
        features[COLUMN.worth_per_cost] = clipped_ratio(worth_per_cost, highest.worth_per_cost)
    else:
        features[COLUMN.worth_per_cost] = 1.0 if worth > 0 else 0.0

    outlook = numbers[ITEM.outlook]
    margin = share_of_sum(abs(outlook), stake)
    features[COLUMN.outlook] = 1 - share_of_sum(highest.outlook - outlook, stake / 4)
    features[COLUMN.beats_stopping] = 0.5 + math.copysign(0.5, outlook) * margin


@inlined
def _above(value: float, threshold: float) -> float:
    return value if value > threshold else 0.0


@inlined
def _worth(numbers: Array) -> float:
    return larger(numbers[ITEM.gain] + numbers[ITEM.reveals], 0.0) + numbers[ITEM.stirs] / 20


@inlined
def _upside(outcomes: Array, n_states: int) -> float:
    upside = 0.0
    for index in range(n_states):
        reward = outcomes[index, OUTCOME.reward]
        upside += outcomes[index, OUTCOME.probability] * larger(reward, 0.0)
    return upside
