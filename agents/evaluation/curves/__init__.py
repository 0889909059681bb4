"""Learning curves, and the leaderboard's Learning track.

1. `recording` has the track's suites and budgets, scores a policy, and stores the points.
2. `table` puts a method's seeds together, and sets them beside the reference curves in shipped/.
"""
