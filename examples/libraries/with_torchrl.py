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


class Scores(nn.Module):
    """One small network scores every item. Stopping never helps in this suite, so it gets a low score."""

    def __init__(self):
        super().__init__()
        self.item = nn.Sequential(nn.Linear(18, 32), nn.ReLU(), nn.Linear(32, 1))

    def forward(self, features):
        return nn.functional.pad(5 * self.item(features)[..., 0], (0, 1), value=-1e4)


class Value(nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(18, 64), nn.Tanh(), nn.Linear(64, 1))

    def forward(self, features):
        return 0.1 * self.layers(features.mean(dim=-2))


steps, FRAMES = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000, 2048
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
for batch in Collector(
    wrapped, actor, frames_per_batch=FRAMES, total_frames=max(steps // FRAMES, 1) * FRAMES
):
    with torch.no_grad():
        batch = advantage(batch).reshape(-1)
    for rows in (rows for _ in range(3) for rows in torch.randperm(FRAMES).chunk(4)):
        losses = loss(batch[rows])
        optimizer.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"] + losses["loss_entropy"]).backward()
        optimizer.step()


def act(observation, mask):
    return (
        scores(torch.as_tensor(observation["item_features"]))
        .masked_fill(~torch.as_tensor(mask), -1e9)
        .argmax(dim=1)
    )


agents = {
    "torchrl": PolicyAgent(act, env),
    **{name: make_agent(name) for name in ("random", "greedy-tuned")},
}
print(evaluate(agents, load_suite("overrun").instances(), episodes=20))
