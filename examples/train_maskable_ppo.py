"""Train MaskablePPO in your own script, and score it beside the paper's agents.

python examples/train_maskable_ppo.py [STEPS]
"""

import sys

from sb3_contrib import MaskablePPO

from cssmp_agents import evaluate
from cssmp_agents.learned import ItemPolicy, SB3VecEnv

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000

env = SB3VecEnv(64, "CSSMP-Overrun-v0", scale_rewards=True)
model = MaskablePPO(
    ItemPolicy, env, gamma=1, gae_lambda=0.8, n_steps=32, batch_size=256, n_epochs=4, seed=0
)
model.learn(steps)

print(
    evaluate([model, "scg", "cg", "greedy-mean-ratio", "greedy-ratio-of-means"], env, episodes=10)
)
