"""Train Tianshou's DQN on the `small` suite, with masks, and score it.

pip install "tianshou>=2" && python examples/libraries/with_tianshou.py [STEPS]
"""

import sys

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

from cssmp_agents import PolicyAgent, evaluate, make_agent
from cssmp_env import load_suite
from cssmp_env.wrappers import ConstantInfo, ObsAndMask

N_ENVS = 16


def make_env():
    return ConstantInfo(ObsAndMask(gym.make("CSSMP-Small-v0")))


steps = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000
env = make_env()
training_envs = DummyVectorEnv([make_env] * N_ENVS)
torch.manual_seed(0)
training_envs.seed(0)

network = Net(
    state_shape=env.observation_space["obs"].shape,
    action_shape=env.action_space.n,
    hidden_sizes=[128, 128],
)
policy = DiscreteQLearningPolicy(model=network, action_space=env.action_space, eps_training=0.2)
dqn = DQN(
    policy=policy,
    optim=AdamOptimizerFactory(lr=5e-4),
    gamma=1,
    n_step_return_horizon=3,
    target_update_freq=200,
)
replay_buffer = VectorReplayBuffer(50_000, N_ENVS)
dqn.run_training(
    OffPolicyTrainerParams(
        training_collector=Collector(dqn, training_envs, replay_buffer, exploration_noise=True),
        max_epochs=1,
        epoch_num_steps=steps,
        collection_step_num_env_steps=64,
        update_step_num_gradient_steps_per_sample=0.125,
        show_progress=False,
        verbose=False,
    )
)


def act(observation, mask):
    batch_of_one = Batch(obs=Batch.stack([observation]), info=np.array([{}]))
    return policy(batch_of_one).act[0]


agents = {
    "tianshou": PolicyAgent(act, env),
    "random": make_agent("random"),
    "greedy-tuned": make_agent("greedy-tuned"),
}
print(evaluate(agents, load_suite("small").instances(), episodes=20))
