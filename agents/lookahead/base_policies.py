"""Finds the policies that rollouts continue with: good greedy rules, and a good order of items."""

import numpy as np

from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import TIE, rounded

from ..assumptions import has_kernel, scenario_count, suits_lazy_rollouts
from ..greedy.rules import EXPONENT_RULES, PROBE_RULES, SLACK_RULES, GreedyRule
from ..relaxation import continuous_greedy
from .halving import best_rule
from .order_search import anneal, hill_climb
from .rollouts import Policy, Rollouts

FEWEST_SAMPLES = 8
MOST_PYTHON_OUTCOMES = 500  # items × states; the relaxation calls f over 1,000 times for each


def find_base_policies(
    rollouts: Rollouts, samples: Array, rng: np.random.Generator, work: float
) -> list[Policy]:
    """Return two good policies for an instance, the better first.

    Args:
        rollouts: From the start of an episode.
        samples: (m, n) hidden states. The search trains on some, and the others judge its result.
        rng: For the search.
        work: About how many arithmetic steps each search may spend.
    """
    instance = rollouts.instance
    work_per_rollout = rollouts.work_per_rollout(Policy.greedy(GreedyRule(0.5)), samples)
    n_rollouts = work / work_per_rollout
    quarter = len(samples) // 4
    n_training = min(max(int(work / 300 / work_per_rollout), FEWEST_SAMPLES), max(quarter, 1))
    n_held_out = min(max(int(work / 50 / work_per_rollout), FEWEST_SAMPLES), len(samples) - quarter)
    training = samples[:n_training]
    held_out = samples[-n_held_out:]

    def held_out_value(policy: Policy) -> float:
        return float(rounded(rollouts.run(policy, held_out).mean()))

    def training_value(policy: Policy) -> float:
        return float(rounded(rollouts.run(policy, training).mean()))

    if scenario_count(instance):  # a fixed order would ignore what the picks tell
        probing = best_rule(rollouts, PROBE_RULES, samples, n_rollouts)
        cautious = best_rule(rollouts, SLACK_RULES, samples, n_rollouts)
        return sorted([probing, cautious], key=held_out_value, reverse=True)

    if suits_lazy_rollouts(instance):
        greedy = max(map(Policy.greedy, EXPONENT_RULES), key=held_out_value)
    else:
        greedy = best_rule(rollouts, SLACK_RULES, samples, n_rollouts)
    first_tries = [
        Policy(order, greedy.rule) for order in _first_orders(rollouts, greedy, training)
    ]
    start = max(first_tries, key=training_value)
    improve = anneal if instance.is_deterministic else hill_climb
    improved = improve(rollouts, start, training, rng, rollouts.work + work)
    ordered = max(improved, start, key=held_out_value)
    return sorted([ordered, greedy], key=held_out_value, reverse=True)


def _can_afford_relaxation(rollouts: Rollouts) -> bool:
    instance = rollouts.instance
    if rollouts.deadline.is_set:  # its linear programs cannot be interrupted
        return False
    return has_kernel(instance) or instance.costs.size <= MOST_PYTHON_OUTCOMES


def _first_orders(rollouts: Rollouts, greedy: Policy, samples: Array) -> list[Array]:
    """Return promising sets of items, each sorted riskiest first as in the paper's rounding."""
    instance = rollouts.instance
    item_sets = []
    if _can_afford_relaxation(rollouts):
        marginals = continuous_greedy(instance, step=0.05).marginals
        item_sets = [np.flatnonzero(marginals >= least - 1e-6) for least in (0.2, 0.5, 0.8)]
    for policy in (greedy, Policy.greedy(GreedyRule(1.0))):
        rollouts.run(policy, samples[:1])
        item_sets.append(rollouts.last_picks)
        ranking = rollouts.ranking(policy.rule)
        budget_shares = instance.expected_costs[ranking].cumsum() / max(instance.budget, 1)
        for share in (0.6, 0.8, 1.0):
            item_sets.append(ranking[budget_shares <= share + TIE])
    return [items[np.argsort(-instance.worst_costs[items], kind="stable")] for items in item_sets]
