"""Shortens the first `cssmp bench`: a second core compiles what it will need later."""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def compiling_ahead(wanted: bool) -> Iterator[None]:
    """Run a process that fills the compile cache, and end it on leaving.

    Nothing depends on it: what it has not begun to compile is compiled as usual.
    """
    if not wanted or (os.cpu_count() or 1) < 2 or not _is_first_run():
        yield
        return
    command = [sys.executable, "-P", "-m", __name__]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.kill()


def _is_first_run() -> bool:
    from cssmp_env.jit import needs_compiling
    from cssmp_env.observations.features.loop import write_features

    return needs_compiling(write_features)


def _compile_later_loops() -> None:
    """These take half of all compiling, and the agents that need them play last."""
    import numpy as np

    from cssmp_env.generators.recommendation import default_instance
    from cssmp_env.observations.features.builder import FeatureBuilder
    from cssmp_env.runtime.problem_batch import ProblemBatch

    from ..registry import make_agent

    gc.disable()  # the process is short-lived, and numba makes many objects
    make_agent("lookahead").warm_up()
    # The learned agents compile only features. Their own `warm_up` would spend seconds on PyTorch.
    problems = ProblemBatch.of(default_instance())
    no_picks = np.zeros((1, problems.n_items), np.int16)
    for version in (2, 1):
        FeatureBuilder(problems, version=version)(no_picks)


if __name__ == "__main__":
    _compile_later_loops()
