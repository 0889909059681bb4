"""Does broad training gain from first imitating `lookahead` and `optimal`? Prints the table in docs/shipped-policy.md.

python benchmarks/imitation.py [PPO_STEPS]

Both routes get the same steps of PPO, so imitation's time comes on top. Scores are the trainer's validation shares.
"""

import sys
import time

import numpy as np
import torch
from measuring import markdown
from stable_baselines3.common.logger import Logger
from torch.nn.functional import cross_entropy, mse_loss

from cssmp_agents import make_agent
from cssmp_agents.exact.optimal import is_quick_to_solve
from cssmp_agents.learned.item_agent import ItemAgent
from cssmp_agents.learned.networks.v2 import NetworkV2, pool_features
from cssmp_agents.training.broad import BroadCurriculum, draw_setting
from cssmp_agents.training.broad_ppo import BroadPPO
from cssmp_agents.training.trainer import DEFAULT_BROAD_STEPS, repeatable_torch
from cssmp_env import Instance
from cssmp_env.engine import Episodes, FeatureMaker, InstanceStack

INSTANCES, EPISODES, EFFORT, EPOCHS, BATCH = 1000, 8, 0.15, 8, 512
LIKELY, OTHERS = (
    24,
    8,
)  # items kept of each decision: those that an untrained network likes best, and random ones


@torch.no_grad()
def lessons(
    instance: Instance, network: NetworkV2, rng: np.random.Generator
) -> list[torch.Tensor]:
    """For each of the teacher's decisions: some items, its pick first; the digest; its action; what it then earned."""
    teacher = (
        make_agent("optimal")
        if is_quick_to_solve(instance)
        else make_agent("lookahead", effort=EFFORT)
    )
    teacher.plan(instance)
    stack = InstanceStack(EPISODES, instance.n_items, instance.n_states)
    stack.load(slice(None), instance)
    episodes, maker, steps, rewards = (
        Episodes(EPISODES, stack),
        FeatureMaker(stack, version=2),
        [],
        [],
    )
    episodes.seed(slice(None), rng.integers(2**63, size=EPISODES))
    episodes.restart()
    while (is_running := ~episodes.finished()).any():
        features = maker(episodes.states)
        legal = (features[:, :, 0] > 0) & is_running[:, None]
        actions = teacher.choose(episodes.states, np.c_[legal, np.ones(EPISODES)].astype(np.int8))
        seen = torch.from_numpy(np.pad(features, [(0, 0), (0, LIKELY + OTHERS), (0, 0)]))
        digests, stops = pool_features(seen), torch.from_numpy(actions == instance.n_items)
        scores = network.scores(seen, digests)[:, :-1]
        keys = torch.from_numpy(rng.random(scores.shape)) * seen[:, :, 0]
        keys.scatter_(1, scores.topk(LIKELY).indices, 2.0)
        keys[np.arange(EPISODES), actions] = 3.0
        kept = seen[np.arange(EPISODES)[:, None], keys.topk(LIKELY + OTHERS).indices]
        # The network cannot stop while a pick gains, so it is not taught to.
        is_lesson = torch.from_numpy(is_running) & ~(stops & (seen[:, :, 1].amax(dim=1) > 0))
        steps.append((kept, digests, stops * (LIKELY + OTHERS), is_lesson))
        episodes.step(actions)
        rewards.append(
            episodes.progress["reward"] * is_running / np.maximum(maker.value_scales, 1e-12)
        )
    if not steps:
        return []
    *parts, is_lesson = map(torch.cat, zip(*steps, strict=True))
    returns = torch.from_numpy(np.cumsum(rewards[::-1], axis=0)[::-1].astype(np.float32)).flatten()
    return [part[is_lesson] for part in (*parts, returns)]


def imitate(network: NetworkV2, rng: np.random.Generator) -> int:
    """Returns how many decisions it learned from."""
    taught = filter(
        None, (lessons(draw_setting(rng).generator(rng), network, rng) for _ in range(INSTANCES))
    )
    items, digests, actions, returns = map(torch.cat, zip(*taught, strict=True))
    batches = [
        rows
        for _ in range(EPOCHS)
        for rows in torch.from_numpy(rng.permutation(len(actions))).split(BATCH)
    ]
    optimizer = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 3e-3, total_steps=len(batches))
    for rows in batches:
        loss = cross_entropy(network.scores(items[rows], digests[rows]), actions[rows])
        optimizer.zero_grad()
        (loss + 2 * mse_loss(network.values(digests[rows])[:, 0], returns[rows])).backward()
        optimizer.step()
        schedule.step()
    return len(actions)


def row(name: str, seconds: float, model: BroadPPO, curriculum: BroadCurriculum) -> list[str]:
    shares = curriculum.shares(ItemAgent(model.policy.network, ""), 16)
    synthetic, prospects = (
        shares.pop("synthetic"),
        (shares.pop("prospects") + shares.pop("prospects-small")) / 2,
    )
    cells = synthetic, prospects, np.mean(list(shares.values()))
    return [name, f"{seconds / 60:.0f} min", *(f"{share:.1%}" for share in cells)]


def learn(model: BroadPPO, steps: int) -> float:
    start = time.process_time()
    model.set_logger(Logger(None, []))
    model.learn(steps)
    return time.process_time() - start


if __name__ == "__main__":
    steps = int(sys.argv[1]) if len(sys.argv) > 1 else DEFAULT_BROAD_STEPS
    with repeatable_torch():
        curriculum, taught, start = BroadCurriculum(), BroadPPO(1), time.process_time()
        count = imitate(taught.policy.network, np.random.default_rng(1))
        teaching = time.process_time() - start
        rows = [row(f"imitation of {count:,} decisions", teaching, taught, curriculum)]
        rows.append(row("that, then PPO", teaching + learn(taught, steps), taught, curriculum))
        alone = BroadPPO(1)
        rows.append(row("PPO alone", learn(alone, steps), alone, curriculum))
    print(
        markdown(
            ["training", "time", "synthetic", "the `prospects` suites", "the other suites"], rows
        )
    )
