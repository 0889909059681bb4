"""The planner. `agent.py` decides, by the best method that its work affords.

- `outlook.py` takes one look at every item. That gives the greedy pick, and the size of the job.
- With scenarios, `belief_search.py` searches a tree of beliefs. `tree.py` stores it, `trials.py`
  grows it, and `leaf_values.py` values what lies beyond it.
- Otherwise `rollout_search.py` compares picks by rollouts. `base_policies.py` and `order_search.py`
  find the policies that those continue with, and `halving.py` finds the best of several.
  `rollouts.py` says what rollouts offer. `lazy_rollouts.py` runs them in the paper's model, and
  `belief_rollouts.py` on any instance.
- `deadline.py` keeps all of them within a time limit.
- `guided.py` takes its candidate picks from the learned policy.
"""
