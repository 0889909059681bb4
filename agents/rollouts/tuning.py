"""Finds an instance's two *base policies*, which rollouts continue with after a pick.

One is the best greedy rule. In the paper's model only its exponent is tuned, and outside it the
rules are those of `greedy-slack`. The other is a fixed order of items. It starts from the paper's
solution or from greedy's picks, and is improved by local search: by hill climbing, or by simulated
annealing where nothing is random. With scenarios a fixed order would ignore what the picks tell, so
the best rule of `greedy-probe` takes its place.
"""

import math
from collections.abc import Sequence

import numpy as np

from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import TIE, ranked, rounded

from ..assumptions import has_kernel, scenario_count
from ..greedy.scoring import GreedyRule
from ..greedy.tuned import EXPONENT_RULES, PROBE_RULES, SLACK_RULES
from ..relaxation import continuous_greedy
from .policies import RolloutPolicy, Rollouts

FEWEST_SAMPLES = 8
FEWEST_POLICIES = 4  # in successive halving
TRIAL_WORK = 20_000  # what Python's overhead for one trial of a local search counts as

# A uniform number chooses the kind of change to an order. Above the last of these, it adds an item.
DROP_UP_TO = 0.15
MOVE_UP_TO = 0.35
EXCHANGE_UP_TO = 0.7


def find_base_policies(
    rollouts: Rollouts, samples: Array, rng: np.random.Generator, work: float
) -> list[RolloutPolicy]:
    """Return two good policies for an instance, the better first.

    Args:
        rollouts: From the start of an episode.
        samples: (m, n) hidden states. The search trains on some, and the others judge its result.
        rng: For the search.
        work: About how many arithmetic steps each search may spend.
    """
    instance = rollouts.instance
    work_per_rollout = rollouts.work_per_rollout(RolloutPolicy.greedy(GreedyRule(0.5)), samples)
    n_rollouts = work / work_per_rollout
    quarter = len(samples) // 4
    n_training = min(max(int(work / 300 / work_per_rollout), FEWEST_SAMPLES), max(quarter, 1))
    n_held_out = min(max(int(work / 50 / work_per_rollout), FEWEST_SAMPLES), len(samples) - quarter)
    training = samples[:n_training]
    held_out = samples[-n_held_out:]

    def held_out_value(policy: RolloutPolicy) -> float:
        return float(rounded(rollouts.run(policy, held_out).mean()))

    def training_value(policy: RolloutPolicy) -> float:
        return float(rounded(rollouts.run(policy, training).mean()))

    if scenario_count(instance):
        probing = _best_rule(rollouts, PROBE_RULES, samples, n_rollouts)
        cautious = _best_rule(rollouts, SLACK_RULES, samples, n_rollouts)
        return sorted([probing, cautious], key=held_out_value, reverse=True)

    if rollouts.is_lazy:
        greedy = max(map(RolloutPolicy.greedy, EXPONENT_RULES), key=held_out_value)
    else:
        greedy = _best_rule(rollouts, SLACK_RULES, samples, n_rollouts)
    first_tries = [
        RolloutPolicy(order, greedy.rule) for order in _first_orders(rollouts, greedy, training)
    ]
    start = max(first_tries, key=training_value)
    improve = _anneal if instance.is_deterministic else _hill_climb
    improved = improve(rollouts, start, training, rng, rollouts.work + work)
    ordered = max(improved, start, key=held_out_value)
    return sorted([ordered, greedy], key=held_out_value, reverse=True)


def _first_orders(rollouts: Rollouts, greedy: RolloutPolicy, samples: Array) -> list[Array]:
    """Return promising sets of items, each sorted riskiest first as in the paper's rounding."""
    instance = rollouts.instance
    item_sets = []
    # The relaxation calls f over 1,000 times for each item and state, and cannot be interrupted.
    if (has_kernel(instance) or instance.costs.size <= 500) and not rollouts.deadline.is_set:
        marginals = continuous_greedy(instance, step=0.05).marginals
        item_sets = [np.flatnonzero(marginals >= least - 1e-6) for least in (0.2, 0.5, 0.8)]
    for policy in (greedy, RolloutPolicy.greedy(GreedyRule(1.0))):
        rollouts.run(policy, samples[:1])
        item_sets.append(rollouts.last_picks)
        ranking = rollouts.ranking(policy.rule)
        budget_shares = instance.expected_costs[ranking].cumsum() / max(instance.budget, 1)
        for share in (0.6, 0.8, 1.0):
            item_sets.append(ranking[budget_shares <= share + TIE])
    return [items[np.argsort(-instance.worst_costs[items], kind="stable")] for items in item_sets]


def _best_rule(
    rollouts: Rollouts, rules: Sequence[GreedyRule], samples: Array, n_rollouts: float
) -> RolloutPolicy:
    """Return the best rule by successive halving. With few rollouts, only some rules take part."""
    stride = math.ceil(len(rules) / max(n_rollouts / 32, FEWEST_POLICIES))
    policies = [RolloutPolicy.greedy(rule) for rule in rules[::stride]]
    n_rounds = math.ceil(math.log2(len(policies)))
    totals = np.zeros(len(policies))
    used = 0
    while len(policies) > 1:
        count = max(int(n_rollouts / n_rounds / len(policies)), 4)
        batch = samples[used : used + count]
        used += len(batch)
        totals += [rollouts.run(policy, batch).sum() for policy in policies]
        kept = better_half(totals)
        policies = [policies[index] for index in kept]
        totals = totals[kept]
    return policies[0]


def better_half(scores: Array) -> Array:
    """Return the positions that survive a round of successive halving, best first."""
    return ranked(scores)[: (len(scores) + 1) // 2]


def _hill_climb(
    rollouts: Rollouts,
    policy: RolloutPolicy,
    samples: Array,
    rng: np.random.Generator,
    until: float,
) -> RolloutPolicy:
    """Drop, move, exchange or add one item at a time, and keep each change that is no worse."""
    returns = rollouts.run(policy, samples)
    n_screening = max(len(samples) // 8, 8)
    for _ in range(8 * len(rollouts.legal_items) ** 2):
        if rollouts.work >= until:
            break
        candidate = RolloutPolicy(_changed_order(rollouts, policy.order, rng), policy.rule)
        rollouts.work += TRIAL_WORK
        # Most changes are plainly worse, and a few samples show that.
        leads = rollouts.run(candidate, samples[:n_screening]) - returns[:n_screening]
        standard_error = leads.std() / math.sqrt(len(leads))
        if leads.mean() < -standard_error - TIE * abs(returns.mean()):
            continue
        candidate_returns = rollouts.run(candidate, samples)
        if candidate_returns.sum() >= returns.sum() - TIE * abs(returns.sum()):
            policy = candidate
            returns = candidate_returns
    return policy


def _changed_order(rollouts: Rollouts, order: Array, rng: np.random.Generator) -> Array:
    items = order.tolist()
    kind = rng.random()
    removed = None
    if items and kind < EXCHANGE_UP_TO:
        removed = items.pop(int(rng.random() * len(items)))
    if removed is not None and kind <= DROP_UP_TO:
        return np.array(items, np.int64)

    if removed is not None and kind < MOVE_UP_TO:
        added = removed
    else:
        added = _promising_item(rollouts, rng, typical_rank=len(order) + 4)
    if added in items:
        items.remove(added)
    worst_costs = rollouts.instance.worst_costs
    place = int((worst_costs[items] > worst_costs[added]).sum())  # riskiest first
    if added == removed or rng.random() < 0.3:
        place += round(rng.normal(0, 1 + len(items) / 4))
    items.insert(max(place, 0), added)
    return np.array(items, np.int64)


def _anneal(
    rollouts: Rollouts, policy: RolloutPolicy, sample: Array, rng: np.random.Generator, until: float
) -> RolloutPolicy:
    """Search for the best set by simulated annealing, where every state is sure.

    A trial drops some picks, forces other items in, and fills the rest of the budget greedily.
    """
    value = float(rollouts.run(policy, sample)[0])
    picks = rollouts.last_picks
    best_value = value
    best_picks = picks
    first_temperature = 0.08 * value / max(len(picks), 1)
    all_work = until - rollouts.work
    for _ in range(40 * len(rollouts.legal_items) ** 2):
        if rollouts.work >= until:
            break
        kept = rng.permutation(picks)[int(rng.integers(1, 5)) :]
        n_forced = rng.integers(1, 3)
        forced = [_promising_item(rollouts, rng, 8 * len(picks)) for _ in range(n_forced)]
        trial = RolloutPolicy(np.append(forced, kept), _random_rule(rng, (0.5, 0.75, 1.0, 1.0)))
        trial_value = float(rollouts.run(trial, sample)[0])
        rollouts.work += TRIAL_WORK
        temperature = first_temperature * (until - rollouts.work) / all_work
        if trial_value >= value - temperature * rng.exponential() - TIE * abs(value):
            value = trial_value
            picks = rollouts.last_picks
        if trial_value > best_value + TIE * abs(best_value):
            best_value = trial_value
            best_picks = rollouts.last_picks
    return RolloutPolicy(best_picks, policy.rule)


def _promising_item(rollouts: Rollouts, rng: np.random.Generator, typical_rank: int) -> int:
    ranking = rollouts.ranking(_random_rule(rng, (0.0, 0.5, 1.0, 1.0)))
    if len(ranking) == 0:
        ranking = rollouts.legal_items
    return int(ranking[int(rng.exponential(typical_rank)) % len(ranking)])


def _random_rule(rng: np.random.Generator, exponents: tuple[float, ...]) -> GreedyRule:
    return GreedyRule(exponents[int(len(exponents) * rng.random())])
