"""Record `lookahead`'s play as a Minari data set, clone its picks from that, and score the clone.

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

steps, NAME = int(sys.argv[1]) if len(sys.argv) > 1 else 2000, "cssmp/active-learning/lookahead-v0"
env = gym.make("cssmp_env:CSSMP-ActiveLearning-v0")  # it pads its smaller instances

if NAME not in minari.list_local_datasets():
    collector, expert = (
        minari.DataCollector(ConstantInfo(env), record_infos=True),
        make_agent("lookahead", effort=0.1),
    )
    episode, done = 0, True
    while steps > 0 or not done:
        if done:
            observation, _ = collector.reset(seed=(episode := episode + 1))
            expert.reset(env.unwrapped.instance, np.random.default_rng(episode))
        observation, _, done, _, _ = collector.step(expert.act(observation))
        steps -= 1
    collector.create_dataset(
        NAME, algorithm_name="lookahead", description="lookahead at a tenth of its effort"
    )

episodes = list(minari.load_dataset(NAME).iterate_episodes())
features = torch.as_tensor(
    np.concatenate([one.observations["item_features"][:-1] for one in episodes])
)
actions = torch.as_tensor(np.concatenate([one.actions for one in episodes]))
torch.manual_seed(0)
network = nn.Sequential(nn.Linear(18, 32), nn.ReLU(), nn.Linear(32, 1))
optimizer = torch.optim.Adam(network.parameters(), 1e-2)


def scores(features):
    return (5 * network(features)[..., 0]).masked_fill(
        features[..., 0] == 0, -1e9
    )  # feature 0 is "legal"


for _ in range(500):
    rows = torch.randint(len(actions), (128,))
    optimizer.zero_grad()
    nn.functional.cross_entropy(scores(features[rows]), actions[rows]).backward()
    optimizer.step()

clone = PolicyAgent(
    lambda observation, mask: scores(torch.as_tensor(observation["item_features"])).argmax(), env
)
agents = {
    "minari-clone": clone,
    **{name: make_agent(name) for name in ("random", "greedy-ratio-of-means")},
}
print(evaluate(agents, load_suite("active-learning").instances(), episodes=5))
