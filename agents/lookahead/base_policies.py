"""Finds, once per instance, the policies that rollouts continue with: good greedy rules, and a good ordering."""

import math
from collections.abc import Sequence

import numpy as np

from cssmp_env.engine import TIE, ranked, rounded
from cssmp_env.utils.arrays import Array

from ..assumptions import scenario_count, suits_quick_greedy
from ..relaxation import continuous_greedy
from ..scoring import EXPONENTS, PROBE_RULES, SLACK_RULES, Rule
from .rollouts import NO_ORDER, Policy, Simulator

CALL_WORK = 20_000  # what Python's overhead for one trial counts as


def find_base_policies(
    simulator: Simulator, samples: Array, rng: np.random.Generator, work: float
) -> list[Policy]:
    """Best first. The search sees some of `samples`, and the others judge what it found."""
    each = rollout_work(simulator, Policy(NO_ORDER, Rule(0.5)), samples)
    seen = samples[: _affordable(work / 300 / each, samples[: len(samples) // 4 or 1])]
    unseen = samples[-_affordable(work / 50 / each, samples[len(samples) // 4 :]) :]

    def judged(policy: Policy) -> float:
        return float(rounded(simulator.run(policy, unseen).mean()))

    if scenario_count(simulator.instance):  # a fixed order would ignore what the picks tell
        found = [
            _best_rule(simulator, rules, samples, work / each)
            for rules in (PROBE_RULES, SLACK_RULES)
        ]
        return sorted(found, key=judged, reverse=True)
    if suits_quick_greedy(simulator.instance):
        greedy = max((Policy(NO_ORDER, Rule(exponent)) for exponent in EXPONENTS), key=judged)
    else:
        greedy = _best_rule(simulator, SLACK_RULES, samples, work / each)
    starts = [Policy(order, greedy.rule) for order in _first_orders(simulator, greedy, seen)]
    start = max(starts, key=lambda policy: rounded(simulator.run(policy, seen).mean()))
    improve = _anneal if simulator.instance.is_deterministic else _climb
    ordering = max(improve(simulator, start, seen, rng, simulator.work + work), start, key=judged)
    return sorted([ordering, greedy], key=judged, reverse=True)


def _best_rule(
    simulator: Simulator, rules: Sequence[Rule], samples: Array, rollouts: float
) -> Policy:
    """Successive halving. If few rollouts can be afforded, only some of the rules take part."""
    policies = [
        Policy(NO_ORDER, rule) for rule in rules[:: math.ceil(len(rules) / max(rollouts / 32, 4))]
    ]
    rounds, used, totals = math.ceil(math.log2(len(policies))), 0, np.zeros(len(policies))
    while len(policies) > 1:
        batch = samples[used : used + max(int(rollouts / rounds / len(policies)), 4)]
        totals, used = (
            totals + [simulator.run(policy, batch).sum() for policy in policies],
            used + len(batch),
        )
        kept = ranked(totals)[: (len(policies) + 1) // 2]
        policies, totals = [policies[at] for at in kept], totals[kept]
    return policies[0]


def rollout_work(simulator: Simulator, policy: Policy, samples: Array) -> float:
    before, trial = simulator.work, samples[:4]
    simulator.run(policy, trial)
    return max((simulator.work - before) / len(trial), 100.0)


def _affordable(count: float, samples: Array) -> int:
    return min(max(int(count), 8), len(samples))


def _first_orders(simulator: Simulator, greedy: Policy, samples: Array) -> list[Array]:
    """Promising sets of items, each sorted riskiest first as in the paper's rounding."""
    instance = simulator.instance
    marginals = continuous_greedy(instance, step=0.05).marginals
    sets = [np.flatnonzero(marginals >= least - 1e-6) for least in (0.2, 0.5, 0.8)]
    for policy in (greedy, Policy(NO_ORDER, Rule(1.0))):
        simulator.run(policy, samples[:1])
        ranking = simulator.ranking(policy.rule)
        filled = instance.expected_costs[ranking].cumsum() / max(instance.budget, 1)
        sets += [simulator.picks, *(ranking[filled <= share + TIE] for share in (0.6, 0.8, 1.0))]
    return [items[np.argsort(-instance.worst_costs[items], kind="stable")] for items in sets]


def _promising_item(simulator: Simulator, rng: np.random.Generator, usual_rank: int) -> int:
    ranking = simulator.ranking(Rule((0.0, 0.5, 1.0, 1.0)[int(4 * rng.random())]))
    ranking = ranking if len(ranking) else simulator.legal
    return int(ranking[int(rng.exponential(usual_rank)) % len(ranking)])


def _climb(
    simulator: Simulator, policy: Policy, samples: Array, rng: np.random.Generator, until: float
) -> Policy:
    """Hill climbing on the order: drop, add, exchange or move one item."""
    worst_costs, order = simulator.instance.worst_costs, policy.order.tolist()
    values, trials = simulator.run(policy, samples), 0
    screen = max(len(samples) // 8, 8)
    while simulator.work < until and trials < 8 * len(simulator.legal) ** 2:
        trial, move = order.copy(), rng.random()
        dropped = trial.pop(int(rng.random() * len(trial))) if trial and move < 0.7 else None
        if move > 0.15 or dropped is None:
            item = (
                dropped
                if move < 0.35 and dropped is not None
                else _promising_item(simulator, rng, len(order) + 4)
            )
            if item in trial:
                trial.remove(item)
            place = int((worst_costs[trial] > worst_costs[item]).sum())
            place += (
                round(rng.normal(0, 1 + len(trial) / 4))
                if item == dropped or rng.random() < 0.3
                else 0
            )
            trial.insert(max(place, 0), item)
        candidate = Policy(np.array(trial, np.int64), policy.rule)
        simulator.work, trials = simulator.work + CALL_WORK, trials + 1
        gaps = simulator.run(candidate, samples[:screen]) - values[:screen]
        if gaps.mean() < -gaps.std() / math.sqrt(len(gaps)) - TIE * abs(
            values.mean()
        ):  # most trials are plainly worse
            continue
        tried = simulator.run(candidate, samples)
        if tried.sum() >= values.sum() - TIE * abs(values.sum()):
            policy, order, values = candidate, trial, tried
    return policy


def _anneal(
    simulator: Simulator, policy: Policy, sample: Array, rng: np.random.Generator, until: float
) -> Policy:
    """Without chance only the set matters: force items in, drop others, refill greedily, and accept by annealing."""
    best_value = value = float(simulator.run(policy, sample)[0])
    best = picks = simulator.picks
    began, heat = simulator.work, 0.08 * value / max(len(picks), 1)
    for _ in range(40 * len(simulator.legal) ** 2):
        if simulator.work >= until:
            break
        kept = rng.permutation(picks)[int(rng.integers(1, 5)) :]
        forced = [
            _promising_item(simulator, rng, 8 * len(picks)) for _ in range(rng.integers(1, 3))
        ]
        trial = Policy(np.append(forced, kept), Rule((0.5, 0.75, 1.0, 1.0)[int(4 * rng.random())]))
        tried = float(simulator.run(trial, sample)[0])
        simulator.work += CALL_WORK
        allowance = heat * (until - simulator.work) / (until - began) * rng.exponential()
        if tried >= value - allowance - TIE * abs(value):
            value, picks = tried, simulator.picks
        if tried > best_value + TIE * abs(best_value):
            best_value, best = tried, simulator.picks
    return Policy(best, policy.rule)
