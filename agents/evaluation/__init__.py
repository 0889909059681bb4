"""Plays agents on the same episodes, and says how they did.

Data flows through the folder in this order:

1. Play. `runner.evaluate` has `playing` split a run into tasks, which `executors` carry out. The
   episodes of each agent become a `records.Record`, and all the records a `results.Results`.
   `adjusting` finds each episode's adjusted return, and the `regret` of its decisions.
2. Store. `store` writes the results to a folder, reads them back, and resumes a run.
3. Statistics. `estimates` turns records into means with confidence intervals, by the formulas in
   `statistics`, and `score_warnings` says what qualifies them. `Results.summary` holds both as
   plain data. `comparing.compare` puts several runs together, with the help of `combining`.
4. Reports. `tables` lays a summary out as rows of text, and `reports` exports and plots it.
"""
