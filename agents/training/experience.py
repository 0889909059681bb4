"""Plays a setting's instances with the policy, and works out how much better than usual each action turned out.

SB3's own rollouts would pad every instance to the largest, and cannot play the same hidden states several times.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cssmp_env import Instance
from cssmp_env.engine import (
    Episode,
    Episodes,
    FeatureMaker,
    InstanceStack,
    Problems,
    catch_up,
    compiled,
    episode_in,
    expected,
    problem_in,
    with_states,
)
from cssmp_env.utils.arrays import Array

from ..assumptions import scenario_count
from ..learned.networks.v1 import MASKED_SCORE as NEVER
from ..learned.networks.v2 import NetworkV2 as ItemNetwork2
from ..learned.networks.v2 import pool_features as digest_of
from .assorted import Rng
from .broad import Setting

SHORTLIST = 12  # items of each decision that an update looks at
TWINS = 8  # episodes that share an instance and its hidden states
STEPS, ITEM_STEPS = 768, 150_000  # aimed at per setting
# λ of the generalized advantage estimate. With scenarios, the critic's guess at what a survey was worth is not used.
TRACE, SCENARIO_TRACE = 0.9, 1.0
LEAST_SPREAD = 1e-3  # of the advantages, in units of the hope; where all policies earn the same, nothing is learned


class Decisions(NamedTuple):
    """A row per decision. If an item was picked, it is the first of the shortlist."""

    shortlists: Tensor  # (m, SHORTLIST, F) item features
    offsets: (
        Tensor  # (m, SHORTLIST + 1) the log of how many items each stands for, and 0 for stopping
    )
    digests: Tensor
    actions: Tensor  # 0, or SHORTLIST for stopping
    log_chances: Tensor
    values: Tensor


class Experience(NamedTuple):
    decisions: Decisions
    advantages: Tensor
    returns: Tensor


def play(network: ItemNetwork2, setting: Setting, rng: Rng) -> Experience:
    first = setting.generator(rng)
    rows = min(STEPS, ITEM_STEPS // first.n_items) / setting.picks
    twins = TWINS if rows >= TWINS else TWINS // 2
    instances = [first, *(setting.generator(rng) for _ in range(round(rows / twins) - 1))]
    episodes = _begun(instances, twins, rng)
    stack, decided, records = episodes.stack, [], []
    features, problems, spare = (
        FeatureMaker(stack, version=2),
        stack.problems(),
        stack.spare_episode(),
    )
    while (is_running := ~episodes.finished()).any():
        running, actions = np.flatnonzero(is_running), np.full(episodes.count, stack.n_items)
        decisions, actions[running] = decide(
            network, features(episodes.states[running], running), rng
        )
        record = np.zeros((6, episodes.count))
        compiled(_write_expectations)(problems, spare, episodes.states, actions, record[4:])
        episodes.step(actions)
        record[0], record[1, running] = is_running, decisions.values.numpy()
        record[2], record[3] = episodes.progress["reward"], episodes.progress["cost"]
        decided.append(decisions)
        records.append(record)
    is_step, values, rewards, costs, mean_rewards, mean_costs = np.stack(records, axis=1)
    scales = np.where(features.value_scales > 0, features.value_scales, np.inf)
    lucks = np.dstack(
        [
            (rewards - mean_rewards) / scales,
            (costs - mean_costs) / np.maximum(stack.slots["budget"], 1),
        ]
    )
    trace = SCENARIO_TRACE if scenario_count(first) else TRACE
    advantages, returns = _advantages(is_step > 0, values, rewards / scales, lucks, twins, trace)
    return Experience(Decisions(*map(torch.cat, zip(*decided, strict=True))), advantages, returns)


def _begun(instances: list[Instance], twins: int, rng: Rng) -> Episodes:
    stack = InstanceStack(len(instances) * twins, instances[0].n_items, instances[0].n_states)
    for at, instance in enumerate(instances):
        stack.load(slice(at * twins, (at + 1) * twins), instance)
    episodes = Episodes(len(stack.slots), stack)
    episodes.seed(slice(None), rng.integers(2**63, size=len(instances)).repeat(twins))
    episodes.restart()
    return episodes


@torch.no_grad()
def decide(network: ItemNetwork2, features: Array, rng: Rng) -> tuple[Decisions, Array]:
    """Samples an action, and with it a shortlist of items drawn without replacement.

    Divided by its chance of being listed, an item's weight stands for those that were not (priority sampling). So the
    shortlist's softmax estimates the whole one, also where thousands of items are alike.
    """
    count, n_items, _ = features.shape
    if n_items <= SHORTLIST:
        features = np.pad(features, [(0, 0), (0, SHORTLIST + 1 - n_items), (0, 0)])
    digests = digest_of(seen := torch.from_numpy(features))
    scores, rows = network.scores(seen, digests).numpy(), np.arange(count)[:, None]
    keys = scores - np.log(
        rng.standard_exponential(scores.shape, np.float32) + 1e-30
    )  # Gumbel's trick
    best_keys, best = (part.numpy() for part in torch.from_numpy(keys[:, :-1]).topk(SHORTLIST + 1))
    listed, stops = best[:, :-1], keys[:, -1] > best_keys[:, 0]
    kept, offsets = (
        np.hstack([scores[rows, listed], scores[:, -1:]]),
        np.zeros((count, SHORTLIST + 1), np.float32),
    )
    offsets[:, :-1] = -np.log(
        -np.expm1(-np.exp(np.clip(kept[:, :-1] - best_keys[:, -1:], -20, 20)))
    )
    offsets[kept == NEVER] = 0
    kept[:, :-1] -= kept[:, :-1].max(
        axis=1, keepdims=True
    )  # as the network will score the shortlist alone
    actions = torch.from_numpy(stops * SHORTLIST)
    log_chances = (
        torch.from_numpy(kept + offsets).log_softmax(dim=1).gather(1, actions[:, None])[:, 0]
    )
    parts = (
        torch.from_numpy(features[rows, listed]),
        torch.from_numpy(offsets),
        digests,
        actions,
        log_chances,
    )
    return Decisions(*parts, network.values(digests)[:, 0]), np.where(stops, n_items, listed[:, 0])


def _write_expectations(
    problems: Problems, spare: Episode, states: Array, actions: Array, out: Array
) -> None:
    for row in range(len(actions)):
        if actions[row] < states.shape[1]:
            problem, episode = (
                problem_in(problems, row),
                with_states(episode_in(problems, row, spare), states[row]),
            )
            catch_up(problem, episode)
            out[0, row], out[1, row] = expected(problem, episode, actions[row])


def _advantages(
    is_step: Array, values: Array, rewards: Array, lucks: Array, twins: int, trace: float
) -> tuple[Tensor, Tensor]:
    """From (steps, episodes) tables, to the advantage and the return of each step that was made.

    Good policies differ by far less than episodes do, so two kinds of noise are taken out, each of mean 0 whatever
    the action: what a pick's luck in gain and cost explains, and how the episode's twins did from the same step on.
    """
    surprises = rewards + np.vstack([values[1:], np.zeros_like(values[:1])]) - values
    luck = lucks[is_step]
    surprises -= lucks @ np.linalg.solve(
        luck.T @ luck + 1e-4 * np.eye(2), luck.T @ surprises[is_step]
    )
    for step in range(len(surprises) - 2, -1, -1):
        surprises[step] += trace * surprises[step + 1]
    leads, made = (
        surprises.reshape(len(surprises), -1, twins),
        is_step.reshape(len(surprises), -1, twins),
    )
    others = made.sum(axis=2, keepdims=True) - 1
    advantages = (leads - (leads.sum(axis=2, keepdims=True) - leads) / np.maximum(others, 1))[made]
    advantages /= (
        np.sqrt(np.mean(advantages**2)) + LEAST_SPREAD
    )  # every setting counts alike, however noisy
    return torch.from_numpy(advantages).float(), torch.from_numpy(
        (surprises + values)[is_step]
    ).float()
