"""Runs the game many times over: batches, restarts, fresh instances, seeding and threads.

Nothing here changes a rule. A batch of problems has *slots*, and a batch of episodes has *rows*.
There is either one slot for all rows, or a slot for each.
"""
