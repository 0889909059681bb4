"""Does broad training gain from first imitating `lookahead` and `optimal`?

It prints the table in docs/shipped-policy.md.

python benchmarks/imitation.py [PPO_STEPS]

Both routes get the same steps of PPO, so imitation's time comes on top. The scores are the
trainer's validation shares.
"""

import sys
import time
from typing import NamedTuple

import numpy as np
import torch
from measuring import markdown
from stable_baselines3.common.logger import Logger
from torch import Tensor
from torch.nn.functional import cross_entropy, mse_loss

from cssmp_agents import make_agent
from cssmp_agents.base import BatchAgent
from cssmp_agents.exact.optimal import is_quick_to_solve
from cssmp_agents.learned.item_agent import ItemAgent
from cssmp_agents.learned.networks.v2 import GAIN, LEGAL, NetworkV2, pool_features
from cssmp_agents.training.broad import MAX_EPISODES, SYNTHETIC, BroadCurriculum, draw_setting
from cssmp_agents.training.broad_ppo import BroadPPO
from cssmp_agents.training.trainer import DEFAULT_BROAD_STEPS, repeatable_torch
from cssmp_env import Instance
from cssmp_env.observations.features.builder import FeatureBuilder
from cssmp_env.runtime.episode_batch import EpisodeBatch
from cssmp_env.runtime.problem_batch import ProblemBatch

INSTANCES = 1000
EPISODES = 8  # per instance
LOOKAHEAD_EFFORT = 0.15
EPOCHS = 8
BATCH_SIZE = 512
# Of each decision's items, those that an untrained network scores highest are kept, and some more.
TOP_ITEMS = 24
RANDOM_ITEMS = 8
KEPT_ITEMS = TOP_ITEMS + RANDOM_ITEMS


class Demonstrations(NamedTuple):
    """m decisions of an expert. A picked item is the first of those kept."""

    items: Tensor  # (m, KEPT_ITEMS, F) item features
    pooled_features: Tensor  # (m, 3F) of all the items
    actions: Tensor  # (m,) 0 for the first item, or KEPT_ITEMS for stopping
    returns: Tensor  # (m,) what the expert earned from then on


def expert_for(instance: Instance) -> BatchAgent:
    if is_quick_to_solve(instance):
        expert = make_agent("optimal")
    else:
        expert = make_agent("lookahead", effort=LOOKAHEAD_EFFORT)
    expert.plan(instance)
    return expert


def start_episodes(instance: Instance, rng: np.random.Generator) -> EpisodeBatch:
    problems = ProblemBatch(EPISODES, instance.n_items, instance.n_states)
    problems.load(slice(None), instance)
    episodes = EpisodeBatch(EPISODES, problems)
    episodes.seed(slice(None), rng.integers(2**63, size=EPISODES))
    episodes.restart()
    return episodes


def kept_items(
    features: Tensor, scores: Tensor, actions: np.ndarray, rng: np.random.Generator
) -> Tensor:
    """Returns the features of the expert's pick, of the top items, and of random legal items."""
    rows = np.arange(len(actions))
    priorities = torch.from_numpy(rng.random(scores.shape)) * features[:, :, LEGAL]
    priorities.scatter_(1, scores.topk(TOP_ITEMS).indices, 2.0)
    priorities[rows, actions] = 3.0
    return features[rows[:, None], priorities.topk(KEPT_ITEMS).indices]


@torch.no_grad()
def demonstrate(
    instance: Instance, network: NetworkV2, rng: np.random.Generator
) -> Demonstrations | None:
    """Records the expert's episodes on an instance, unless it has nothing to decide."""
    expert = expert_for(instance)
    episodes = start_episodes(instance, rng)
    feature_builder = FeatureBuilder(episodes.problems, version=2)
    steps = []
    rewards = []
    while not episodes.finished().all():
        is_running = ~episodes.finished()
        features = feature_builder(episodes.states)
        masks = np.ones((EPISODES, instance.n_items + 1), np.int8)
        masks[:, :-1] = (features[:, :, LEGAL] > 0) & is_running[:, None]
        actions = expert.choose(episodes.states, masks)

        padded = torch.from_numpy(np.pad(features, [(0, 0), (0, KEPT_ITEMS), (0, 0)]))
        pooled = pool_features(padded)
        items = kept_items(padded, network.scores(padded, pooled)[:, :-1], actions, rng)
        stops = torch.from_numpy(actions == instance.n_items)
        # The network cannot stop while a pick gains, so it is not taught to.
        stops_early = stops & (padded[:, :, GAIN].amax(dim=1) > 0)
        is_usable = torch.from_numpy(is_running) & ~stops_early
        steps.append((items, pooled, torch.where(stops, KEPT_ITEMS, 0), is_usable))

        episodes.step(actions)
        scales = np.maximum(feature_builder.return_scales(), 1e-12)
        rewards.append(episodes.progress["reward"] * is_running / scales)
    if not steps:
        return None

    items, pooled, actions, is_usable = map(torch.cat, zip(*steps, strict=True))
    rewards_to_go = np.cumsum(rewards[::-1], axis=0)[::-1]
    returns = torch.from_numpy(rewards_to_go.astype(np.float32)).flatten()
    return Demonstrations._make(field[is_usable] for field in (items, pooled, actions, returns))


def imitate(network: NetworkV2, rng: np.random.Generator) -> int:
    """Trains the network by behaviour cloning, and returns how many decisions it learned from."""
    parts = []
    for _ in range(INSTANCES):
        instance = draw_setting(rng).generator(rng)
        part = demonstrate(instance, network, rng)
        if part is not None:
            parts.append(part)
    data = Demonstrations._make(map(torch.cat, zip(*parts, strict=True)))
    n_decisions = len(data.actions)

    batches = []
    for _ in range(EPOCHS):
        batches += torch.from_numpy(rng.permutation(n_decisions)).split(BATCH_SIZE)
    optimizer = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 3e-3, total_steps=len(batches))
    for rows in batches:
        pooled = data.pooled_features[rows]
        policy_loss = cross_entropy(network.scores(data.items[rows], pooled), data.actions[rows])
        value_loss = mse_loss(network.values(pooled)[:, 0], data.returns[rows])
        optimizer.zero_grad()
        (policy_loss + 2 * value_loss).backward()
        optimizer.step()
        schedule.step()
    return n_decisions


def run_ppo(model: BroadPPO, steps: int) -> float:
    """Trains the model, and returns the CPU seconds that took."""
    started = time.process_time()
    model.set_logger(Logger(None, []))
    model.learn(steps)
    return time.process_time() - started


def table_row(name: str, seconds: float, model: BroadPPO, curriculum: BroadCurriculum) -> list[str]:
    shares = curriculum.shares(ItemAgent(model.policy.network, digest=""), MAX_EPISODES)
    synthetic = shares.pop(SYNTHETIC)
    prospects = (shares.pop("prospects") + shares.pop("prospects-small")) / 2
    others = np.mean(list(shares.values()))
    return [
        name,
        f"{seconds / 60:.0f} min",
        f"{synthetic:.1%}",
        f"{prospects:.1%}",
        f"{others:.1%}",
    ]


def main() -> None:
    steps = int(sys.argv[1]) if len(sys.argv) > 1 else DEFAULT_BROAD_STEPS
    rows = []
    with repeatable_torch():
        curriculum = BroadCurriculum()
        model = BroadPPO(seed=1)
        started = time.process_time()
        n_decisions = imitate(model.policy.network, np.random.default_rng(1))
        seconds = time.process_time() - started
        rows.append(
            table_row(f"imitation of {n_decisions:,} decisions", seconds, model, curriculum)
        )
        seconds += run_ppo(model, steps)
        rows.append(table_row("that, then PPO", seconds, model, curriculum))

        model = BroadPPO(seed=1)
        seconds = run_ppo(model, steps)
        rows.append(table_row("PPO alone", seconds, model, curriculum))
    header = ["training", "time", "synthetic", "the `prospects` suites", "the other suites"]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
