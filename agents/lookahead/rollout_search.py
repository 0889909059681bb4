"""Compares promising picks by rollouts, each followed by good base policies."""

import numpy as np

from cssmp_env import Instance
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import generator_for, named_key

from ..assumptions import picks_never_hurt, scenario_count, scores_only_fall, suits_lazy_rollouts
from ..greedy.chains import count_chain_items
from ..greedy.rules import GreedyRule
from ..greedy.scoring import new_score_table
from ..samples import draw_samples, stratified
from ..work import work_per_item
from .base_policies import find_base_policies
from .belief_rollouts import SCORE_WORK, BeliefRollouts
from .deadline import Deadline, OutOfTimeError
from .halving import BLOCK, best_policy
from .lazy_rollouts import LazyRollouts
from .outlook import Outlook
from .rollouts import Policy, Rollouts

CANDIDATES = 12
FEWEST_ROLLOUTS = 64  # about what a plan or a decision takes, however little work it is given
SAMPLE_WORK = 50  # to draw one item's state
PLAIN_POLICIES = (Policy.greedy(GreedyRule(1.0)), Policy.greedy(GreedyRule(0.5)))


class RolloutSearch:
    """The made-up hidden states and the base policies of an instance, which all decisions share.

    Args:
        instance: The problem.
        effort: Scales the number of samples.
        seed: Of the samples, and of the search for base policies.
        work: The arithmetic steps for that search.
        deadline: If it comes first, the base policies are plain greedy rules.
    """

    def __init__(
        self, instance: Instance, effort: float, seed: int, work: float, deadline: Deadline
    ) -> None:
        self._instance = instance
        rng = generator_for(named_key("lookahead", seed))
        self._score_table = None if suits_lazy_rollouts(instance) else new_score_table(instance)
        self._samples = _draw_samples(instance, rng, effort, deadline.affordable_work() / 4)
        no_picks = np.zeros(instance.n_items, np.int16)
        rollouts, samples = self.rollouts_from(no_picks, deadline)
        work = min(work, deadline.affordable_work())
        try:
            self._base_policies = find_base_policies(rollouts, samples, rng, work)
        except OutOfTimeError:
            self._base_policies = list(PLAIN_POLICIES)

    def rollouts_from(self, states: Array, deadline: Deadline) -> tuple[Rollouts, Array]:
        """Return the rollouts from a realization, and the (m, n) hidden states to run them on."""
        if self._score_table is None:
            return LazyRollouts(self._instance, states, deadline), self._samples
        rollouts = BeliefRollouts(self._instance, states, self._score_table, deadline)
        if scenario_count(self._instance):
            return rollouts, rollouts.draw(self._samples)
        return rollouts, self._samples

    def best_action(self, rollouts: Rollouts, samples: Array, items: list[int], work: float) -> int:
        """Return the best of the items, or n to stop. The first wins any close call."""
        policies = [policy.after(item) for item in items for policy in self._base_policies]
        work *= _importance(rollouts)
        work = min(work, 2 * rollouts.deadline.affordable_work())
        winner = best_policy(rollouts, policies, samples, work)
        if winner.value > 0 or picks_never_hurt(self._instance):
            return int(winner.policy.order[0])
        return self._instance.n_items

    def base_picks(self, rollouts: Rollouts, allowed: Array) -> list[int]:
        """Return the items that the base policies would pick now."""
        actions = [rollouts.first_pick(policy, allowed) for policy in self._base_policies]
        return [action for action in actions if action < len(allowed)]

    def candidate_items(self, rollouts: Rollouts, allowed: Array) -> list[int]:
        """Return the base policies' own picks, and then the leaders of several rankings in turn."""

        def only_allowed(items: Array) -> Array:
            return items[allowed[items]]

        rankings = []
        if isinstance(rollouts, BeliefRollouts) and scenario_count(self._instance):
            rankings.append(only_allowed(rollouts.ranking(self._base_policies[0].rule)))
            rankings.append(only_allowed(rollouts.most_informative()))
        rankings += [only_allowed(policy.order) for policy in self._base_policies]
        rankings += [only_allowed(rollouts.ranking(GreedyRule(power))) for power in (0.0, 0.5, 1.0)]
        good_value = rankings[-1][: 2 * CANDIDATES]
        riskiest_first = np.argsort(-self._instance.worst_costs[good_value], kind="stable")
        rankings.append(good_value[riskiest_first])

        items = self.base_picks(rollouts, allowed)
        for rank in range(CANDIDATES):
            items += [int(ranking[rank]) for ranking in rankings if rank < len(ranking)]
        if not items:  # every pick is expected to lose; the rollouts will say whether to stop
            return [int(allowed.argmax())]
        return list(dict.fromkeys(items))[:CANDIDATES]


def least_rollout_work(outlook: Outlook, must_hold: bool) -> float:
    """Return about the arithmetic steps of the fewest rollouts that a search makes.

    Args:
        outlook: At the start of an episode.
        must_hold: Whether to leave room for a rollout in which laziness saves nothing.
    """
    instance = outlook.instance
    n_items = len(outlook.items)
    n_picks = outlook.horizon()
    if not (suits_lazy_rollouts(instance) and scores_only_fall(instance)):
        n_items += count_chain_items(instance)
        return FEWEST_ROLLOUTS * n_items * n_picks * (work_per_item(instance) + SCORE_WORK)
    n_scores = FEWEST_ROLLOUTS * (n_items + n_picks)  # few items are scored again
    if must_hold:
        n_scores += n_items * n_picks
    return n_scores * work_per_item(instance)


def _draw_samples(
    instance: Instance, rng: np.random.Generator, effort: float, most_work: float
) -> Array:
    """Return hidden states. With scenarios those depend on the belief, so uniform numbers."""
    n_items = instance.n_items
    n_scenarios = scenario_count(instance)
    if instance.is_deterministic and not n_scenarios:
        return draw_samples(instance, rng, 1)
    wanted_blocks = 64 * max(effort, 0.25)
    most_states = min(2**25, most_work / SAMPLE_WORK)
    n_blocks = int(max(min(wanted_blocks, most_states / BLOCK / n_items), 1))
    if not n_scenarios:
        return np.concatenate([draw_samples(instance, rng, BLOCK) for _ in range(n_blocks)])
    # These are turned into states again for every decision, so there are fewer.
    affordable_blocks = int(min(2**18, most_states)) // (n_items + n_scenarios // 4) // BLOCK
    n_blocks = max(min(n_blocks, affordable_blocks), 1)
    return np.concatenate([stratified(rng, BLOCK, n_items + 1) for _ in range(n_blocks)])


def _importance(rollouts: Rollouts) -> float:
    """Return a factor for a decision's work. Early picks decide most of the return."""
    instance = rollouts.instance
    if rollouts.states.any():
        return 0.2 + rollouts.remaining_budget / max(instance.budget, 1)
    return 5 if scenario_count(instance) else 20  # the first pick is made once for all episodes
