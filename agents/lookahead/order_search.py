"""Local search for a good order of items. Each search runs until the rollouts' work is spent."""

import math

import numpy as np

from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import TIE

from ..greedy.rules import GreedyRule
from .rollouts import Policy, Rollouts

TRIAL_WORK = 20_000  # what Python's overhead for one trial counts as

# A uniform number chooses the kind of change to an order. Above the last of these, it adds an item.
DROP_UP_TO = 0.15
MOVE_UP_TO = 0.35
EXCHANGE_UP_TO = 0.7


def hill_climb(
    rollouts: Rollouts, policy: Policy, samples: Array, rng: np.random.Generator, until: float
) -> Policy:
    """Drop, move, exchange or add one item at a time, and keep each change that is no worse."""
    returns = rollouts.run(policy, samples)
    n_screening = max(len(samples) // 8, 8)
    for _ in range(8 * len(rollouts.legal_items) ** 2):
        if rollouts.work >= until:
            break
        candidate = Policy(_changed_order(rollouts, policy.order, rng), policy.rule)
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


def anneal(
    rollouts: Rollouts, policy: Policy, sample: Array, rng: np.random.Generator, until: float
) -> Policy:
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
        trial = Policy(np.append(forced, kept), _random_rule(rng, (0.5, 0.75, 1.0, 1.0)))
        trial_value = float(rollouts.run(trial, sample)[0])
        rollouts.work += TRIAL_WORK
        temperature = first_temperature * (until - rollouts.work) / all_work
        if trial_value >= value - temperature * rng.exponential() - TIE * abs(value):
            value = trial_value
            picks = rollouts.last_picks
        if trial_value > best_value + TIE * abs(best_value):
            best_value = trial_value
            best_picks = rollouts.last_picks
    return Policy(best_picks, policy.rule)


def _promising_item(rollouts: Rollouts, rng: np.random.Generator, typical_rank: int) -> int:
    ranking = rollouts.ranking(_random_rule(rng, (0.0, 0.5, 1.0, 1.0)))
    if len(ranking) == 0:
        ranking = rollouts.legal_items
    return int(ranking[int(rng.exponential(typical_rank)) % len(ranking)])


def _random_rule(rng: np.random.Generator, exponents: tuple[float, ...]) -> GreedyRule:
    return GreedyRule(exponents[int(len(exponents) * rng.random())])
