"""Shortens the first `cssmp bench`: a second core fills numba's disk cache with what the last agents will need."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def compiling_ahead(wanted: bool) -> Iterator[None]:
    """Nothing waits for the helper, and nothing depends on it: what it has not cached is compiled as usual."""
    if not wanted or (os.cpu_count() or 1) < 2:
        yield
        return
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__], stdin=quiet, stdout=quiet, stderr=quiet
    ) as helper:
        try:
            yield
        finally:
            helper.kill()


def _compile() -> None:
    import gc

    import numpy as np

    from cssmp_env.engine import FeatureMaker, InstanceStack
    from cssmp_env.generators.recommendation import default_instance

    from ..exact.optimal import OptimalAgent
    from ..lookahead.rollouts import NO_ORDER, Policy, Simulator
    from ..scoring import Rule

    gc.disable()
    instance = default_instance()
    start = np.zeros(instance.n_items, np.int16)
    OptimalAgent().warm_up()
    Simulator(instance, start).run(Policy(NO_ORDER, Rule(1.0)), start[None] + 1)
    FeatureMaker(InstanceStack.of(instance), version=2)(start[None])


if __name__ == "__main__":
    _compile()
