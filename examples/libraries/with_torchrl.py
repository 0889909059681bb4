"""Train PPO in TorchRL on the native vector env of the `overrun` suite, and score it.

pip install "torchrl>=0.15" && python examples/libraries/with_torchrl.py [STEPS]
"""

import sys

import gymnasium as gym
import torch
from tensordict.nn import TensorDictModule
from torch import nn
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper
from torchrl.modules import MaskedCategorical, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from cssmp_agents import PolicyAgent, evaluate, make_agent
from cssmp_env import load_suite
from cssmp_env.wrappers import BooleanMask

N_FEATURES = 18
ROLLOUT_STEPS = 2048
EPOCHS = 3
MINIBATCHES = 4


class Scores(nn.Module):
    """One small network scores every item. Stopping never helps here, so it scores low."""

    def __init__(self):
        super().__init__()
        self.item = nn.Sequential(nn.Linear(N_FEATURES, 32), nn.ReLU(), nn.Linear(32, 1))

    def forward(self, features):
        item_scores = 5 * self.item(features)[..., 0]
        return nn.functional.pad(item_scores, (0, 1), value=-1e4)


class Value(nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(N_FEATURES, 64), nn.Tanh(), nn.Linear(64, 1))

    def forward(self, features):
        return 0.1 * self.layers(features.mean(dim=-2))


steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
torch.manual_seed(0)
env = BooleanMask(gym.make_vec("CSSMP-Overrun-v0", 64, autoreset_mode="SameStep"))
scores = Scores()
actor = ProbabilisticActor(
    TensorDictModule(scores, ["item_features"], ["logits"]),
    in_keys={"logits": "logits", "mask": "action_mask"},
    distribution_class=MaskedCategorical,
    return_log_prob=True,
)
critic = TensorDictModule(Value(), ["item_features"], ["state_value"])
loss = ClipPPOLoss(actor, critic, normalize_advantage=True, critic_coeff=100)
advantage = GAE(gamma=1, lmbda=0.9, value_network=critic)
optimizer = torch.optim.Adam(loss.parameters(), 3e-3)

wrapped = GymWrapper(env, categorical_action_encoding=True)
wrapped.set_seed(0)
whole_steps = max(steps // ROLLOUT_STEPS, 1) * ROLLOUT_STEPS
for rollout in Collector(wrapped, actor, frames_per_batch=ROLLOUT_STEPS, total_frames=whole_steps):
    with torch.no_grad():
        transitions = advantage(rollout).reshape(-1)
    for _ in range(EPOCHS):
        for rows in torch.randperm(ROLLOUT_STEPS).chunk(MINIBATCHES):
            losses = loss(transitions[rows])
            optimizer.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"] + losses["loss_entropy"]).backward()
            optimizer.step()


def act(observations, masks):
    logits = scores(torch.as_tensor(observations["item_features"]))
    return logits.masked_fill(~torch.as_tensor(masks), -1e9).argmax(dim=1)


agents = {
    "torchrl": PolicyAgent(act, env),
    "random": make_agent("random"),
    "greedy-tuned": make_agent("greedy-tuned"),
}
print(evaluate(agents, load_suite("overrun").instances(), episodes=20))
