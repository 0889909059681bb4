"""Trains on the Learning track in one file of plain PyTorch, and prints its row of the table.

The algorithm is PQN (Gallici et al., ICLR 2025): Q(λ) on many parallel envs, with layer
normalization, and with neither a replay buffer nor a target network. The network is a small deep
set that reads only each item's own costs, gains and probabilities, so there is much to improve.

python examples/learning_track.py [--suites A,B] [--seeds 0,1,2] [--steps N] [--out DIR]
"""

import argparse

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from cssmp_agents import LEARNING_TRACK, PolicyAgent, learning_table, record_curve
from cssmp_env import load_suite

N_ENVS = 128
ROLLOUT_LENGTH = 16
MINIBATCHES = 16
LEARNING_RATE = 3e-3
Q_LAMBDA = 0.65
LEAST_EPSILON = 0.02
EXPLORING_SHARE = 0.3  # of training, over which ε falls from 1 to its least
STEPS_PER_POINT = 32_768
WIDTH = 32


class QNetwork(nn.Module):
    """A dueling network: the value of the situation, plus an advantage for each action."""

    def __init__(self, n_inputs):
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(n_inputs, WIDTH), nn.LayerNorm(WIDTH), nn.ReLU())
        self.pool = nn.Sequential(nn.Linear(WIDTH + 1, WIDTH), nn.LayerNorm(WIDTH), nn.ReLU())
        self.own = nn.Linear(WIDTH, WIDTH)
        self.advantage = nn.Sequential(nn.ReLU(), nn.Linear(WIDTH, 1))
        self.value = nn.Linear(WIDTH, 1)

    def forward(self, items, budget, legal):
        """Takes (m, n, F) items, (m, 1) budgets and (m, n + 1) masks, and gives (m, n + 1) Q."""
        hidden = self.embed(items)
        pooled = (hidden * legal[:, :-1, None]).mean(dim=1)
        context = self.pool(torch.cat([pooled, budget], dim=1))
        advantages = self.advantage(self.own(hidden) + context[:, None])[..., 0]
        picks = self.value(context) + 0.1 * advantages
        stop = torch.zeros_like(budget)  # Stopping earns nothing, so its Q needs no learning.
        return torch.cat([picks, stop], dim=1).masked_fill(~legal, -torch.inf)


def network_inputs(observation, reward_unit):
    """Returns the arguments of `QNetwork`, from a batch of raw observations."""
    budget = observation["budget_left"]
    costs = np.minimum(observation["costs"] / np.maximum(budget[:, None], 1e-6), 2)
    gains = observation["gains"] / reward_unit
    probabilities = observation["probabilities"]
    parts = [costs, np.log(costs + 0.01), np.arcsinh(10 * gains), probabilities]
    items = np.concatenate(parts, axis=2, dtype=np.float32)
    legal = observation["action_mask"] > 0
    return torch.as_tensor(items), torch.as_tensor(budget), torch.as_tensor(legal)


def epsilon_greedy(q_values, epsilon):
    """Explores among the legal picks. One is always left, since an episode ends without."""
    noise = torch.rand_like(q_values).masked_fill(q_values.isinf(), -1)
    explores = torch.rand(len(q_values)) < epsilon
    return torch.where(explores, noise[:, :-1].argmax(dim=1), q_values.argmax(dim=1))


def train(suite, seed, total_steps, folder):
    torch.manual_seed(seed)
    env = gym.make_vec(
        load_suite(suite).env_id, N_ENVS, features=False, raw="all", autoreset_mode="SameStep"
    )
    observation, _ = env.reset(seed=seed)
    reward_unit = float(env.unwrapped.estimate_returns().mean())
    inputs = network_inputs(observation, reward_unit)
    network = QNetwork(inputs[0].shape[2])
    optimizer = torch.optim.Adam(network.parameters(), fused=True)

    @torch.no_grad()
    def policy(observations, masks):
        return network(*network_inputs(observations, reward_unit)).argmax(dim=1)

    steps = 0
    while True:
        if steps % STEPS_PER_POINT == 0 or steps >= total_steps:
            mean_return = record_curve(folder, PolicyAgent(policy, env), suite, steps, seed)
            print(f"{suite}, seed {seed}: {mean_return:.4g} after {steps:,} steps")
        if steps >= total_steps:
            return
        progress = steps / total_steps
        epsilon = max(1 - progress / EXPLORING_SHARE, LEAST_EPSILON)
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - progress)

        # Collect a rollout.
        rollout = []
        with torch.no_grad():
            q_values = network(*inputs)
            for _ in range(ROLLOUT_LENGTH):
                actions = epsilon_greedy(q_values, epsilon)
                observation, rewards, terminated, _, _ = env.step(actions.numpy())
                next_inputs = network_inputs(observation, reward_unit)
                q_values = network(*next_inputs)
                rewards = torch.tensor(rewards / reward_unit, dtype=torch.float32)
                goes_on = torch.tensor(~terminated)
                rollout.append((*inputs, actions, rewards, goes_on, q_values.amax(dim=1)))
                inputs = next_inputs
        columns = map(torch.stack, zip(*rollout, strict=True))
        items, budgets, legal, actions, rewards, goes_on, next_values = columns
        steps += N_ENVS * ROLLOUT_LENGTH

        # Compute the λ-returns, without discounting.
        targets = torch.zeros_like(rewards)
        future = next_values[-1]
        for step in reversed(range(ROLLOUT_LENGTH)):
            future = Q_LAMBDA * future + (1 - Q_LAMBDA) * next_values[step]
            future = rewards[step] + goes_on[step] * future
            targets[step] = future

        # Regress Q on them.
        batch = [column.flatten(0, 1) for column in (items, budgets, legal, actions, targets)]
        for rows in torch.randperm(N_ENVS * ROLLOUT_LENGTH).chunk(MINIBATCHES):
            *situations, taken, wanted = (column[rows] for column in batch)
            predicted = network(*situations).gather(1, taken[:, None])[:, 0]
            optimizer.zero_grad()
            nn.functional.mse_loss(predicted, wanted).backward()
            optimizer.step()


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--suites", default=",".join(LEARNING_TRACK))
    parser.add_argument("--seeds", default="0,1,2")
    parser.add_argument("--steps", type=int, help="by default, the track's budget")
    parser.add_argument("--out", default="runs/pqn")
    options = parser.parse_args()

    torch.set_num_threads(1)  # More threads only slow so small a network down.
    for suite in options.suites.split(","):
        for seed in map(int, options.seeds.split(",")):
            train(suite, seed, options.steps or LEARNING_TRACK[suite], options.out)
    print(learning_table(options.out))


if __name__ == "__main__":
    main()
