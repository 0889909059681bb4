"""Results on disk.

- `run_files` reads and writes a run's folder: run.json, and with `episodes_csv` the episodes.
- `resuming` decides whether a run may go on in a folder, and what it need not play again.
- `baselines` reads and writes the built-in agents' results in shipped/.
- `folders` has what training and reports share with those: the files' names, the lock, and the
  message that says which setting differs.
"""

from .run_files import load_results

__all__ = ["load_results"]
