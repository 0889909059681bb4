"""Masked PPO in plain PyTorch, which learns knapsacks from their raw costs and gains, and is then scored.

python examples/masked_ppo.py [STEPS]
"""

import sys

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from cssmp_agents import PolicyAgent, evaluate, make_agent
from cssmp_env import UniformKnapsack

steps, N_ENVS, LENGTH = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000, 128, 16
generator = UniformKnapsack(30, 4.0)
env = gym.make_vec(
    "CSSMP-v0",
    N_ENVS,
    generator=generator,
    features=False,
    raw=("costs", "gains"),
    autoreset_mode="SameStep",
)
torch.manual_seed(0)
item = nn.Sequential(
    nn.Linear(3, 32), nn.ReLU(), nn.Linear(32, 32), nn.ReLU()
)  # the same weights for every item
actor, critic = nn.Linear(32, 1), nn.Sequential(nn.Linear(32, 64), nn.ReLU(), nn.Linear(64, 1))
optimizer = torch.optim.Adam(nn.ModuleList([item, actor, critic]).parameters(), 3e-3)


def inputs(observation):
    left = np.broadcast_to(observation["budget_left"][:, None], observation["costs"].shape)
    parts = np.concatenate([4 * observation["costs"], observation["gains"], left], axis=2)
    return torch.as_tensor(parts), torch.as_tensor(
        observation["action_mask"][:, :-1] > 0
    )  # stopping never helps here


def judge(items, legal):
    hidden = item(items)
    logits = (5 * actor(hidden)[..., 0]).masked_fill(~legal, -1e9)
    return torch.distributions.Categorical(logits=logits), 10 * critic(
        (hidden * legal[..., None]).mean(dim=-2)
    )[..., 0]


observation, _ = env.reset(seed=0)
for _ in range(max(steps // (N_ENVS * LENGTH), 1)):
    rollout = []
    with torch.no_grad():
        for _ in range(LENGTH):
            policy, value = judge(*(seen := inputs(observation)))
            action = policy.sample()
            observation, reward, ended, _, _ = env.step(action.numpy())
            rollout.append(
                (
                    *seen,
                    action,
                    policy.log_prob(action),
                    value,
                    torch.tensor(reward),
                    torch.tensor(ended),
                )
            )
        items, legal, actions, log_chances, values, rewards, ends = map(
            torch.stack, zip(*rollout, strict=True)
        )
        advantages, advantage, following = (
            torch.zeros_like(values),
            0,
            judge(*inputs(observation))[1],
        )
        for at in reversed(range(LENGTH)):  # generalized advantage estimation, without discounting
            advantages[at] = advantage = (
                rewards[at] + ~ends[at] * (following + 0.9 * advantage) - values[at]
            )
            following = values[at]
    data = [
        part.flatten(0, 1)
        for part in (items, legal, actions, log_chances, advantages, advantages + values)
    ]
    for rows in (rows for _ in range(3) for rows in torch.randperm(N_ENVS * LENGTH).chunk(4)):
        items, legal, action, log_chance, advantage, target = (part[rows] for part in data)
        policy, value = judge(items, legal)
        ratio, advantage = (
            (policy.log_prob(action) - log_chance).exp(),
            (advantage - advantage.mean()) / advantage.std(),
        )
        loss = (value - target).square().mean() - torch.min(
            ratio * advantage, ratio.clamp(0.8, 1.2) * advantage
        ).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()

agents = {name: make_agent(name) for name in ("random", "greedy-ratio-of-means", "optimal")}
agents["masked-ppo"] = PolicyAgent(
    lambda observation, mask: judge(*inputs(observation))[0].logits.argmax(dim=1), env
)
rng = np.random.default_rng(1)
print(evaluate(agents, [generator(rng) for _ in range(100)], episodes=1))
