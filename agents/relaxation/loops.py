"""The compiled inner loops of the paper's method."""

from typing import NamedTuple

from cssmp_env.core.history import rebuild_from_states, total_cost
from cssmp_env.core.state import Episode, Problem, with_states
from cssmp_env.jit import compiled
from cssmp_env.objectives.dispatch import write_marginal_gains
from cssmp_env.utils.arrays import Array


@compiled
def evaluate_samples(
    problem: Problem,
    scratch: Episode,
    samples: Array,
    realizations: Array,
    values: Array,
    gains: Array,
) -> None:
    """Write the values and the marginal gains of some sampled realizations.

    Args:
        problem: The problem.
        scratch: An episode whose arrays may be overwritten.
        samples: The rows of the next three arrays to work on.
        realizations: (m, n) The sampled states, with 0 for an unpicked item.
        values: (m,) It receives f(r) − f(0).
        gains: (m, n, B) It receives each item's gain in each state, over r without that item.
    """
    for sample in samples:
        states = realizations[sample]
        episode = with_states(scratch, states)
        values[sample] = rebuild_from_states(problem, episode)
        for item in range(len(states)):
            if states[item] == 0:
                write_marginal_gains(problem.objective, episode.summary, item, gains[sample, item])
        for item in range(len(states)):
            state = states[item]
            if state > 0:
                states[item] = 0
                rebuild_from_states(problem, episode)
                write_marginal_gains(problem.objective, episode.summary, item, gains[sample, item])
                states[item] = state


class TimeRows(NamedTuple):
    """The R rows of P that can bind, for k variables x(i, t).

    In a state of cost c, a variable adds min(c, t) to row t from its start time on. So it adds t
    until t reaches c, and c from then on.
    """

    times: Array  # (R,) Each row's t, in rising order.
    probabilities: Array  # (k, B) Those of each variable's item.
    costs: Array  # (k, B) Those of each variable's item.
    first_rows: Array  # (k,) The first row that a variable adds to.
    full_cost_rows: Array  # (k, B) The first row to which it adds a state's whole cost.


@compiled
def find_tightest_row(
    rows: TimeRows, x: Array, slope_changes: Array, constant_changes: Array
) -> tuple[int, float]:
    """Return the t and the load of the row whose load, left side over right side, is highest.

    Row t's left side is slope · t + constant. Both change only at a few rows for each variable,
    so the time is linear in the number of variables.

    Args:
        rows: The rows.
        x: (k,) The variables.
        slope_changes: (R + 1,) Zeros, to work in.
        constant_changes: (R + 1,) Zeros, to work in.
    """
    for variable in range(len(x)):
        if x[variable] == 0:
            continue
        for state in range(rows.costs.shape[1]):
            mass = x[variable] * rows.probabilities[variable, state]
            full_cost_row = rows.full_cost_rows[variable, state]
            slope_changes[rows.first_rows[variable]] += mass
            slope_changes[full_cost_row] -= mass
            constant_changes[full_cost_row] += mass * rows.costs[variable, state]

    slope = 0.0
    constant = 0.0
    tightest_time = 0
    highest_load = 0.0
    for row in range(len(rows.times)):
        slope += slope_changes[row]
        constant += constant_changes[row]
        load = (slope + constant / rows.times[row]) / 2  # The right side is 2t.
        if load > highest_load:
            tightest_time = rows.times[row]
            highest_load = load
    return tightest_time, highest_load


@compiled
def next_scheduled(start_times: Array, action_mask: Array, spent: int) -> int:
    """Return the legal item with the earliest start time that spending has not passed, or n.

    Spending only rises, so an item once skipped stays skipped. Algorithm 1 therefore needs no
    memory of its place.
    """
    n_items = len(start_times)
    best = n_items
    for item in range(n_items):
        is_candidate = start_times[item] >= spent and action_mask[item] != 0
        if is_candidate and (best == n_items or start_times[item] < start_times[best]):
            best = item
    return best


@compiled
def follow_schedules(
    problem: Problem, start_times: Array, states: Array, action_masks: Array, actions: Array
) -> None:
    """Write `next_scheduled` into `actions`, for each of m episodes."""
    for episode in range(len(actions)):
        spent = total_cost(problem, states[episode])
        actions[episode] = next_scheduled(start_times[episode], action_masks[episode], spent)
