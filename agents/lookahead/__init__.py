"""The rollout planner. `agent.py` decides, with the help of the other files.

- `base_policies.py` finds, once for each instance, the policies that rollouts continue with.
- `rollouts.py` says what rollouts offer. `lazy_rollouts.py` runs them in the paper's model, and
  `belief_rollouts.py` on any instance.
- `halving.py` finds the best of several policies by successive halving.
- `guided.py` takes its candidate picks from the learned policy.
"""
