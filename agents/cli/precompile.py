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

    Nothing waits for it, and nothing depends on it: what it has not cached is compiled as usual.
    """
    if not wanted or (os.cpu_count() or 1) < 2:
        yield
        return
    command = [sys.executable, "-P", "-m", __name__]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.kill()


def _compile_later_loops() -> None:
    import numpy as np

    from cssmp_env.generators.recommendation import default_instance
    from cssmp_env.observations.features.builder import FeatureBuilder
    from cssmp_env.runtime.problem_batch import ProblemBatch

    from ..evaluation.adjusting.rollout_guess import FEWEST_ROLLOUTS, RolloutGuess
    from ..evaluation.adjusting.trajectory import Pick, Trajectory
    from ..greedy.rules import GreedyRule
    from ..registry import make_agent

    gc.disable()  # the process is short-lived, and numba makes many objects
    guess = RolloutGuess(default_instance(), GreedyRule(1.0), FEWEST_ROLLOUTS)
    guess.tally([Trajectory((Pick(item=0, state=1),))], np.zeros(1))
    make_agent("lookahead").warm_up()
    # `ppo` compiles only these features. Its own `warm_up` would spend seconds on PyTorch.
    problems = ProblemBatch.of(default_instance())
    FeatureBuilder(problems, version=2)(np.zeros((1, problems.n_items), np.int16))


if __name__ == "__main__":
    _compile_later_loops()
