"""Plays agents on the same episodes, and says how they did. Begin with `evaluate.py`.

1. Play. `evaluate` takes its `arguments`, and a source of episodes from `sources`. A `run` splits
   those into tasks, which `workers` carry out by `playing`. `adjusting/` takes the luck out of each
   return, and finds the `regret` of each decision.
2. Score. Each agent's episodes are one of the `records` in the `results`. `estimates` turns them
   into means with confidence intervals, by the formulas in `statistics`.
3. Store. `store/` writes a run to a folder, resumes it, and holds the shipped baselines. `identity`
   tells whether stored episodes are still those of the same agent and code.
4. Compare. `comparing` puts several runs side by side, once `combining` has paired them.
   `curves/` scores a policy as it learns, and `reproduction` runs the paper's experiments.
5. Show. `tables` lays the scores out, with `formatting` for each cell. `exports` writes them as
   Markdown, LaTeX and CSV, and `reports/` as plots and a page.
"""
