"""The value and the cost that each of an instance's states stands for."""

import numpy as np

from cssmp_env import FacilityLocation, Instance, Linear
from cssmp_env.run_log import RunLog, Runs
from cssmp_env.utils.arrays import Array

from .episode import Terms, terms_of
from .states import StateTables


def payoff_rule(instance: Instance) -> str | None:
    """Return "best" or "sum" if each state pays one number, of which that counts, or else None."""
    objective = instance.objective
    if isinstance(objective, FacilityLocation) and len(objective.weights) == 1:
        return "best"
    return "sum" if isinstance(objective, Linear) else None


def tables_of(instance: Instance) -> StateTables:
    """Return what each state pays on its own, and what it costs in the user's units."""
    objective = instance.objective
    # The first two ways load no compiled code, which keeps a first piece of advice quick.
    if isinstance(objective, FacilityLocation):
        payoffs = objective.quality @ objective.weights
    elif isinstance(objective, Linear):
        payoffs = objective.values
    else:
        payoffs = instance.gains(np.zeros(instance.n_items, int))
    costs = instance.costs / 10**instance.cost_decimals
    return StateTables(payoffs, costs, is_possible=instance.probabilities > 0)


def terms_for(instance: Instance, log: RunLog | None = None) -> Terms:
    """Return the terms of the instance's new cases, given past runs: by default its own log."""
    log = log or instance.run_log
    assert log is not None
    return terms_of(log, instance.budget / 10**instance.cost_decimals, instance.overflow)


def runs_in(states: Array, tables: StateTables) -> Runs:
    """Return the payoffs and costs of (..., n) states, as runs. State 0 is no run."""
    items = np.arange(states.shape[-1])
    payoffs = np.where(states > 0, tables.payoffs[items, states - 1], np.nan)
    costs = np.where(states > 0, tables.costs[items, states - 1], np.nan)
    return Runs(payoffs, costs)
