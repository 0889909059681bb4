"""Turns a log's measurements into an instance's states and scenarios, and states into numbers.

A state is a level of payoff together with a level of cost, or else a cost above the whole budget.
A scenario is a cluster of similar past cases.
"""

import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from cssmp_env import FacilityLocation, Instance, Linear
from cssmp_env.run_log import Runs
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_COST

from ..notation import in_users_units, without_noise
from .episode import Terms
from .forecast import PastCases

# Every agent's work grows with the numbers of states and scenarios.
MAX_STATES_WITHIN_BUDGET = 24
MAX_PAYOFF_LEVELS = 12
MAX_COST_LEVELS = 4
MAX_SCENARIOS = 32
CASES_PER_SCENARIO = 5  # on average. A scenario of one case would be an accident of the past
TOP_HEAVINESS = 1.5  # above 1, high payoffs get finer levels, since those decide the best
LEVEL_DIGITS = 4  # the significant digits of a payoff level, counted from the range of payoffs
BUDGET_DIGITS = 5  # in whole units, the budget has so many digits, unless fewer are exact
MAX_DECIMALS = 15
ITEM_PSEUDOCOUNT = 1.0  # made-up runs of an item, spread over all its states
SCENARIO_PSEUDOCOUNT = 2.0  # made-up cases in a scenario, spread like all cases together
PROBABILITY_UNITS = 10_000  # probabilities have four decimals, which keeps the file small
OVER_BUDGET = "over budget"


class StateTables(NamedTuple):
    """The states of n items. An item with fewer than B repeats its last, which is not possible.

    Attributes:
        payoffs: (n, B) Each state's payoff.
        costs: (n, B) Its cost, in the user's units.
        is_possible: (n, B) Whether the item has that state.
    """

    payoffs: Array
    costs: Array
    is_possible: Array


def payoff_rule(instance: Instance) -> str | None:
    """Return "best" or "sum" if each state pays one number, of which that counts, or else None."""
    objective = instance.objective
    if isinstance(objective, FacilityLocation) and len(objective.weights) == 1:
        return "best"
    return "sum" if isinstance(objective, Linear) else None


def state_tables_of(instance: Instance) -> StateTables:
    """Return what each state pays on its own, and what it costs in the user's units."""
    objective = instance.objective
    # The first two ways load no compiled code, which keeps a first piece of advice quick.
    if isinstance(objective, FacilityLocation):
        payoffs = objective.quality @ objective.weights
    elif isinstance(objective, Linear):
        payoffs = objective.values
    else:
        payoffs = instance.gains(np.zeros(instance.n_items, int))
    costs = in_users_units(instance, instance.costs)
    return StateTables(payoffs, costs, is_possible=instance.probabilities > 0)


def runs_in(states: Array, tables: StateTables) -> Runs:
    """Return the payoffs and costs of (..., n) states, as runs. State 0 is no run."""
    items = np.arange(states.shape[-1])
    payoffs = np.where(states > 0, tables.payoffs[items, states - 1], np.nan)
    costs = np.where(states > 0, tables.costs[items, states - 1], np.nan)
    return Runs(payoffs, costs)


def cost_decimals(costs: Array, budget: Decimal) -> int:
    """Return the decimals of the instance's costs: all that the log has, up to a fine grain."""
    needed_by_budget = max(-int(budget.normalize().as_tuple().exponent), 0)
    finest = max(BUDGET_DIGITS - 1 - budget.adjusted(), 0)
    costs = costs[~np.isnan(costs)]
    decimals = 0
    while decimals < finest and not np.allclose(costs, costs.round(decimals), rtol=1e-9, atol=0):
        decimals += 1
    return min(max(decimals, needed_by_budget), MAX_DECIMALS, MAX_DECIMALS - 1 - budget.adjusted())


def choose_states(runs: Runs, terms: Terms, decimals: int, rounds_up: bool) -> StateTables:
    """Choose each item's states.

    Args:
        runs: The (cases, n) past runs.
        terms: What cases are played under.
        decimals: The decimals that a cost may have.
        rounds_up: Whether a level of cost is the highest of its runs, and not their mean.
    """
    payoffs = terms.scoring.payoffs(runs.values)
    fits = terms.fits(runs.costs, terms.budget)
    items = range(runs.costs.shape[1])
    cost_levels = [
        _cost_levels(runs.costs[fits[:, item], item], terms.budget, decimals, rounds_up)
        for item in items
    ]
    most_cost_levels = max(*map(len, cost_levels), 1)
    n_levels = min(MAX_STATES_WITHIN_BUDGET // most_cost_levels, MAX_PAYOFF_LEVELS)
    payoff_levels = _payoff_levels(payoffs, runs.exist, n_levels)

    rows = []
    for item in items:
        states = [(payoff, cost) for payoff in payoff_levels[item] for cost in cost_levels[item]]
        overruns = runs.costs[runs.exist[:, item] & ~fits[:, item], item]
        if overruns.size or not states:
            states.append((0.0, _cost_over_budget(overruns, terms.budget, decimals)))
        rows.append(states)
    n_states = max(map(len, rows))
    table = np.array([row + row[-1:] * (n_states - len(row)) for row in rows])
    is_possible = np.arange(n_states) < np.array([[len(row)] for row in rows])
    return StateTables(table[..., 0], table[..., 1], is_possible)


def _cost_levels(costs: Array, budget: float, decimals: int, rounds_up: bool) -> Array:
    """Return the rising levels of one item's costs, from cells of equal width in the logarithm."""
    unit = 10.0**-decimals
    levels = np.unique(costs)
    if len(levels) > MAX_COST_LEVELS:
        lowest = max(levels[0], unit)
        edges = np.geomspace(lowest, max(levels[-1], lowest), MAX_COST_LEVELS + 1)[1:-1]
        cells = np.searchsorted(edges, costs)
        summary = np.max if rounds_up else np.mean
        levels = np.array([summary(costs[cells == cell]) for cell in np.unique(cells)])
    units = np.round(levels / unit, 6)
    units = np.ceil(units) if rounds_up else np.maximum(np.round(units), levels > 0)
    return np.unique(np.minimum(units * unit, budget))


def _cost_over_budget(overruns: Array, budget: float, decimals: int) -> float:
    unit = 10.0**-decimals
    typical = float(np.median(overruns)) if overruns.size else 0.0
    return min(max(round(typical, decimals), budget + unit), MAX_COST * unit)


def _payoff_levels(payoffs: Array, exist: Array, n_levels: int) -> list[Array]:
    """Return each item's rising levels: its mean payoff in each cell of the whole log's payoffs.

    Where it has none, it gets the mean of all items, so that every item can reach every cell.
    """
    pooled = payoffs[exist]
    distinct = np.unique(pooled)
    if len(distinct) <= n_levels:
        return [np.unique([without_noise(payoff) for payoff in distinct])] * payoffs.shape[1]
    shares = 1 - np.linspace(1, 0, n_levels + 1)[1:-1] ** TOP_HEAVINESS
    edges = np.quantile(pooled, shares)
    if distinct[0] == 0:
        edges[0] = 0  # a run that pays nothing, such as a failed one, gets a level of its own
    cells = np.where(exist, np.searchsorted(edges, payoffs), -1)

    levels = []
    for cell in np.unique(cells[exist]):
        is_in_cell = cells == cell
        counts = is_in_cell.sum(axis=0)
        own_means = (payoffs * is_in_cell).sum(axis=0) / np.maximum(counts, 1)
        levels.append(np.where(counts > 0, own_means, payoffs[is_in_cell].mean()))
    smallest_range = np.ptp(edges) or np.ptp(distinct)
    decimals = LEVEL_DIGITS - 1 - math.floor(math.log10(smallest_range))
    return [np.unique(own.round(decimals)) for own in np.transpose(levels)]


def nearest_states(tables: StateTables, runs: Runs, terms: Terms) -> Array:
    """Return the state that is nearest to each of (cases, n) runs, and 0 where there is no run."""
    states = np.zeros(runs.costs.shape, np.int16)
    for item in range(len(tables.costs)):
        own_runs = Runs(runs.values[:, item], runs.costs[:, item])
        states[:, item] = nearest_states_of(item, own_runs, tables, terms)
    return states * runs.exist


def nearest_states_of(item: int | Array, runs: Runs, tables: StateTables, terms: Terms) -> Array:
    """Return the state, counted from 1, that is nearest to each run.

    The runs are all of one item, or one for each of several. Every measurement has a state,
    whether or not the log has seen its like.
    """
    payoffs = terms.scoring.payoffs(runs.values)[..., None]
    costs = runs.costs[..., None]
    state_costs = tables.costs[item]
    # `lexsort` takes the most important key last.
    keys = np.broadcast_arrays(
        np.abs(costs - state_costs) / (costs + state_costs + np.finfo(float).tiny),
        np.abs(payoffs - tables.payoffs[item]),
        terms.fits(costs, terms.budget) != terms.fits(state_costs, terms.budget),
        ~tables.is_possible[item],
    )
    return np.lexsort(keys)[..., 0] + 1


def state_names(tables: StateTables, terms: Terms) -> list[list[str]]:
    """Name each possible state by its value and its cost, as in "0.83@1.7"."""
    names = []
    for payoffs, costs, is_possible in zip(*tables, strict=True):
        values = terms.scoring.value_of(payoffs[is_possible])
        pairs = zip(values.tolist(), costs[is_possible].tolist(), strict=True)
        own_names = [_state_name(value, cost, terms) for value, cost in pairs]
        are_distinct = len(set(own_names)) == len(own_names)
        names.append(own_names if are_distinct else [])  # such states go by their numbers
    return names


def _state_name(value: float, cost: float, terms: Terms) -> str:
    if not terms.fits(cost, terms.budget):
        return OVER_BUDGET
    return f"{value + 0.0:.12g}@{cost:.12g}"  # adding 0.0 turns -0.0 into 0.0


def scenarios(states: Array, is_possible: Array, past: PastCases) -> tuple[Array, Array]:
    """Cluster the past cases, and count the states in each cluster.

    Args:
        states: (cases, n) the past runs' states, with 0 for a missing run.
        is_possible: (n, B) the states that each item has.
        past: The same cases as numbers.

    Returns:
        The (S,) weights, and the (S, n, B) probabilities. None of a possible state is 0.
    """
    clusters = _clusters(past)
    _, items = np.indices(states.shape)
    n_items, n_states = is_possible.shape
    counts = np.zeros((clusters.max() + 1, n_items, 1 + n_states))
    np.add.at(counts, (clusters[:, None], items, states), 1)
    counts = counts[:, :, 1:]

    shares = _normalized(counts.sum(axis=0) + ITEM_PSEUDOCOUNT * _normalized(is_possible))
    probabilities = _normalized(counts + SCENARIO_PSEUDOCOUNT * shares)
    units = np.maximum(np.round(probabilities * PROBABILITY_UNITS), is_possible)
    is_likeliest = np.arange(n_states) == units.argmax(axis=2, keepdims=True)
    units += is_likeliest * (PROBABILITY_UNITS - units.sum(axis=2, keepdims=True))
    return _normalized(np.bincount(clusters)), units / PROBABILITY_UNITS


def _clusters(past: PastCases) -> Array:
    """Return each case's cluster, numbered from 0, by k-means on its scores and log costs."""
    from sklearn.cluster import KMeans  # which is slow to import

    parts = []
    for table in (past.scores, past.log_costs):
        centred = table - table.mean(axis=0)
        parts.append(centred / max(centred.std(), 1e-9))
    points = np.hstack(parts).round(6)
    n_distinct = len(np.unique(points, axis=0))
    n_clusters = min(math.ceil(len(points) / CASES_PER_SCENARIO), MAX_SCENARIOS, n_distinct)
    clusters = KMeans(n_clusters, n_init=3, random_state=0).fit_predict(points)
    return np.unique(clusters, return_inverse=True)[1]


def _normalized(table: Array) -> Array:
    return table / table.sum(axis=-1, keepdims=True)
