"""Saves the random numbers of every suite that has none saved yet.

python benchmarks/record_suites.py

Run it once when you add a suite, or a new version of one.
"""

import numpy as np

from cssmp_env import SUITES, Recommendation
from cssmp_env.generators.recorded_draws import Draw, Recorder, has_recorded_draws, save_draws
from cssmp_env.suites import PAPER_ACTIVE_LEARNING, SPLITS, Suite, recording_name, seeded_rng


def draws_of_default_instance() -> list[Draw]:
    draws: list[Draw] = []
    Recommendation()(Recorder(np.random.default_rng(0), draws))
    return draws


def draws_of(suite: Suite, split: str) -> list[Draw]:
    draws: list[Draw] = []
    for label, generator in suite.settings.items():
        for index in range(suite.per_setting):
            generator(Recorder(seeded_rng(suite, split, label, index), draws))
    return draws


def main() -> None:
    if not has_recorded_draws("CSSMP-v0"):
        save_draws("CSSMP-v0", draws_of_default_instance())
        print("Saved CSSMP-v0")
    for suite in (*SUITES.values(), PAPER_ACTIVE_LEARNING):
        for split in SPLITS:
            name = recording_name(suite, split)
            if not has_recorded_draws(name):
                save_draws(name, draws_of(suite, split))
                print(f"Saved {name}")


if __name__ == "__main__":
    main()
