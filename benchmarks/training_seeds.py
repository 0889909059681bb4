"""Trains with the defaults of `cssmp train` under three seeds.

It prints the table in docs/training.md.

python benchmarks/training_seeds.py [FOLDER]
"""

import sys
from pathlib import Path

from measuring import markdown

from cssmp_agents import Results, evaluate, make_agent, train
from cssmp_agents.learned import load_model
from cssmp_env import load_suite

SEEDS = (0, 1, 2)
RIVALS = ("scg", "greedy-tuned")


def table_row(results: Results, name: str) -> list[str]:
    cells = [name, f"{results.mean(name).mean:.4f}"]
    for rival in RIVALS:
        gap = results.difference(name, rival)
        cells.append(f"{gap.mean:+.4f} ± {gap.high - gap.mean:.4f}")
    cells.append(str(results.illegal[name].sum()))
    return cells


def main() -> None:
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "runs/seeds")
    agents = {}
    for seed in SEEDS:
        name = str(seed)
        train(folder / name, seed=seed, curve=False)
        agents[name] = load_model(folder / name)

    rivals = {name: make_agent(name) for name in RIVALS}
    results = evaluate(agents | rivals, load_suite("recommendation").instances())
    header = ["seed", "mean", *(f"over `{rival}`" for rival in RIVALS), "illegal"]
    rows = [table_row(results, name) for name in agents]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
