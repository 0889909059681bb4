"""Rollouts: simulated play from a point of an episode to its end, on made-up hidden states.

`lookahead` compares picks by them, and adjusted returns take their guess from them.

- `loop.py` is the one compiled loop. A rollout follows an order of items, and then a greedy rule.
- `policies.py` runs that loop for a `RolloutPolicy`, counts the work, and keeps a deadline.
- `tuning.py` finds good policies for an instance.
"""

from .policies import RolloutPolicy, Rollouts
from .tuning import find_base_policies

__all__ = ["RolloutPolicy", "Rollouts", "find_base_policies"]
