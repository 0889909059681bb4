"""Checks the knapsack solver against meet-in-the-middle, and shows how far its proofs reach.

python benchmarks/exact_knapsacks.py [CASES]

Its figures are in docs/methods.md.
"""

import sys
import time
from pathlib import Path

from measuring import markdown

from cssmp_agents import upper_bound
from cssmp_agents.exact.knapsack import first_packing

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from knapsacks import FAMILIES, as_instance, knapsack, meet_in_the_middle

DEFAULT_SMALL_CASES = 500
SMALL_SIZES = range(20, 35)
LARGE_CASES = 10
LARGE_SIZES = (100, 1000)


def small_case_cells(family: str, n_cases: int) -> list[str]:
    """Return how many small cases the solver gets right, and its longest time."""
    n_right = 0
    slowest = 0.0
    for seed in range(n_cases):
        weights, values, capacity = knapsack(family, seed, SMALL_SIZES[seed % len(SMALL_SIZES)])
        instance = as_instance(weights, values, capacity)
        optimum = meet_in_the_middle(weights, values, capacity)

        started = time.perf_counter()
        items, is_proven = first_packing(instance)
        slowest = max(slowest, time.perf_counter() - started)

        is_optimal = weights[items].sum() <= capacity and values[items].sum() == optimum
        if is_proven and is_optimal and upper_bound(instance) >= optimum:
            n_right += 1
    return [f"{n_right} of {n_cases}", f"{slowest:.2f} s"]


def large_case_cell(family: str, n_items: int) -> str:
    """Return for how many large cases the solver proves its packing optimal."""
    n_proven = 0
    for seed in range(LARGE_CASES):
        weights, values, capacity = knapsack(family, seed, n_items)
        if first_packing(as_instance(weights, values, capacity)).is_proven:
            n_proven += 1
    return f"{n_proven} of {LARGE_CASES}"


def main(n_small_cases: int) -> None:
    header = ["family", f"right, {SMALL_SIZES[0]} to {SMALL_SIZES[-1]} items", "slowest"]
    header += [f"proven, {size:,} items" for size in LARGE_SIZES]
    rows = []
    for family in FAMILIES:
        row = [family, *small_case_cells(family, n_small_cases)]
        row += [large_case_cell(family, size) for size in LARGE_SIZES]
        rows.append(row)
    print(markdown(header, rows))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else DEFAULT_SMALL_CASES)
