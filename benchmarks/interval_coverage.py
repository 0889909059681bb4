"""How often the 95% intervals hold the truth when a rare state matters. Prints the table in docs/evaluation.md.

python benchmarks/interval_coverage.py
"""

import math
import warnings

import numpy as np
from measuring import markdown

from cssmp_agents import evaluate, make_agent
from cssmp_env import Instance, Linear

SEEDS = 1000
CASES = [
    (0.005, 1000, 0.0, 100),
    (0.005, 1000, 0.5, 100),
    (0.005, 1000, 0.5, 1000),
    (0.02, 100, 0.5, 100),
]
CASES += [(0.02, 100, 0.5, 1000), (0.01, 5, 0.9, 100)]


class Safe:
    def reset(self, instance, rng): ...

    def act(self, observation):
        return 1


def row(chance: float, prize: float, noise: float, episodes: int) -> list[str]:
    """Item 0 pays the prize with this chance, and else 1 ± noise. Item 1 pays a sure amount, half-way to its mean."""
    chances, values = [(1 - chance) / 2, (1 - chance) / 2, chance], [1 - noise, 1 + noise, prize]
    truth = (np.dot(chances, values) - 1) / 2
    instance = Instance([chances, [1, 0, 0]], np.ones((2, 3)), 1, Linear([values, [1 + truth] * 3]))
    agents = {"risky": make_agent("greedy-gain"), "safe": Safe()}
    runs = [evaluate(agents, instance, episodes, seed, progress=False) for seed in range(SEEDS)]
    gaps = [results.difference("risky", "safe") for results in runs]
    given = [gap for gap in gaps if not math.isnan(gap.low)]
    return [
        f"{prize:,} with chance {chance}, else 1 ± {noise}",
        f"{episodes:,}",
        f"{len(given) / SEEDS:.1%}",
        f"{np.mean([gap.low <= truth <= gap.high for gap in given]):.1%}",
        f"{np.mean([gap.high < 0 for gap in gaps]):.1%}",
        f"{np.mean(['warnings' in results.summary() for results in runs]):.1%}",
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header = [
        "the better item pays",
        "episodes",
        "interval given",
        "of those, right",
        "called worse",
        "warned",
    ]
    print(markdown(header, [row(*case) for case in CASES]))
