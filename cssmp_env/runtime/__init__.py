"""Runs the game many times over. Nothing here changes a rule.

A batch of problems has *slots*, and a batch of episodes has *rows*. There is either one slot for
all rows, or a slot for each. Read the files in this order:

1. `episode_batch.py` has the episodes of an env or of `evaluate`, and the loop that steps them.
2. `problem_batch.py` holds their problems, and `batch_arrays.py` shows both to compiled code.
3. `instance_sampler.py` loads a generator's instances, with the quick draws of `rng_pool.py`.
4. `seeding.py` ties the episodes to an env's `np_random`, and `threads.py` shares out the rows.
"""
