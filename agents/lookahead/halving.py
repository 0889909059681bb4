"""Successive halving: finds the best of several policies, by rollouts on common samples."""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import TIE, ranked

from ..greedy.rules import GreedyRule
from .rollouts import Policy, Rollouts

BLOCK = 64  # samples are stratified in blocks of this many
FEWEST_POLICIES = 4
REQUIRED_LEAD = 0.5  # in standard errors


class Winner(NamedTuple):
    """The policy that was chosen, and its mean further return."""

    policy: Policy
    value: float


def best_policy(rollouts: Rollouts, policies: list[Policy], samples: Array, work: float) -> Winner:
    """Return the first policy, the incumbent, unless another beats it by more than noise.

    Args:
        rollouts: From the present point of the episode.
        policies: At least two. If the work does not reach, only the first ones take part.
        samples: (m, n) hidden states.
        work: About how many arithmetic steps to spend.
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
        challengers = challengers[_better_half(mean_returns)]

    best = challengers[0]
    standard_error = leads[best].std() / math.sqrt(leads.shape[1])
    rounding = TIE * abs(incumbent_returns[-1].mean())
    if not leads[best].mean() > REQUIRED_LEAD * standard_error + rounding:
        best = 0
    value = leads[best].mean() + np.concatenate(incumbent_returns).mean()
    return Winner(policies[best], float(value))


def best_rule(
    rollouts: Rollouts, rules: Sequence[GreedyRule], samples: Array, n_rollouts: float
) -> Policy:
    """Return the best greedy policy. If few rollouts can be afforded, only some rules take part."""
    stride = math.ceil(len(rules) / max(n_rollouts / 32, FEWEST_POLICIES))
    policies = [Policy.greedy(rule) for rule in rules[::stride]]
    n_rounds = math.ceil(math.log2(len(policies)))
    totals = np.zeros(len(policies))
    used = 0
    while len(policies) > 1:
        count = max(int(n_rollouts / n_rounds / len(policies)), 4)
        batch = samples[used : used + count]
        used += len(batch)
        totals += [rollouts.run(policy, batch).sum() for policy in policies]
        kept = _better_half(totals)
        policies = [policies[index] for index in kept]
        totals = totals[kept]
    return policies[0]


def _better_half(scores: Array) -> Array:
    return ranked(scores)[: (len(scores) + 1) // 2]
