"""Trains with the defaults of `cssmp train` under three seeds, and prints the table in docs/training.md.

python benchmarks/training_seeds.py [FOLDER]
"""

import sys
import time
from pathlib import Path

from measuring import markdown

from cssmp_agents import evaluate, make_agent, train
from cssmp_agents.learned import load_model
from cssmp_env import load_suite

RIVALS = ("scg", "greedy-tuned")

if __name__ == "__main__":
    folder, agents, seconds = Path(sys.argv[1] if len(sys.argv) > 1 else "runs/seeds"), {}, {}
    for seed in range(3):
        started = time.perf_counter()
        train(folder / str(seed), seed=seed)
        agents[str(seed)], seconds[str(seed)] = (
            load_model(folder / str(seed)),
            time.perf_counter() - started,
        )
    results = evaluate(
        agents | {name: make_agent(name) for name in RIVALS},
        load_suite("recommendation").instances(),
    )
    rows = []
    for name, taken in seconds.items():
        gaps = [results.difference(name, rival) for rival in RIVALS]
        cells = [f"{gap.mean:+.4f} ± {gap.margin:.4f}" for gap in gaps]
        rows.append(
            [
                name,
                f"{taken:.0f} s",
                f"{results.mean(name).mean:.4f}",
                *cells,
                str(results.illegal[name].sum()),
            ]
        )
    print(
        markdown(
            ["seed", "time", "mean", *(f"over `{rival}`" for rival in RIVALS), "illegal"], rows
        )
    )
