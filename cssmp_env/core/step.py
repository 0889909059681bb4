"""One step of the game. An environment calls `step`, and a planner calls `pick`."""

from typing import NamedTuple

from ..jit import inlined
from ..objectives.dispatch import add_to_summary
from .belief import update_belief
from .hidden import HiddenStates, reveal
from .rules import any_item_is_legal, fits, is_legal
from .state import FORFEITED, Episode, Problem


class Transition(NamedTuple):
    """What an action brought."""

    reward: float
    state: int  # the state that was revealed, or 0 if no item was picked
    cost: int
    terminated: bool
    was_illegal: bool


STOPPED = Transition(reward=0.0, state=0, cost=0, terminated=True, was_illegal=False)
# An env can be told to ignore an illegal action instead, and to truncate long episodes. Neither is
# part of the game: see runtime/episode_batch.py.
ILLEGAL = Transition(reward=0.0, state=0, cost=0, terminated=True, was_illegal=True)


@inlined
def step(problem: Problem, episode: Episode, hidden: HiddenStates, action: int) -> Transition:
    """Take an action, and change the episode in place.

    Args:
        problem: The problem that is being played.
        episode: A running episode of it.
        hidden: The episode's hidden states.
        action: An item from 0 to n − 1, or n to stop.

    Returns:
        The reward, the revealed state and its cost, and whether the episode is over.
    """
    n_items = len(episode.states)
    if action == n_items:
        return STOPPED

    item = action
    if not is_legal(problem, episode, item):
        return ILLEGAL

    state = reveal(problem, hidden, item)
    # A pick that overflows the budget costs only what remains.
    cost = min(problem.costs[item, state - 1], episode.remaining_budget[0])
    reward = pick(problem, episode, item, state)
    terminated = not any_item_is_legal(problem, episode)
    return Transition(reward, state, cost, terminated, was_illegal=False)


@inlined
def pick(problem: Problem, episode: Episode, item: int, state: int) -> float:
    """Pick a legal item that turns out to be in this state, and return the reward."""
    cost = problem.costs[item, state - 1]
    if not fits(cost, episode.remaining_budget[0]):
        # An overflow, which only the rule "forfeit" allows, pays nothing and takes all the budget.
        # The item does not count as picked, so only the budget shows what happened.
        episode.remaining_budget[0] = FORFEITED
        return 0.0

    episode.states[item] = state
    episode.remaining_budget[0] -= cost
    update_belief(problem.scenarios, episode.scenario_weights, episode.states, item)
    # This is f(after) − f(before). The summary is brought up to date on the way.
    marginal_gain = add_to_summary(problem.objective, episode.summary, item, state)
    return marginal_gain
