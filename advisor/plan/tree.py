"""Grows a policy's decision tree, the likeliest decisions first."""

import heapq
import itertools
from collections.abc import Mapping

import numpy as np

from cssmp_env.core.rules import fits
from cssmp_env.simulator import State

from .figures import Node, Outcome
from .outset import Outset
from .policy import Policy, Position, path_to
from .progress import Report

MOST_PICKS_DEEP = 100  # readers of JSON and HTML limit how deeply these may nest


def grow_tree(
    policy: Policy, most_branches: int, expected_gains: Mapping[State, float] | None, report: Report
) -> Node:
    """Return the tree, with the outcomes marked at which it is cut.

    Args:
        policy: The plan.
        most_branches: No pick is added once the tree has so many. A sure pick does not branch.
        expected_gains: The expected further return at each pick of the plan, if that is known.
        report: Is told the share of the work that is done.
    """
    outset = policy.outset
    # The outcomes that nothing follows yet, by falling chance and then by their order of arrival.
    waiting: list[tuple[float, int, Position, Outcome]] = []
    arrivals = itertools.count()
    n_branches = 0

    def node_at(position: Position) -> Node:
        nonlocal n_branches
        item = policy.action(position)
        if item == outset.stop:
            return Node(pick=None, outcomes=[], chance=position.chance, rank=0)

        children = policy.children(position, item)
        if len(children) > 1:
            n_branches += len(children)
        outcomes = []
        states = _revealed_states(outset, position, item, children)
        for state, child in zip(states, children, strict=True):
            outcome = _outcome(outset, outset.given.state_name(item, state), child, expected_gains)
            outcomes.append(outcome)
            if outcome.cut:
                heapq.heappush(waiting, (-child.chance, next(arrivals), child, outcome))
        return Node(outset.action_name(item), outcomes, position.chance, rank=n_branches)

    root = node_at(policy.start)
    while waiting:
        _, _, position, outcome = heapq.heappop(waiting)
        has_room = n_branches < most_branches and len(path_to(position)) <= MOST_PICKS_DEEP
        is_known_to_stop = policy.actions.get(position.state) == outset.stop
        if has_room or is_known_to_stop:
            outcome.next = node_at(position)
            outcome.cut = False
            report(n_branches / most_branches)
    return root


def _outcome(
    outset: Outset, state: str, position: Position, expected_gains: Mapping[State, float] | None
) -> Outcome:
    """Return a branch, which counts as cut until what follows it is added."""
    expected = None
    if expected_gains is not None:
        expected = position.result + expected_gains.get(position.state, 0.0)
    return Outcome(
        state=state,
        probability=position.probability,
        gain=position.reward,
        result=position.result,
        budget_left=outset.in_users_units(outset.given.budget - position.spent),
        overflowed=position.overflowed,
        expected=expected,
        cut=not position.state.terminated,
    )


def _revealed_states(
    outset: Outset, position: Position, item: int, children: list[Position]
) -> list[int]:
    """Return the state of the picked item that leads to each child."""
    states = [int(child.state.states[item]) for child in children]
    if all(states):
        return states
    # A state that overflows is not in the next realization.
    instance = outset.instance
    is_possible = instance.belief(position.state.states)[item] > 0
    overflows = ~fits(instance.costs[item], instance.budget - position.spent)
    overflowing = iter((np.flatnonzero(is_possible & overflows) + 1).tolist())
    return [state or next(overflowing) for state in states]
