"""The planner. `agent.py` decides, by the best method that its work affords.

- `myopic.py` takes one look at every item. That gives the greedy pick, and the size of the job.
- With scenarios, `belief_search.py` searches a tree of beliefs. `tree.py` grows it, and
  `leaf_values.py` values what lies beyond it.
- Otherwise `rollout_search.py` compares picks by rollouts.
- `guided.py` takes the picks to compare from the learned policy.
"""
