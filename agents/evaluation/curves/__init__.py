"""Learning curves, and the leaderboard's Learning track.

- `track.py` has the track's suites and budgets, and the scale of its scores.
- `recording.py` scores a policy during training, and `files.py` stores the points.
- `methods.py` puts the seeds of a method together, with intervals.
- `table.py` and `plots.py` show them beside the reference curves in `shipped/`.
"""
