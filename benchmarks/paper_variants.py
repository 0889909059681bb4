"""Does any variant of SCG beat the better greedy in 14 of 18 settings? For docs/paper.md.

python benchmarks/paper_variants.py
"""

import numpy as np
from measuring import markdown

from cssmp_agents import evaluate, make_agent
from cssmp_agents.evaluation.reproduction import GREEDY_RULES
from cssmp_env import load_suite

VARIANTS = {
    "as in `cssmp reproduce`": {},
    "the time-indexed LP, which ends on other vertices": {"lp": "time-indexed"},
    "weights from 10 samples": {"samples": 10},
    "weights from 100 samples": {"samples": 100},
    "stopping time 1/2": {"stopping_time": 0.5},
    "stopping time 1/4": {"stopping_time": 0.25},
    "the rest of the budget filled by (7), not (6)": {"fill": "ratio-of-means"},
}


def main() -> None:
    suite = load_suite("recommendation")
    n_settings = len(suite.settings)
    variants = {label: make_agent("scg", **options) for label, options in VARIANTS.items()}
    baselines = {rule: make_agent(rule) for rule in GREEDY_RULES}
    returns = evaluate(variants | baselines, suite.instances()).returns
    means = {agent: table.reshape(n_settings, -1).mean(axis=1) for agent, table in returns.items()}

    greedy_means = [means[rule] for rule in GREEDY_RULES]
    rivals = [np.max(greedy_means, axis=0), *greedy_means]
    rows = []
    for label in VARIANTS:
        wins = [f"{(means[label] > rival).sum()}/{n_settings}" for rival in rivals]
        rows.append([label, f"{means[label].mean():.3f}", *wins])
    print(markdown(["SCG", "mean", "beats the better greedy", "beats (6)", "beats (7)"], rows))


if __name__ == "__main__":
    main()
