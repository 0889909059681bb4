"""A greedy rule's mean return in 8 to 64 rollouts as the guess.

In the paper's model the rollouts follow a greedy order of the items, which is planned anew at each
pick. Outside it they follow the rule itself, by the belief, which takes many times longer.

The rule is tuned on simulated episodes of its own. It and the random numbers depend on the instance
alone, so they are the same for every agent, seed and worker, and share nothing with the hidden
states. All of a pick's states share those numbers, so most of the rollouts' own noise cancels.

Rollouts assume good play, and a guess that does not fit the agent can add variance. Two corrections
limit that: `RolloutGuess._efficiencies` within an episode, and `returns.reweighted` across them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.core.history import continue_from, reset, undo_picks
from cssmp_env.core.rules import expected_outcome, is_legal
from cssmp_env.core.state import Episode, Problem, new_episode, with_states
from cssmp_env.core.step import pick
from cssmp_env.instance import problem_of
from cssmp_env.jit import ZERO, compiled, inlined
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import child_keys, named_key
from cssmp_env.utils.ties import ranked

from ...assumptions import expected_costs_are_fixed, has_kernel
from ...greedy.chains import count_chain_items
from ...greedy.scoring import GreedyRule, Scorer, cost_divisors, new_scorer, score_at_fixed_costs
from ...greedy.tuned import ChainProbeAgent
from ...rollouts.loop import DecisionTree, Rollout, new_decision_tree, new_rollout, roll_out
from ...samples import states_from
from ...work import copy_work, work_per_item
from .returns import Adjusted, Trajectory

FEWEST_ROLLOUTS = 8
MOST_ROLLOUTS = 64
# The arithmetic steps of one episode's rollouts: what is aimed at, and what is refused.
ORDERED_WORK = 1.5e6
ADAPTIVE_WORK = 8e6  # counted as if the rollouts shared no decisions, which they mostly do
MOST_WORK = 5e7
MOST_REPLANNING_WORK = 1e6  # for an order after each state of a pick, and not only after one
SCORES_PER_PLAN = 3  # how often planning an order scores an item
PICK_WORK = 40  # what a pick takes besides the objective's own work
USUAL_ITEMS = 100  # with more, ordered rollouts may work more in proportion
GOOD_EFFICIENCY = 0.8  # from this on, a shortfall is mostly the guess's own error
NOT_PLANNED = ZERO - 1  # as the length of an order


def rollout_count(instance: Instance) -> int:
    """Return how many rollouts a guess can afford, or 0 if it cannot afford enough."""
    if not has_kernel(instance):
        return 0
    n_picks = _typical_picks(instance)
    item_work = work_per_item(instance)
    decision_work = (instance.n_items + count_chain_items(instance)) * item_work
    # An episode has a set of rollouts for each pick and state. They average half of its length.
    n_sets = n_picks * instance.n_states
    if expected_costs_are_fixed(instance):
        pick_work = item_work / instance.n_states + PICK_WORK
        rollout_work = n_sets * (n_picks / 2 * pick_work + 2 * instance.n_items)
        planning_work = _planning_work(instance, n_picks)
        wanted_work = ORDERED_WORK * max(instance.n_items / USUAL_ITEMS, 1)
    else:
        rollout_work = n_sets * n_picks / 2 * decision_work
        planning_work = 0.0
        wanted_work = ADAPTIVE_WORK
    rollout_work += n_sets * copy_work(instance)
    if planning_work + FEWEST_ROLLOUTS * rollout_work > MOST_WORK:
        return 0
    return min(max(int(wanted_work / rollout_work), FEWEST_ROLLOUTS), MOST_ROLLOUTS)


def _planning_work(instance: Instance, n_picks: int) -> float:
    """Return the work of planning an order after each pick of an episode."""
    return n_picks * (SCORES_PER_PLAN * instance.n_items * work_per_item(instance))


def _typical_picks(instance: Instance) -> int:
    """Return roughly how many picks an episode has: by first gain per cost, or in any order."""
    gains = instance.gains(np.zeros(instance.n_items, np.int16))
    expected_gains = (gains * instance.probabilities).sum(axis=1)
    order = ranked(expected_gains / np.maximum(instance.expected_costs, 1))
    spent = instance.expected_costs[order].cumsum()
    greedy_picks = np.count_nonzero(spent <= instance.budget)
    random_picks = np.count_nonzero(instance.expected_costs.cumsum() <= instance.budget)
    return min(int(max(greedy_picks, random_picks)) + 1, instance.n_items)


def tuned_rule(instance: Instance) -> GreedyRule:
    """Return the greedy rule that does best in a few simulated episodes of its own."""
    agent = ChainProbeAgent(simulations=32)
    agent.plan(instance)
    return agent.rule


class PickValues(NamedTuple):
    """The T picks of an episode, and what is worked out for each."""

    items: Array  # (T,)
    states: Array  # (T,)
    probabilities: Array  # (T, B) output: of each state, by the belief before the pick
    rewards: Array  # (T, B) output: the pick's own reward in each state
    future_values: Array  # (T, B) output: the guessed return after the pick, in each state


class _Planner(NamedTuple):
    """What it takes to plan a greedy order."""

    plans_each_state: bool  # if not, the order after a pick's first state serves all its states
    divisors: Array  # (n, 1) an item's score is its expected gain over this
    ranking: Array  # (n,) the items by falling score, when the last order was planned


class _Branches(NamedTuple):
    """The numbers and working space of M rollouts from each state of a pick.

    They have either a planner, or a scorer and a tree.
    """

    played: Episode  # follows the agent's picks
    branch: Episode  # one pick further, in one of that pick's states; the two share `states`
    rollout: Rollout
    planner: _Planner | None
    order: Array  # (n,) of which the rollouts follow the part that was planned
    scorer: Scorer | None
    tree: DecisionTree | None
    samples: Array  # (M, n) as `roll_out` takes them
    returns: Array  # (M,)


class RolloutGuess:
    """Finds the surprises of an episode's picks.

    Args:
        instance: An instance with a built-in objective.
        rule: What the rollouts play.
        n_rollouts: The number of rollouts from each state of each pick.
    """

    def __init__(self, instance: Instance, rule: GreedyRule, n_rollouts: int) -> None:
        self.instance = instance
        self._problem = problem_of(instance)
        self._branches = _new_branches(instance, rule, n_rollouts)
        self._is_ordered = self._branches.planner is not None
        if self._is_ordered:
            self._start_value, _ = _branch_value(self._problem, self._branches, NOT_PLANNED)

    def adjust(self, trajectories: Sequence[Trajectory], returns: Array) -> Adjusted:
        """Adjust the (m,) returns of m episodes."""
        # In sorted order an episode begins like the one before it, whose values still hold.
        distinct = sorted({trajectory.picks for trajectory in trajectories})
        buffers = np.zeros((3, max(map(len, distinct)), self.instance.n_states))
        controls = {}
        previous: Sequence[tuple[int, int]] = ()
        for picks in distinct:
            items, states = np.array(picks, np.int64).reshape(-1, 2).T.copy()
            values = PickValues(items, states, *buffers[:, : len(picks)])
            self.fill(values, first=_shared_decisions(previous, picks))
            controls[picks] = self._controls(values)
            previous = picks

        sums, variances = np.stack([controls[one.picks] for one in trajectories], axis=1)
        return Adjusted("rollouts", returns - sums[:, 0], sums, variances)

    def fill(self, values: PickValues, first: int) -> None:
        """Work out the outputs of an episode's picks, from pick number `first` on."""
        _write_values(self._problem, self._branches, values, first)

    def _controls(self, values: PickValues) -> Array:
        """Return an episode's (2,) `Adjusted.controls`, above their (2,) variances."""
        future_values = self._efficiencies(values)[:, None] * values.future_values
        outcomes = np.array([values.rewards + future_values, values.rewards])  # (2, T, B)
        surprises = outcomes - (outcomes * values.probabilities).sum(axis=2, keepdims=True)
        sums = surprises[:, np.arange(len(values.states)), values.states - 1].sum(axis=1)
        variances = (surprises**2 * values.probabilities).sum(axis=(1, 2))
        return np.array([sums, variances])

    def _efficiencies(self, values: PickValues) -> Array:
        """Return (T,) the share of the guessed future value that the agent seems to earn.

        At each pick that is the expected reward of the picks up to it, over how far they were
        expected to lower the guess. It is known before the pick's state is, so it adds no bias.
        Outside the paper's model a good pick may pay nothing, and the share is taken to be 1.
        """
        n_picks = len(values.items)
        if not self._is_ordered or n_picks == 0:
            return np.ones(n_picks)
        values_after = values.future_values[np.arange(n_picks), values.states - 1]
        values_before = np.append(self._start_value, values_after[:-1])
        expected_after = (values.future_values * values.probabilities).sum(axis=1)
        enough = GOOD_EFFICIENCY * (values_before - expected_after).cumsum()
        earned = (values.rewards * values.probabilities).sum(axis=1).cumsum()
        falls_short = (earned >= 0) & (earned < enough)
        return np.divide(earned, enough, out=np.ones(n_picks), where=falls_short)


def _shared_decisions(ours: Sequence[tuple[int, int]], theirs: Sequence[tuple[int, int]]) -> int:
    """Return for how many steps two episodes picked the same item in the same situation."""
    pairs = zip(ours, theirs, strict=False)
    for step, ((item, state), (their_item, their_state)) in enumerate(pairs):
        if item != their_item:
            return step
        if state != their_state:
            return step + 1
    return min(len(ours), len(theirs))


def _new_branches(instance: Instance, rule: GreedyRule, n_rollouts: int) -> _Branches:
    problem = problem_of(instance)
    n_items = instance.n_items
    # A Latin hypercube of the strata's middles. NumPy's generators may change between versions, and
    # the shipped baselines need these numbers to stay.
    keys = child_keys(named_key("guess"), 0, n_rollouts * n_items).reshape(n_rollouts, n_items)
    uniforms = np.ascontiguousarray((keys.argsort(axis=0) + 0.5) / n_rollouts)
    played = new_episode(problem)
    branches = _Branches(
        played=played,
        branch=with_states(new_episode(problem), played.states),
        rollout=new_rollout(problem, played),
        planner=None,
        order=np.zeros(n_items, np.int64),
        scorer=None,
        tree=None,
        samples=uniforms,
        returns=np.zeros(n_rollouts),
    )
    if not expected_costs_are_fixed(instance):
        scorer = new_scorer(instance, rule, has_fixed_costs=False)
        return branches._replace(scorer=scorer, tree=new_decision_tree(instance, n_rollouts))
    replanning_work = _planning_work(instance, _typical_picks(instance)) * instance.n_states
    planner = _Planner(
        plans_each_state=replanning_work <= MOST_REPLANNING_WORK,
        divisors=cost_divisors(instance, GreedyRule(rule.exponent)),
        ranking=np.arange(n_items),
    )
    return branches._replace(planner=planner, samples=states_from(problem, uniforms))


@compiled
def _write_values(problem: Problem, branches: _Branches, picks: PickValues, first: int) -> None:
    played = branches.played
    reset(problem, played)
    for step in range(len(picks.items)):
        if step >= first:
            _write_step(problem, branches, picks, step)
        pick(problem, played, picks.items[step], picks.states[step])


@inlined
def _write_step(problem: Problem, branches: _Branches, picks: PickValues, step: int) -> None:
    """Write the outputs of the pick that follows `branches.played`."""
    played = branches.played
    item = picks.items[step]
    expected_outcome(problem, played, item)
    length = NOT_PLANNED
    for index in range(problem.objective.n_states):
        reward = 0.0
        future_value = 0.0
        if played.probabilities[index] > 0:
            continue_from(played, branches.branch)
            reward = pick(problem, branches.branch, item, index + 1)
            future_value, length = _branch_value(problem, branches, length)
            played.states[item] = 0
        picks.probabilities[step, index] = played.probabilities[index]
        picks.rewards[step, index] = reward
        picks.future_values[step, index] = future_value


@compiled
def _branch_value(problem: Problem, branches: _Branches, length: int) -> tuple[float, int]:
    """Return the rollouts' mean return from `branches.branch`, and the length of their order.

    `length` is that of the order which was planned for another state of the same pick.
    """
    length = _plan_order(problem, branches, branches.planner, length)
    roll_out(
        problem,
        branches.branch,
        branches.rollout,
        branches.order[:length],
        branches.scorer,
        branches.tree,
        branches.samples,
        branches.returns,
    )
    return branches.returns.mean(), length


@inlined
def _plan_order(
    problem: Problem, branches: _Branches, planner: _Planner | None, length: int
) -> int:
    """Order the legal items of `branches.branch` if that is due, and return the order's length.

    The order is the queue of lazy greedy on the first sample: its picks, and the other items by
    their last scores. `best_item` would score other items again, and so give another order.
    """
    if planner is None:
        return ZERO
    if length != NOT_PLANNED and not planner.plans_each_state:
        return length
    ranking = planner.ranking
    order = branches.order
    scores = branches.rollout.scores
    episode = branches.rollout.episode
    continue_from(branches.branch, episode)

    # The last ranking is nearly right, which makes an insertion sort quick.
    for position in range(len(ranking) - 1, -1, -1):
        item = ranking[position]
        scores[item] = -np.inf
        if is_legal(problem, episode, item):
            scores[item] = score_at_fixed_costs(problem, episode, item, planner.divisors)
        _sink(ranking, scores, position, len(ranking))
    length = ZERO
    while length < len(ranking) and scores[ranking[length]] > -np.inf:
        order[length] = ranking[length]
        length += 1

    position = ZERO
    while position < length:
        item = order[position]
        if is_legal(problem, episode, item):
            scores[item] = score_at_fixed_costs(problem, episode, item, planner.divisors)
            _sink(order, scores, position, length)
            if order[position] != item:
                continue
            pick(problem, episode, item, ZERO + branches.samples[0, item])
        position += 1
    undo_picks(episode, order, length)
    return length


@inlined
def _sink(items: Array, scores: Array, position: int, length: int) -> None:
    """Move an item back past those with higher scores. Among equals the lowest item is first."""
    item = items[position]
    score = scores[item]
    while position + 1 < length:
        other = items[position + 1]
        is_ahead = score > scores[other] or (score == scores[other] and item < other)
        if is_ahead:
            break
        items[position] = other
        position += 1
    items[position] = item
