"""Trains learned policies. Everything in this package needs the `rl` extra. Read in this order.

- `trainer`: `train`, which checks its arguments and puts the rest together.
- `rounds`: cuts training into rounds, and has the policy scored after each.
- `curriculum`: what a policy trains on.
- `scorer` and `validation`: how it is scored meanwhile, and at the end.
- `models`: the untrained models, with their hyperparameters.
- `checkpoints`: the files of a run.
- `broad` and `broad_ppo`: the instances of the shipped policy's training, and its algorithm.
- `callback`: records a learning curve in a user's own script.
"""

from ..extras import require_extra

require_extra("rl", "training")
