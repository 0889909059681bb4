"""Plays agents on the same episodes, and says how they did. Begin with `evaluate.py`.

1. Play. `evaluate` checks its `arguments`, and starts a `run`, which splits the episodes of an
   `episode_source` into tasks. `workers` carry those out, and `playing` plays one. If asked,
   `adjusting/` lowers the variance of each return by a control variate.
2. Score. The `results` hold one of the `records` for each agent. `estimates` turns those into means
   and warnings, and `statistics` has the formulas of the confidence intervals. `regret` sums up
   where an agent loses to the optimal policy.
3. Store. `store/` writes a run to a folder, resumes it, and holds the shipped baselines. `identity`
   tells whether stored episodes are still those of the same agent and code.
4. Compare. `comparing` sets runs side by side. Before that, `joining` makes one run of those on the
   same episodes, and one agent of a method's training seeds.
5. Show. `tables` chooses the rows and notes, and `formatting` writes them as text. `exports` writes
   them as Markdown, LaTeX and CSV, and `reports/` as plots and a page.

Two uses are built on these: `curves/` scores a policy as it learns, and `reproduction` runs the
paper's experiments.
"""
