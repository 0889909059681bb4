"""Runs cssmp and its peers side by side. For docs/performance.md.

python benchmarks/speed.py [vector] [batches] [coverage] [env] [planning] [jobs] [scale]

Peers are optional: pip install jumanji dm-tree rl4co submodlib-py
"""

import sys

import coverage_speed
import env_speed
import planning_speed
import scale
from measuring import Row, markdown

from cssmp_agents.evaluation.identity import versions

RATIO_HEADER = Row._fields
SIZE_HEADER = ("time and peak memory of", "small", "medium", "large")
# Each table's header, and the function that measures its rows.
TABLES = {
    "vector": (env_speed.VECTOR_HEADER, env_speed.vector_rows),
    "batches": (env_speed.BATCH_HEADER, env_speed.batch_rows),
    "coverage": (RATIO_HEADER, coverage_speed.measure),
    "env": (RATIO_HEADER, env_speed.measure),
    "planning": (RATIO_HEADER, planning_speed.measure),
    "jobs": (RATIO_HEADER, scale.measure_jobs),
    "scale": (SIZE_HEADER, scale.measure),
}


def main() -> None:
    wanted = sys.argv[1:] or list(TABLES)
    if any(name not in TABLES for name in wanted):
        sys.exit(__doc__)
    print(", ".join(f"{name} {version}" for name, version in versions().items()), end="\n\n")
    for name in wanted:
        header, measure = TABLES[name]
        print(markdown(header, measure()), flush=True)


if __name__ == "__main__":
    main()
