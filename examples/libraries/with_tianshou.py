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


def make_env():
    return ConstantInfo(ObsAndMask(gym.make("CSSMP-Small-v0")))


steps, env, envs = (
    int(sys.argv[1]) if len(sys.argv) > 1 else 50_000,
    make_env(),
    DummyVectorEnv([make_env] * 16),
)
torch.manual_seed(0)
envs.seed(0)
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
dqn.run_training(
    OffPolicyTrainerParams(
        training_collector=Collector(
            dqn, envs, VectorReplayBuffer(50_000, 16), exploration_noise=True
        ),
        max_epochs=1,
        epoch_num_steps=steps,
        collection_step_num_env_steps=64,
        update_step_num_gradient_steps_per_sample=0.125,
        show_progress=False,
        verbose=False,
    )
)


def act(observation, mask):
    return policy(Batch(obs=Batch.stack([observation]), info=np.array([{}]))).act[0]


agents = {
    "tianshou": PolicyAgent(act, env),
    **{name: make_agent(name) for name in ("random", "greedy-tuned")},
}
print(evaluate(agents, load_suite("small").instances(), episodes=20))
