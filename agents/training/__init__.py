"""Trains learned policies. Everything in this package needs the `rl` extra. Read in this order.

- `trainer`: `train`, which cuts training into rounds, with a validation after each.
- `curriculum`: what a policy trains on, and how it is scored meanwhile and at the end.
- `models`: the untrained models, with their hyperparameters.
- `checkpoints`: the files of a run.
- `broad` and `broad_ppo`: the instances of the shipped policy's training, and its algorithm.
- `callback`: records a learning curve in a user's own script.
"""

from ..extras import require_extra

require_extra("rl", "training")
