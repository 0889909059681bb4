"""Runs cssmp and its peers side by side, and prints the tables of docs/performance.md.

python benchmarks/speed.py [env] [planning] [jobs] [scale]

Peers are optional: pip install jumanji dm-tree submodlib-py
"""

import sys

import env_speed
import planning_speed
import scale
from measuring import markdown

from cssmp_agents.evaluation.identity import versions

RATIOS, SIZES = (
    ("work", "cssmp", "against", "ratio"),
    ("time and peak memory of", "small", "medium", "large"),
)
PARTS = {
    "env": (RATIOS, env_speed.measure),
    "planning": (RATIOS, planning_speed.measure),
    "jobs": (RATIOS, scale.measure_jobs),
    "scale": (SIZES, scale.measure),
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(__doc__)
    print(", ".join(f"{name} {version}" for name, version in versions().items()), end="\n\n")
    for part in sys.argv[1:] or PARTS:
        header, measure = PARTS[part]
        print(markdown(header, measure()), flush=True)
