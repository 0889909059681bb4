"""Checks the knapsack solver against meet-in-the-middle, and shows how far its proofs reach. For docs/bounds.md.

python benchmarks/exact_knapsacks.py [CASES]
"""

import sys
import time
from pathlib import Path

from measuring import markdown

from cssmp_agents import upper_bound
from cssmp_agents.exact.knapsack import first_packing

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from knapsacks import FAMILIES, as_instance, knapsack, meet_in_the_middle

LARGE_SIZES, LARGE_CASES = (100, 1000), 10


def checked(family: str, cases: int) -> list[str]:
    right, slowest = 0, 0.0
    for seed in range(cases):
        weights, values, capacity = case = knapsack(family, seed, 20 + seed % 15)
        instance, optimum, started = (
            as_instance(*case),
            meet_in_the_middle(*case),
            time.perf_counter(),
        )
        items, is_proven = first_packing(instance)
        slowest = max(slowest, time.perf_counter() - started)
        is_optimal = weights[items].sum() <= capacity and values[items].sum() == optimum
        right += is_proven and is_optimal and upper_bound(instance) >= optimum
    return [f"{right} of {cases}", f"{slowest:.2f} s"]


def proven(family: str, n_items: int) -> str:
    packings = [
        first_packing(as_instance(*knapsack(family, seed, n_items))) for seed in range(LARGE_CASES)
    ]
    return f"{sum(packing.is_proven for packing in packings)} of {LARGE_CASES}"


if __name__ == "__main__":
    cases = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    header = [
        "family",
        "right, 20 to 34 items",
        "slowest",
        *(f"proven, {size:,} items" for size in LARGE_SIZES),
    ]
    rows = [
        [family, *checked(family, cases), *(proven(family, size) for size in LARGE_SIZES)]
        for family in FAMILIES
    ]
    print(markdown(header, rows))
