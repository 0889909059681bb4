"""Compares promising picks by rollouts.

At each decision a dozen picks are simulated, each followed by each of the instance's base policies.
All meet the same made-up hidden states, and the worse half is dropped after each round. A pick must
beat the best base policy by more than noise to be taken. With scenarios the hidden states are drawn
from the belief, and each rollout learns from its own picks.
"""

import math
import zlib

import numpy as np

from cssmp_env import Instance
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.pickling import OwnsItsArrays
from cssmp_env.utils.randomness import generator_for, named_key
from cssmp_env.utils.ties import TIE, ranked

from ..assumptions import picks_never_hurt, scenario_count, scores_only_fall
from ..greedy.chains import count_chain_items
from ..greedy.scoring import GreedyRule
from ..rollouts import RolloutPolicy, Rollouts, find_base_policies
from ..rollouts.tuning import FEWEST_POLICIES, better_half
from ..samples import draw_samples, stratified
from ..work import SAMPLE_WORK, SCORE_WORK, DecisionDeadline, OutOfTimeError, work_per_item
from .myopic import MyopicValues

CANDIDATES = 12
REQUIRED_LEAD = 0.5  # in standard errors
BLOCK = 64  # samples are stratified in blocks of this many
FEWEST_ROLLOUTS = 64  # about what a plan or a decision takes, however little work it is given


class RolloutSearch(OwnsItsArrays):
    """The made-up hidden states and the base policies of an instance, which all decisions share.

    Args:
        instance: The problem.
        effort: Scales the number of samples.
        seed: Of the samples, and of the search for base policies.
        work: The arithmetic steps for that search.
        deadline: If it comes first, the base policies are plain greedy rules.
    """

    def __init__(
        self, instance: Instance, effort: float, seed: int, work: float, deadline: DecisionDeadline
    ) -> None:
        self._instance = instance
        rng = generator_for(named_key("lookahead", seed))
        self._samples = _draw_samples(instance, rng, effort, deadline.affordable_work() / 4)
        rollouts = Rollouts(instance, np.zeros(instance.n_items, np.int16), deadline)
        self._scorer = rollouts.scorer
        samples = self._hidden_states(rollouts)
        work = min(work, deadline.affordable_work())
        try:
            self._base_policies = find_base_policies(rollouts, samples, rng, work)
        except OutOfTimeError:
            self._base_policies = [RolloutPolicy.greedy(GreedyRule(power)) for power in (1.0, 0.5)]

    def rollouts_from(self, states: Array, deadline: DecisionDeadline) -> Rollouts:
        """Return the rollouts from an (n,) realization."""
        return Rollouts(self._instance, states, deadline, self._scorer)

    def best_action(self, rollouts: Rollouts, items: list[int], work: float) -> int:
        """Return the best of the items, or n to stop. The first wins any close call."""
        samples = self._hidden_states(rollouts)
        policies = [policy.after(item) for item in items for policy in self._base_policies]
        work *= _importance(rollouts)
        work = min(work, 2 * rollouts.deadline.affordable_work())
        policy, value = _best_policy(rollouts, policies, samples, work)
        if value > 0 or picks_never_hurt(self._instance):
            return int(policy.order[0])
        return self._instance.n_items

    def base_picks(self, rollouts: Rollouts, allowed: Array) -> list[int]:
        """Return the items that the base policies would pick now."""
        actions = [rollouts.first_pick(policy, allowed) for policy in self._base_policies]
        return [action for action in actions if action < len(allowed)]

    def candidate_items(
        self, rollouts: Rollouts, myopic: MyopicValues, allowed: Array
    ) -> list[int]:
        """Return the base policies' own picks, and then the leaders of several rankings in turn."""

        def only_allowed(items: Array) -> Array:
            return items[allowed[items]]

        rankings = []
        if scenario_count(self._instance):
            rankings.append(only_allowed(rollouts.ranking(self._base_policies[0].rule)))
            rankings.append(only_allowed(self._most_informative(myopic)))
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

    def _most_informative(self, myopic: MyopicValues) -> Array:
        """Return the items by falling information for their cost and expected loss."""
        terms = self._scorer.belief_terms
        assert terms is not None
        expected_costs = (myopic.probabilities * self._instance.costs[myopic.items]).sum(axis=1)
        prices = expected_costs / (myopic.episode.remaining_budget[0] + 1)
        prices += np.maximum(-myopic.expected_rewards, 0) / (terms.typical_gain or 1)
        return myopic.items[ranked(myopic.information() / (prices + 1e-9))]

    def _hidden_states(self, rollouts: Rollouts) -> Array:
        """Return the (m, n) states to run these rollouts on."""
        return rollouts.draw(self._samples) if scenario_count(self._instance) else self._samples


def _best_policy(
    rollouts: Rollouts, policies: list[RolloutPolicy], samples: Array, work: float
) -> tuple[RolloutPolicy, float]:
    """Return the first policy, the incumbent, unless another beats it by more than noise.

    Args:
        rollouts: From the present point of the episode.
        policies: At least two. If the work does not reach, only the first ones take part.
        samples: (m, n) hidden states.
        work: About how many arithmetic steps to spend.

    Returns:
        The policy, and its mean further return.
    """
    incumbent = policies[0]
    affordable = work / rollouts.work_per_rollout(incumbent, samples)
    policies = policies[: max(int(affordable / min(8, len(samples))), FEWEST_POLICIES)]
    n_rounds = math.ceil(math.log2(len(policies)))
    # Each realization starts at its own block, so sampling errors do not repeat through an episode.
    n_blocks = max(len(samples) // BLOCK, 1)
    first_sample = BLOCK * (zlib.crc32(rollouts.states.tobytes()) % n_blocks)

    challengers = np.arange(1, len(policies))
    leads = np.zeros((len(policies), 0))  # over the incumbent, on each sample so far
    incumbent_returns: list[Array] = []  # by round
    for _ in range(n_rounds):
        used = leads.shape[1]
        count = max(int(affordable / n_rounds / (len(challengers) + 1)), 2)
        count = min(count, len(samples) - used)
        if count > BLOCK:
            count -= (used + count) % BLOCK
        if count > 0:
            batch = samples[(first_sample + used + np.arange(count)) % len(samples)]
            incumbent_returns.append(rollouts.run(incumbent, batch))
            new_leads = np.zeros((len(policies), count))
            for index in challengers:
                new_leads[index] = rollouts.run(policies[index], batch) - incumbent_returns[-1]
            leads = np.hstack([leads, new_leads])
        # Ranked as returns and not as leads, since ties are judged relative to the size.
        mean_returns = leads[challengers].mean(axis=1) + incumbent_returns[-1].mean()
        challengers = challengers[better_half(mean_returns)]

    best = challengers[0]
    standard_error = leads[best].std() / math.sqrt(leads.shape[1])
    rounding = TIE * abs(incumbent_returns[-1].mean())
    if not leads[best].mean() > REQUIRED_LEAD * standard_error + rounding:
        best = 0
    value = leads[best].mean() + np.concatenate(incumbent_returns).mean()
    return policies[best], float(value)


def least_rollout_work(myopic: MyopicValues, must_hold: bool) -> float:
    """Return about the arithmetic steps of the fewest rollouts that a search makes.

    Args:
        myopic: At the start of an episode.
        must_hold: Whether to leave room for a rollout in which laziness saves nothing.
    """
    instance = myopic.instance
    n_items = len(myopic.items)
    n_picks = myopic.horizon()
    if not scores_only_fall(instance):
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
