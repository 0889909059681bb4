"""A batch as compiled code reads it: arrays with a first axis, and views of one slot or one row."""

from typing import Any, NamedTuple

import numpy as np

from ..core.state import Episode, Problem, Restrictions, Scenarios
from ..jit import compiled_as, inlined, none_for_none, part_of
from ..objectives.built_in import Kernel
from ..utils.arrays import Array

# The single numbers of the problem in one slot.
SLOT = np.dtype(
    [
        ("kind", np.int64),  # of its objective's kernel
        ("n_items", np.int64),
        ("n_states", np.int64),
        ("width", np.int64),  # of the kernel's table
        ("summary_size", np.int64),
        ("budget", np.int64),
        ("n_scenarios", np.int64),
        ("empty_value", np.float64),  # f before any pick
        ("load_id", np.int64),  # new with each problem, to tell stale results; 0 if empty
    ]
)
NEVER_FITS = np.iinfo(np.int64).max  # the required budget of an item that only pads a problem

# An episode's change is the one item picked since it was last observed, or else one of these.
NEW = -1  # anything may have changed, even the problem
UNCHANGED = -2


class ProblemArrays(NamedTuple):
    """The fields of `Problem` with a first axis of slots, as read-only views for compiled code."""

    python_objectives: Any  # a list with each slot's objective, or () if all have a kernel
    kernel_tables: Array
    initial_summaries: Array
    probabilities: Array
    costs: Array
    flat_costs: Array  # (slots, nB) the same numbers, since compiled code cannot reshape
    required_budget: Array
    slots: Array  # see `SLOT`
    scenarios: Scenarios | None  # once any problem has some, a problem without gets a single one
    restrictions: Restrictions | None  # once any problem has some, a problem without is all blank

    @property
    def is_compilable(self) -> bool:
        """Whether compiled code can evaluate every objective."""
        return not self.python_objectives


class EpisodeArrays(NamedTuple):
    """The fields of `Episode` with a first axis of m rows, and two more."""

    states: Array
    remaining_budgets: Array
    summaries: Array
    scenario_weights: Any
    gains: Array  # scratch space. Each row has its own, so that threads need none.
    slots: Array  # (m,) of each episode's problem
    changes: Array  # (m,) see `NEW`


@inlined
def problem_in(problems: ProblemArrays, slot: int) -> Problem:
    """Return a view of the problem in a slot."""
    numbers = problems.slots[slot]
    (scenarios,) = _scenarios_in(problems.scenarios, slot, numbers["n_scenarios"])
    (restrictions,) = _restrictions_in(problems.restrictions, slot)
    return Problem(
        objective=_objective_in(problems, slot),
        initial_summary=problems.initial_summaries[slot, : numbers["summary_size"]],
        probabilities=problems.probabilities[slot],
        costs=problems.costs[slot],
        required_budget=problems.required_budget[slot],
        budget=numbers["budget"],
        scenarios=scenarios,
        restrictions=restrictions,
    )


@inlined
def episode_in(problems: ProblemArrays, slot: int, uncut: Episode, states: Array) -> Episode:
    """Return an episode of a slot's problem with these states, over the arrays of `uncut`.

    Those have room for the batch's largest problem, and are cut to this one's size.
    """
    numbers = problems.slots[slot]
    (scenario_weights,) = part_of(uncut.scenario_weights, slice(0, numbers["n_scenarios"] + 1))
    return Episode(
        states=states,
        remaining_budget=uncut.remaining_budget,
        summary=uncut.summary[: numbers["summary_size"]],
        scenario_weights=scenario_weights,
        gains=uncut.gains,
        probabilities=uncut.probabilities,
    )


@inlined
def episode_in_row(problems: ProblemArrays, episodes: EpisodeArrays, row: int) -> Episode:
    """Return a view of one episode. It has no scratch space for probabilities."""
    (scenario_weights,) = part_of(episodes.scenario_weights, row)
    uncut = Episode(
        states=episodes.states[row],
        remaining_budget=episodes.remaining_budgets[row],
        summary=episodes.summaries[row],
        scenario_weights=scenario_weights,
        gains=episodes.gains[row],
        probabilities=episodes.gains[row, :0],
    )
    return episode_in(problems, episodes.slots[row], uncut, uncut.states)


def _kernel_in(problems: ProblemArrays, slot: int) -> Kernel:
    numbers = problems.slots[slot]
    table = problems.kernel_tables[slot]
    return Kernel(numbers["kind"], numbers["n_states"], numbers["width"], table)


@compiled_as(_kernel_in)
def _objective_in(problems: ProblemArrays, slot: int) -> Any:
    if problems.is_compilable:
        return _kernel_in(problems, slot)
    return problems.python_objectives[slot]


@none_for_none
def _scenarios_in(scenarios: Any, slot: int, count: int) -> tuple[Scenarios | None]:
    # The likelihoods are not cut to `count`, so that they stay contiguous. No more are read.
    return (Scenarios(scenarios.prior[slot, :count], scenarios.likelihoods[slot]),)


@none_for_none
def _restrictions_in(restrictions: Any, slot: int) -> tuple[Restrictions | None]:
    in_slot = Restrictions(
        earlier_items=restrictions.earlier_items[slot],
        accepted_states=restrictions.accepted_states[slot],
        groups=restrictions.groups[slot],
        members=restrictions.members[slot],
        limits=restrictions.limits[slot],
    )
    return (in_slot,)
