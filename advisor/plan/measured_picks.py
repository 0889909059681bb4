"""Turns measured runs into the states of a run log's instance, which a plan is made of."""

from typing import Any

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.run_log import Runs

from ..advice.measurements import case_after, measurement_of
from ..advice.names import find_item
from ..runs.state_numbers import tables_of
from ..runs.states import nearest_states_of


def nearest_picks(instance: Instance, seen: list[tuple[Any, Any]]) -> list[tuple[int, str]]:
    """Return each run's item, and the name of the state that is nearest to what was measured.

    Args:
        instance: An instance with a run log.
        seen: Pairs of an item and its run, as for `advise`. A state's name reads as such a run.

    Raises:
        InputError: A run is faulty, or the states and the runs disagree on an overflow.
    """
    case = case_after(instance, seen)
    tables = tables_of(instance)
    picks = []
    states = np.zeros(instance.n_items, np.int16)
    for name, report in seen:
        item = find_item(instance, name)
        value, cost = measurement_of(instance, item, report)
        finite_cost = min(cost, np.finfo(float).max)  # "over budget" reads as infinite
        run = Runs(np.array(value), np.array(finite_cost))
        states[item] = nearest_states_of(item, run, tables, case.terms)
        picks.append((item, instance.state_name(item, int(states[item]))))

    if (instance.spent(states) > instance.budget) != case.overflowed:
        raise InputError(
            "a plan goes by the log's nearest levels of cost, and those disagree with these runs "
            "on whether the budget is overrun. `cssmp advise` goes by the measured costs"
        )
    return picks
