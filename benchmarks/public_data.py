"""Checks cssmp against published values, on files that you download yourself.

python benchmarks/public_data.py FOLDER

docs/formats.md says where the files come from.
"""

import sys
from pathlib import Path

from measuring import markdown

from cssmp_agents import evaluate

AGENTS = ["greedy-ratio-of-means", "greedy-tuned", "scg", "ppo", "lookahead"]
FILE_PATTERNS = ("f*_kp_*", "knapPI_*", "bmcp_*")


def row_for(path: Path) -> list[str]:
    results = evaluate(AGENTS, path, ceilings=True)
    ceiling = results.ceilings[0]
    optimum = f"{ceiling.value:.7g}" if ceiling.exact else f"≤ {ceiling.value:.0f}"
    means = [f"{results.mean(agent).mean:.7g}" for agent in AGENTS]
    return [path.name, optimum, *means]


def main(folder: Path) -> None:
    rows = []
    for pattern in FILE_PATTERNS:
        for path in sorted(folder.rglob(pattern)):
            rows.append(row_for(path))
    print(markdown(["file", "optimum", *(f"`{agent}`" for agent in AGENTS)], rows))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
