"""Where the plan for a run log starts: at the user's own measurements, with `advise`'s pick."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from cssmp_agents.base import Agent, is_built_in
from cssmp_agents.registry import make_agent
from cssmp_env import Instance
from cssmp_env.core.rules import required_budget
from cssmp_env.formats.numbers import decimal_places
from cssmp_env.run_log import Runs
from cssmp_env.simulator import State
from cssmp_env.utils.limits import MAX_COST

from ..advice import advise
from ..advice.measurements import episode_after_runs
from ..advice.seen import instance_with
from ..notation import without_noise
from ..runs.states import MAX_DECIMALS, nearest_states_of, state_tables_of
from ..tables.import_table import value_objective


class MeasuredStart(NamedTuple):
    """The start of a plan.

    Attributes:
        instance: The log's instance, in which the nearest state of each run so far pays and costs
            what was measured. That state still tells of the other items as it did.
        state: Those states.
        action: What `advise` would do, or None if the plan's agent is to be asked.
    """

    instance: Instance
    state: State
    action: int | None


def measured_start(
    instance: Instance,
    runs: Sequence[tuple[int, Any]],
    agent: str | Agent,
    without: Sequence[str | int],
    seed: int,
) -> MeasuredStart:
    """Return the start after a user's runs. The other arguments are those of `make_plan`."""
    assert instance.run_log is not None
    episode = episode_after_runs(instance, runs)
    picked = np.flatnonzero(episode.seen.exist)
    seen = Runs(episode.seen.values[picked], episode.seen.costs[picked])
    tables = state_tables_of(instance)
    states = np.zeros(instance.n_items, np.int16)
    states[picked] = nearest_states_of(picked, seen, tables, episode.terms)

    # A measured cost may have more decimals than the log's. Rounding down makes nothing overflow.
    measured_costs = [Decimal(str(without_noise(cost))) for cost in seen.costs]
    most_decimals = min(
        instance.cost_decimals + MAX_DECIMALS - 1 - len(str(instance.budget)), MAX_DECIMALS
    )
    needed_decimals = max(map(decimal_places, measured_costs), default=0)
    decimals = max(instance.cost_decimals, min(needed_decimals, most_decimals))
    factor = 10 ** (decimals - instance.cost_decimals)
    budget = instance.budget * factor
    costs = np.minimum(instance.costs * float(factor), MAX_COST)
    costs[picked, states[picked] - 1] = [int(cost.scaleb(decimals)) for cost in measured_costs]
    payoffs = tables.payoffs.copy()
    payoffs[picked, states[picked] - 1] = episode.terms.scoring.payoffs(seen.values)

    action = None
    if agent != "optimal" and is_built_in(make_agent(agent) if isinstance(agent, str) else agent):
        pick = advise(instance, runs, agent, without=without, runners_up=0, seed=seed).pick
        action = instance.n_items if pick is None else pick.index
        if pick is not None:
            # Some past runs of that item have fitted what is left, even if no level of cost does.
            left = budget - costs[picked, states[picked] - 1].sum()
            needed = required_budget(instance.probabilities, costs, instance.overflow)[action]
            costs[action, (costs[action] > left) & (costs[action] <= needed)] = left

    objective = value_objective(payoffs[:, :, None], instance.run_log.payoff)
    moved = instance_with(
        instance, costs=costs, budget=budget, cost_decimals=decimals, objective=objective
    )
    return MeasuredStart(moved, State(states.tobytes(), episode.overflowed), action)
