"""Run logs as numbers: what each item was worth, and what it cost, on each past case.

1. `log` holds the measurements, and `episode` the rules of a case that is played on such numbers.
2. `models` predicts the runs of a case from those seen so far, and `methods` picks by that.
3. `validation` chooses a method by cross-validation. An import does so once, and stores the choice.
4. `states` turns a log into the states and scenarios that the env and the other agents need.

All of it is NumPy and SciPy. `reading` reads the files, and `importing` is `import_runs`.
"""
