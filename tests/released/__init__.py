"""Calls whose results must stay as they were released. `behaviour.py` records them.

They reach cssmp only by its released names, module paths and commands.

- `inputs` writes the files, and says how each is imported.
- `decisions` imports them, and asks for picks, advice and plans.
- `scores` has adjusted returns, the simulator's rollouts, and the keys that `--json` prints.
- `stored` writes a file of each format, and reads what the release wrote.
"""
