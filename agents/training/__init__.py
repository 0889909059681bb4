"""Trains learned policies. Everything in this package needs the `rl` extra.

`trainer` runs the training, `models` has the hyperparameters, `curriculum` says what it trains and
validates on, `checkpoints` keeps its files, and `best_rule` compares the result with the simple
rules. `callback` records a learning curve in a user's own script. The shipped policy's recipe is in
`broad` (the instances, with `synthetic`), `experience` (the rollouts) and `broad_ppo` (the update).
"""

from ..extras import require_extra

require_extra("rl", "training")
