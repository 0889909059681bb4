"""Saves the random numbers of every suite that has none saved yet. Run it once when you add a suite or a version.

python benchmarks/record_suites.py
"""

import numpy as np

from cssmp_env import SUITES, Recommendation
from cssmp_env.generators.recorded_draws import Recorder, replayed, save_draws
from cssmp_env.suites import PAPER_ACTIVE_LEARNING, SPLITS, frozen_rng

if __name__ == "__main__":
    jobs = {"CSSMP-v0": [(Recommendation(), np.random.default_rng(0))]}
    for suite in (*SUITES.values(), PAPER_ACTIVE_LEARNING):
        for split in SPLITS:
            jobs[f"{suite.name}-v{suite.version}-{split}"] = [
                (generator, frozen_rng(split, suite.name, suite.version, label, index))
                for label, generator in suite.settings.items()
                for index in range(suite.per_setting)
            ]
    for name in (name for name in jobs if replayed(name) is None):
        draws: list = []
        for generator, rng in jobs[name]:
            generator(Recorder(rng, draws))
        save_draws(name, draws)
        print(f"Saved {name}")
