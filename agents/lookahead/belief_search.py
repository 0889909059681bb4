"""Expectimax over beliefs, grown best first.

Every probability in the tree is exact, so a rare and rich outcome counts as it should, and a pick
that only informs is valued by the best picks that could follow it. In the terms of trial-based
heuristic tree search, it selects actions by upper confidence bounds and makes Bellman backups.
Nothing is sampled. Among many items it searches a shortlist, which is chosen anew at each decision
by gain, upside and information.
"""

from contextlib import suppress

import numpy as np

from cssmp_env import Instance
from cssmp_env.core.history import episode_after
from cssmp_env.core.rules import fits
from cssmp_env.core.state import new_episode, with_states
from cssmp_env.instance import problem_of
from cssmp_env.jit import run
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import child_keys
from cssmp_env.utils.ties import TIE, first_best, ranked, rounded

from ..assumptions import has_kernel, lost_gains_stay_lost, scenario_count
from ..work import (
    PYTHON_CALL_WORK,
    PYTHON_SLOWDOWN,
    SLICE_WORK,
    DecisionDeadline,
    OutOfTimeError,
    copy_work,
    work_per_item,
)
from .leaf_values import new_gain_table
from .myopic import MyopicValues
from .tree import ROOT, STEP, SearchSpace, Tree, TrialWork, new_tree, run_trials

MOST_ITEMS = 48  # in a shortlist
LEAST_OVERLAP = 1e-9  # anything less is rounding
OVERLAP_WITNESSES = 4  # the items whose losses measure the overlap
MEANS_PER_OVERLAPPING_ITEM = 4  # about how often a leaf scores an item again
PYTHON_OVERHEAD = 100_000  # in arithmetic steps, for the calls that go with an item or a pick
SHORTLIST_WORK = 50  # for each entry of the likelihoods

# A full tree has about 200 MB. The search then ends, whatever work is left.
MOST_NODES = 2**18
MOST_BRANCHES = 2**22


class BeliefSearch:
    """A search from one realization of an instance with scenarios.

    Args:
        myopic: At that realization.
        allowed: (n,) the items that may be picked now. The others may still be picked later.
        n_items: How many of the most promising items to search among.

    Attributes:
        value: After `best_action`, the further return of the best policy found.
    """

    def __init__(self, myopic: MyopicValues, allowed: Array, n_items: int) -> None:
        instance = myopic.instance
        self._problem = problem_of(instance)
        self.value = 0.0
        items = _shortlist(myopic, allowed, n_items)
        n_scenarios = scenario_count(instance)
        root = episode_after(self._problem, myopic.episode.states)
        self._search = SearchSpace(
            items=items,
            first_items=items[allowed[items]],
            codes=child_keys(0, 0, instance.costs.size).reshape(instance.costs.shape),
            overlap=_overlap(myopic),
            ends_without_gains=lost_gains_stay_lost(instance),
            unit_work=_trial_work(instance),
            root=root,
            episode=with_states(new_episode(self._problem), root.states),
            child=with_states(new_episode(self._problem), root.states),
            table=new_gain_table(len(items), n_scenarios),
            child_table=new_gain_table(len(items), n_scenarios),
            path=np.zeros(len(items) + 1, STEP),
        )

    def best_action(self, work: float, deadline: DecisionDeadline) -> int:
        """SearchSpace for so many arithmetic steps, or until the deadline. Return an item, or n."""
        tree = self._new_tree(work)
        with suppress(OutOfTimeError):
            spent = 0.0
            while spent < work:
                slice_work = work - spent
                if deadline.is_set:
                    slice_work = min(slice_work, SLICE_WORK, deadline.affordable_work() + 1)
                slice_spent = run(run_trials, self._problem, self._search, tree, slice_work)
                if slice_spent < slice_work:  # the root is solved, or the tree is full
                    break
                spent += slice_spent
                deadline.check()

        root = tree.nodes[ROOT]
        self.value = float(root["value"])
        actions = tree.actions[root["first_action"] : root["end_action"]]
        if self.value <= TIE * np.abs(actions["reward"]).max(initial=0):
            return len(self._problem.costs)
        # With budget to spare, a useless survey is as good as any pick. So ties go to the reward.
        is_best = actions["value"] >= self.value * (1 - TIE)
        return int(actions["item"][first_best(np.where(is_best, actions["reward"], -np.inf))])

    def _new_tree(self, work: float) -> Tree:
        """Return a tree with room for all that the work can add, and for one expansion more."""
        n_items = len(self._search.items)
        n_states = self._problem.costs.shape[1]
        n_steps = int(work / self._search.unit_work.step) + 1
        n_branches = min(n_steps, MOST_BRANCHES) + n_items * n_states
        n_actions = min(n_steps, MOST_BRANCHES // 2) + n_items
        return new_tree(min(n_steps // 4 + 1, MOST_NODES), n_actions, n_branches)


def affordable_items(myopic: MyopicValues, work: float) -> int:
    """Return the longest shortlist with which one expansion takes at most this work."""
    instance = myopic.instance
    unit_work = _trial_work(instance)
    work_per_pair = unit_work.leaf_row
    if len(myopic.episode.summary) > 0:  # a pick can change the other items' gains
        work_per_pair = MEANS_PER_OVERLAPPING_ITEM * unit_work.leaf_row + unit_work.table_row
    lengths = np.arange(1, min(len(myopic.items), MOST_ITEMS) + 1)
    work_per_branch = unit_work.step + lengths * work_per_pair
    expansion_work = lengths * (2 * unit_work.table_row + instance.n_states * work_per_branch)
    return int(np.count_nonzero(expansion_work <= work))


def set_up_work(instance: Instance) -> float:
    """Return about the most arithmetic steps that it takes to build a `BeliefSearch`."""
    shortlist_work = SHORTLIST_WORK * instance.costs.size * scenario_count(instance)
    return shortlist_work + OVERLAP_WITNESSES * instance.n_states * _trial_work(instance).table_row


def _trial_work(instance: Instance) -> TrialWork:
    n_scenarios = scenario_count(instance)
    leaf_row = 15 + n_scenarios / 4
    step = 100 + n_scenarios / 2 + copy_work(instance)
    if has_kernel(instance):
        table_row = work_per_item(instance) + instance.n_states * n_scenarios / 4
        return TrialWork(step=step, table_row=table_row, leaf_row=leaf_row)
    return TrialWork(
        step=PYTHON_OVERHEAD + PYTHON_SLOWDOWN * 2 * step,
        table_row=float(PYTHON_OVERHEAD / 4 + 5 * PYTHON_CALL_WORK * instance.n_states),
        leaf_row=leaf_row,
    )


def _shortlist(myopic: MyopicValues, allowed: Array, n_items: int) -> Array:
    """Return the leaders of several rankings in turn, and at least one allowed item."""
    if len(myopic.items) <= n_items:
        return myopic.items
    gains_by_scenario = np.einsum("ibs,ib->is", myopic.likelihoods(), myopic.rewards)
    # The root mean square favours an item that would gain much if its scenario came to light.
    upsides = np.sqrt(np.maximum(gains_by_scenario, 0) ** 2 @ myopic.posterior())

    gains = myopic.expected_rewards
    costs = myopic.expected_costs
    scores = [gains / np.sqrt(costs), gains / costs, gains]
    scores += [myopic.information() / costs, upsides / costs, upsides / np.sqrt(costs)]
    first = first_best(np.where(allowed[myopic.items], scores[0], -np.inf))
    in_turn = np.stack([ranked(score)[:n_items] for score in scores], axis=1).ravel()
    rows = list(dict.fromkeys([first, *in_turn.tolist()]))[:n_items]
    return myopic.items[np.sort(rows)]


def _overlap(myopic: MyopicValues) -> float:
    """Measure the `overlap` of `leaf_value`, by what the best pick takes from the next best."""
    instance = myopic.instance
    problem = problem_of(instance)
    upsides = np.maximum(myopic.rewards, 0) * (myopic.probabilities > 0)
    best, *witnesses = ranked((upsides * myopic.probabilities).sum(axis=1))[: OVERLAP_WITNESSES + 1]
    if not witnesses or not upsides.any():
        return 0.0
    weights = myopic.likelihoods(best) * myopic.posterior()
    joint_probabilities = myopic.likelihoods(witnesses) @ weights.T  # (witness, state, best's)
    witness_items = myopic.items[witnesses]
    can_pay = fits(instance.costs[witness_items], myopic.episode.remaining_budget[0])

    loss = 0.0
    loss_at_full_overlap = 0.0
    for index in np.flatnonzero(upsides[best]):
        states = myopic.episode.states.copy()
        states[myopic.items[best]] = index + 1
        summary = episode_after(problem, states).summary
        gains = [instance.objective.item_gains(summary, int(item)) for item in witness_items]
        before = (joint_probabilities[..., index] * upsides[witnesses]).sum()
        after = (joint_probabilities[..., index] * np.maximum(gains, 0) * can_pay).sum()
        loss += before - after
        loss_at_full_overlap += before * upsides[best, index] / upsides.max()
    if loss <= LEAST_OVERLAP * loss_at_full_overlap or loss_at_full_overlap == 0:
        return 0.0
    return float(min(rounded(loss / loss_at_full_overlap), 1.0))
