"""A greedy rule's mean return in rollouts as the guess.

The rule and the random numbers depend on the instance alone. They are the same for every agent and
every seed, and share nothing with the hidden states.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.core.state import new_episode, with_states
from cssmp_env.instance import most_picks, problem_of
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import child_keys, named_key
from cssmp_env.utils.ties import ranked

from ...assumptions import has_kernel, suits_lazy_rollouts
from ...greedy.chains import count_chain_items
from ...greedy.rules import GreedyRule
from ...greedy.scoring import new_score_table
from ...greedy.tuned import ChainProbeAgent
from ...samples import states_from
from ...work import work_per_item
from .returns import Adjusted, Trajectory
from .rollouts import (
    AdaptiveRollouts,
    Episodes,
    OrderedRollouts,
    PickValues,
    guess_adaptively,
    guess_in_order,
    start_value_in_order,
)

N_CONTROLS = 2
Pick = tuple[int, int]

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
TUNING_EPISODES = 32


class _Controls(NamedTuple):
    """An episode's entries of `Adjusted.controls` and `Adjusted.control_variances`."""

    sums: Array
    variances: Array


def rollout_count(instance: Instance) -> int:
    """Return how many rollouts a guess can afford, or 0 if it cannot afford enough."""
    if not has_kernel(instance):
        return 0
    n_picks = _typical_picks(instance)
    item_work = work_per_item(instance)
    decision_work = (instance.n_items + count_chain_items(instance)) * item_work
    # An episode has a set of rollouts for each pick and state. They average half of its length.
    n_sets = n_picks * instance.n_states
    if suits_lazy_rollouts(instance):
        pick_work = item_work / instance.n_states + PICK_WORK
        rollout_work = n_sets * (n_picks / 2 * pick_work + 2 * instance.n_items)
        planning_work = _planning_work(instance)
        count = int(ORDERED_WORK * _size_factor(instance) / rollout_work)
    else:
        rollout_work = n_sets * n_picks / 2 * decision_work
        planning_work = 0.0
        count = int(ADAPTIVE_WORK / rollout_work)
    if planning_work + FEWEST_ROLLOUTS * rollout_work > MOST_WORK:
        return 0
    return min(max(count, FEWEST_ROLLOUTS), MOST_ROLLOUTS)


def _size_factor(instance: Instance) -> float:
    return max(instance.n_items / USUAL_ITEMS, 1)


def _planning_work(instance: Instance) -> float:
    """Return the work of planning an order after each pick of an episode."""
    plan_work = SCORES_PER_PLAN * instance.n_items * work_per_item(instance)
    return _typical_picks(instance) * plan_work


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
    agent = ChainProbeAgent(simulations=TUNING_EPISODES)
    agent.plan(instance)
    return agent.rule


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
        played = new_episode(self._problem)
        self._episodes = Episodes(
            played=played,
            branch=with_states(new_episode(self._problem), played.states),
            rollout=with_states(new_episode(self._problem), played.states),
        )
        uniforms = _latin_hypercube(n_rollouts, instance.n_items)
        self._rollouts: OrderedRollouts | AdaptiveRollouts
        if suits_lazy_rollouts(instance):
            self._rollouts = _ordered_rollouts(instance, rule, uniforms)
            self._start_value = start_value_in_order(self._problem, self._episodes, self._rollouts)
        else:
            self._rollouts = _adaptive_rollouts(instance, rule, uniforms)

    def adjust(self, trajectories: Sequence[Trajectory], returns: Array) -> Adjusted:
        """Adjust the (m,) returns of m episodes."""
        # In sorted order an episode begins like the one before it, whose values still hold.
        distinct = sorted({trajectory.picks for trajectory in trajectories})
        buffers = _pick_buffers(max(map(len, distinct)), self.instance.n_states)
        by_picks = {}
        previous: tuple[Pick, ...] = ()
        for picks in distinct:
            values = PickValues(*(buffer[: len(picks)] for buffer in buffers))
            values.items[:] = [item for item, _ in picks]
            values.states[:] = [state for _, state in picks]
            self.fill(values, first=_shared_decisions(previous, picks))
            by_picks[picks] = _controls_of(values, self._efficiencies(values))
            previous = picks

        controls = [by_picks[trajectory.picks] for trajectory in trajectories]
        sums = np.array([one.sums for one in controls])
        return Adjusted(
            method="rollouts",
            returns=returns - sums[:, 0],
            controls=sums,
            control_variances=np.array([one.variances for one in controls]),
        )

    def fill(self, values: PickValues, first: int) -> None:
        """Work out the outputs of an episode's picks, from pick number `first` on."""
        if isinstance(self._rollouts, OrderedRollouts):
            guess_in_order(self._problem, self._episodes, self._rollouts, values, first)
        else:
            guess_adaptively(self._problem, self._episodes, self._rollouts, values, first)

    def _efficiencies(self, values: PickValues) -> Array:
        """Return (T,) the share of the guessed future value that the agent seems to earn.

        At each pick that is the expected reward of the picks up to it, over how far they were
        expected to lower the guess. It is known before the pick's state is, so it adds no bias.
        Outside the paper's model a good pick may pay nothing, and the share is taken to be 1.
        """
        n_picks = len(values.items)
        if not isinstance(self._rollouts, OrderedRollouts) or n_picks == 0:
            return np.ones(n_picks)
        values_after = values.future_values[np.arange(n_picks), values.states - 1]
        values_before = np.append(self._start_value, values_after[:-1])
        expected_after = (values.future_values * values.probabilities).sum(axis=1)
        enough = GOOD_EFFICIENCY * (values_before - expected_after).cumsum()
        earned = (values.rewards * values.probabilities).sum(axis=1).cumsum()
        falls_short = (earned >= 0) & (earned < enough)
        return np.divide(earned, enough, out=np.ones(n_picks), where=falls_short)


def _latin_hypercube(count: int, n_items: int) -> Array:
    """Return (count, n) numbers in (0, 1), of which each column has the middle of every 1/count.

    NumPy's generators may change between versions, and the shipped baselines need these to stay.
    """
    keys = child_keys(named_key("guess"), 0, count * n_items).reshape(count, n_items)
    return np.ascontiguousarray((keys.argsort(axis=0) + 0.5) / count)


def _ordered_rollouts(instance: Instance, rule: GreedyRule, uniforms: Array) -> OrderedRollouts:
    n_items = instance.n_items
    replanning_work = _planning_work(instance) * instance.n_states
    return OrderedRollouts(
        plans_each_state=replanning_work <= MOST_REPLANNING_WORK,
        divisors=instance.expected_costs**rule.exponent,
        samples=states_from(problem_of(instance), uniforms),
        picked=np.zeros(n_items, np.int64),
        ranking=np.arange(n_items),
        order=np.zeros(n_items, np.int64),
        scores=np.zeros(n_items),
    )


def _adaptive_rollouts(instance: Instance, rule: GreedyRule, uniforms: Array) -> AdaptiveRollouts:
    n_items = instance.n_items
    n_nodes = len(uniforms) * (most_picks(instance) + 2) + 1
    return AdaptiveRollouts(
        rule=rule,
        table=new_score_table(instance),
        all_items=np.ones(n_items, np.int8),
        uniforms=uniforms,
        picked=np.zeros(n_items, np.int64),
        node_items=np.zeros(n_nodes, np.int64),
        node_rewards=np.zeros(n_nodes),
        node_probabilities=np.zeros((n_nodes, instance.n_states)),
        node_children=np.zeros((n_nodes, instance.n_states), np.int64),
    )


def _pick_buffers(n_picks: int, n_states: int) -> PickValues:
    return PickValues(
        items=np.zeros(n_picks, np.int64),
        states=np.zeros(n_picks, np.int64),
        probabilities=np.zeros((n_picks, n_states)),
        rewards=np.zeros((n_picks, n_states)),
        future_values=np.zeros((n_picks, n_states)),
    )


def _shared_decisions(ours: Sequence[Pick], theirs: Sequence[Pick]) -> int:
    """Return for how many steps two episodes picked the same item in the same situation."""
    for step, (our_pick, their_pick) in enumerate(zip(ours, theirs, strict=False)):
        if our_pick[0] != their_pick[0]:
            return step
        if our_pick[1] != their_pick[1]:
            return step + 1
    return min(len(ours), len(theirs))


def _controls_of(values: PickValues, efficiencies: Array) -> _Controls:
    outcomes = np.empty((N_CONTROLS, *values.rewards.shape))  # (N_CONTROLS, T, B)
    outcomes[0] = values.rewards + efficiencies[:, None] * values.future_values
    outcomes[1] = values.rewards
    surprises = outcomes - (outcomes * values.probabilities).sum(axis=2, keepdims=True)
    steps = np.arange(len(values.states))
    return _Controls(
        sums=surprises[:, steps, values.states - 1].sum(axis=1),
        variances=(surprises**2 * values.probabilities).sum(axis=(1, 2)),
    )
