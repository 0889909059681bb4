"""Masked PPO in plain PyTorch learns knapsacks from their raw costs and gains, and is then scored.

python examples/masked_ppo.py [STEPS]
"""

import sys
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Categorical

from cssmp_agents import PolicyAgent, evaluate, make_agent
from cssmp_env import UniformKnapsack

N_ENVS = 128
ROLLOUT_LENGTH = 16
EPOCHS = 3
MINIBATCHES = 4
GAE_LAMBDA = 0.9
CLIP_RANGE = 0.2


class ActorCritic(nn.Module):
    """Scores every item with the same weights. Stopping never helps here, so it has no logit."""

    def __init__(self):
        super().__init__()
        self.encoder = nn.Sequential(nn.Linear(3, 32), nn.ReLU(), nn.Linear(32, 32), nn.ReLU())
        self.actor = nn.Linear(32, 1)
        self.critic = nn.Sequential(nn.Linear(32, 64), nn.ReLU(), nn.Linear(64, 1))

    def forward(self, items, legal):
        """Takes (m, n, 3) inputs and (m, n) masks, and returns the policy and the (m,) values."""
        hidden = self.encoder(items)
        logits = (5 * self.actor(hidden)[..., 0]).masked_fill(~legal, -1e9)
        pooled = (hidden * legal[..., None]).mean(dim=-2)
        return Categorical(logits=logits), 10 * self.critic(pooled)[..., 0]


class Transitions(NamedTuple):
    items: Tensor
    legal: Tensor
    actions: Tensor
    log_probabilities: Tensor
    values: Tensor
    rewards: Tensor
    terminated: Tensor


def network_inputs(observation):
    """Returns each item's cost, its gain and the remaining budget; and which items are legal."""
    costs = observation["costs"]
    budget = np.broadcast_to(observation["budget_left"][:, None], costs.shape)
    items = np.concatenate([4 * costs, observation["gains"], budget], axis=2)
    legal = observation["action_mask"][:, :-1] > 0
    return torch.as_tensor(items), torch.as_tensor(legal)


@torch.no_grad()
def collect_rollout(network, env, observation):
    """Returns transitions of shape (ROLLOUT_LENGTH, N_ENVS, ...), and the next observation."""
    steps = []
    for _ in range(ROLLOUT_LENGTH):
        items, legal = network_inputs(observation)
        policy, values = network(items, legal)
        actions = policy.sample()
        observation, rewards, terminated, _, _ = env.step(actions.numpy())
        step = Transitions(
            items=items,
            legal=legal,
            actions=actions,
            log_probabilities=policy.log_prob(actions),
            values=values,
            rewards=torch.tensor(rewards),
            terminated=torch.tensor(terminated),
        )
        steps.append(step)
    return Transitions._make(map(torch.stack, zip(*steps, strict=True))), observation


@torch.no_grad()
def estimate_advantages(network, rollout, next_observation):
    """Returns generalized advantage estimates, without discounting."""
    advantages = torch.zeros_like(rollout.values)
    _, next_values = network(*network_inputs(next_observation))
    advantage = 0
    for step in reversed(range(ROLLOUT_LENGTH)):
        future = ~rollout.terminated[step] * (next_values + GAE_LAMBDA * advantage)
        advantage = rollout.rewards[step] + future - rollout.values[step]
        advantages[step] = advantage
        next_values = rollout.values[step]
    return advantages


def ppo_loss(network, batch, advantages):
    policy, values = network(batch.items, batch.legal)
    returns = advantages + batch.values
    advantages = (advantages - advantages.mean()) / advantages.std()
    ratio = (policy.log_prob(batch.actions) - batch.log_probabilities).exp()
    clipped_ratio = ratio.clamp(1 - CLIP_RANGE, 1 + CLIP_RANGE)
    value_loss = (values - returns).square().mean()
    return value_loss - torch.min(ratio * advantages, clipped_ratio * advantages).mean()


def train(env, total_steps):
    network = ActorCritic()
    optimizer = torch.optim.Adam(network.parameters(), lr=3e-3)
    observation, _ = env.reset(seed=0)
    for _ in range(max(total_steps // (N_ENVS * ROLLOUT_LENGTH), 1)):
        rollout, observation = collect_rollout(network, env, observation)
        advantages = estimate_advantages(network, rollout, observation).flatten()
        transitions = Transitions._make(field.flatten(0, 1) for field in rollout)
        for _ in range(EPOCHS):
            for rows in torch.randperm(len(advantages)).chunk(MINIBATCHES):
                batch = Transitions._make(field[rows] for field in transitions)
                optimizer.zero_grad()
                ppo_loss(network, batch, advantages[rows]).backward()
                optimizer.step()
    return network


def main():
    total_steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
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
    network = train(env, total_steps)

    def most_probable_actions(observations, masks):
        policy, _ = network(*network_inputs(observations))
        return policy.logits.argmax(dim=1)

    agents = {name: make_agent(name) for name in ("random", "greedy-ratio-of-means", "optimal")}
    agents["masked-ppo"] = PolicyAgent(most_probable_actions, env)
    rng = np.random.default_rng(1)
    instances = [generator(rng) for _ in range(100)]
    print(evaluate(agents, instances, episodes=1))


if __name__ == "__main__":
    main()
