"""Record `lookahead`'s play as a Minari data set, clone its behaviour, and score the clone.

pip install "minari[create,hdf5]" && python examples/libraries/with_minari.py [STEPS]
"""

import sys

import gymnasium as gym
import minari
import numpy as np
import torch
from torch import nn

from cssmp_agents import PolicyAgent, evaluate, make_agent
from cssmp_env import load_suite
from cssmp_env.wrappers import ConstantInfo

DATASET = "cssmp/active-learning/lookahead-v0"
N_FEATURES = 18
LEGAL = 0  # the feature that marks a legal item


class ItemScores(nn.Module):
    """One small network scores every legal item."""

    def __init__(self):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(N_FEATURES, 32), nn.ReLU(), nn.Linear(32, 1))

    def forward(self, features):
        scores = 5 * self.layers(features)[..., 0]
        return scores.masked_fill(features[..., LEGAL] == 0, -1e9)


def record_dataset(env, min_steps):
    """Records whole episodes of the expert, until they hold at least this many steps."""
    collector = minari.DataCollector(ConstantInfo(env), record_infos=True)
    expert = make_agent("lookahead", effort=0.1)
    steps = 0
    episode = 0
    while steps < min_steps:
        episode += 1
        observation, _ = collector.reset(seed=episode)
        expert.reset(env.unwrapped.instance, np.random.default_rng(episode))
        terminated = False
        while not terminated:
            observation, _, terminated, _, _ = collector.step(expert.act(observation))
            steps += 1
    collector.create_dataset(
        DATASET, algorithm_name="lookahead", description="lookahead at a tenth of its effort"
    )


def clone_behaviour():
    """Trains a network to predict the recorded actions."""
    episodes = list(minari.load_dataset(DATASET).iterate_episodes())
    # An episode's last observation has no action.
    features = np.concatenate([episode.observations["item_features"][:-1] for episode in episodes])
    features = torch.as_tensor(features)
    actions = torch.as_tensor(np.concatenate([episode.actions for episode in episodes]))

    torch.manual_seed(0)
    network = ItemScores()
    optimizer = torch.optim.Adam(network.parameters(), lr=1e-2)
    for _ in range(500):
        rows = torch.randint(len(actions), (128,))
        optimizer.zero_grad()
        nn.functional.cross_entropy(network(features[rows]), actions[rows]).backward()
        optimizer.step()
    return network


def main():
    steps = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    env = gym.make("cssmp_env:CSSMP-ActiveLearning-v0")  # It pads its smaller instances.
    if DATASET not in minari.list_local_datasets():
        record_dataset(env, steps)
    network = clone_behaviour()

    def best_item(observation, mask):
        return network(torch.as_tensor(observation["item_features"])).argmax()

    agents = {
        "minari-clone": PolicyAgent(best_item, env),
        "random": make_agent("random"),
        "greedy-ratio-of-means": make_agent("greedy-ratio-of-means"),
    }
    print(evaluate(agents, load_suite("active-learning").instances(), episodes=5))


if __name__ == "__main__":
    main()
