"""Why does SCG not beat the better greedy in 14 of 18 settings? Prints the table in docs/paper.md.

python benchmarks/paper_variants.py
"""

import numpy as np
from measuring import markdown

from cssmp_agents import evaluate, make_agent
from cssmp_env import load_suite

GREEDY = ("greedy-mean-ratio", "greedy-ratio-of-means")
VARIANTS = {
    "as in `cssmp reproduce`": {},
    "the time-indexed LP, which ends on other vertices": {"lp": "time-indexed"},
    "weights from 10 samples": {"samples": 10},
    "weights from 100 samples": {"samples": 100},
    "stopping time 1/2": {"stopping_time": 0.5},
    "stopping time 1/4": {"stopping_time": 0.25},
    "the rest of the budget filled by (7), not (6)": {"fill": "ratio-of-means"},
}
FRESH, DRAWS = 40, 10_000

if __name__ == "__main__":
    suite, baselines = load_suite("recommendation"), {name: make_agent(name) for name in GREEDY}
    agents = {label: make_agent("scg", **options) for label, options in VARIANTS.items()}
    results = evaluate(agents | baselines, suite.instances())
    means = {name: table.reshape(18, -1).mean(axis=1) for name, table in results.returns.items()}
    rivals = [np.maximum(*(means[name] for name in GREEDY)), *(means[name] for name in GREEDY)]
    rows = [
        [
            label,
            f"{means[label].mean():.3f}",
            *(f"{(means[label] > rival).sum()}/18" for rival in rivals),
        ]
        for label in VARIANTS
    ]
    print(markdown(["SCG", "mean", "beats the better greedy", "beats (6)", "beats (7)"], rows))

    rng = np.random.default_rng(0)
    fresh = [generator(rng) for generator in suite.settings.values() for _ in range(FRESH)]
    returns = evaluate(["scg", *GREEDY], fresh).returns
    chosen = rng.integers(FRESH, size=(DRAWS, 18, 3)) + FRESH * np.arange(18)[:, None]
    scg, *greedy = (table.mean(axis=1)[chosen].mean(axis=2) for table in returns.values())
    wins = (scg > np.maximum(*greedy)).sum(axis=1)
    low, middle, high = np.quantile(wins, [0.025, 0.5, 0.975])
    print(
        f"Three of {FRESH} fresh instances per setting, drawn {DRAWS:,} times: median {middle:.0f} wins,"
    )
    print(f"95% of draws within {low:.0f} to {high:.0f}, at most {wins.max()}.")
