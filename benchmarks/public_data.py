"""Checks cssmp against published values, on files that you download yourself; docs/formats.md says where from.

python benchmarks/public_data.py FOLDER
"""

import sys
from pathlib import Path

from measuring import markdown

from cssmp_agents import evaluate

AGENTS = ["greedy-ratio-of-means", "greedy-tuned", "scg", "ppo", "lookahead"]

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    rows = []
    for pattern in ("f*_kp_*", "knapPI_*", "bmcp_*"):
        for path in sorted(Path(sys.argv[1]).rglob(pattern)):
            results = evaluate(AGENTS, path, ceilings=True)
            value, exact = results.ceilings[0]
            means = [f"{results.mean(agent).mean:.7g}" for agent in AGENTS]
            rows.append([path.name, f"{value:.7g}" if exact else f"≤ {value:.0f}", *means])
    print(markdown(["file", "optimum", *(f"`{agent}`" for agent in AGENTS)], rows))
