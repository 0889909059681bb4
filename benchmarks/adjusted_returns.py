"""How much variance adjusting takes out on each suite, and what it costs. For docs/methods.md.

python benchmarks/adjusted_returns.py [--suites A,B] [--split train] [--agents A,B] [--others A,B]

A figure is the variance within an instance before adjusting, over that after it. Variances are of
returns as shares of the first agent's mean on that instance, and are summed over instances and over
pairs. The last lines give the CPU time of plain `cssmp bench`, with and without adjusting.
"""

import argparse
import itertools
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Iterable, Mapping

import numpy as np
from measuring import markdown

from cssmp_agents import Results, evaluate
from cssmp_env import SUITES, Instance

GOOD_AGENTS = "greedy-probe,greedy-ratio-of-means,ppo"
OWN_GOOD_AGENTS = {"pipeline": "greedy-chain,lookahead"}  # where the usual ones are not good
OTHER_AGENTS = "greedy-gain,scg,random,crs"
TIMED_AGENT = "greedy-ratio-of-means"  # it is quick itself, and makes many picks
HEADER = [
    "suite",
    "solved exactly",
    "a good agent's return",
    "gap of two good agents",
    "gap of another to a good one",
    "least of any gap",
    "least of any return",
    "added CPU time",
    "with ceilings",
]


def variance_ratio(results: Results, contrasts: Iterable[tuple[str, str | None]]) -> float:
    """Each contrast is two agents, or one agent and None."""
    scales = np.abs(results.adjusted().returns[results.agents[0]].mean(axis=1))
    scales[scales == 0] = 1
    variances = np.zeros(2)
    for agent, other in contrasts:
        for position, returns in enumerate((results.returns, results.adjusted().returns)):
            table = returns[agent] if other is None else returns[agent] - returns[other]
            variances[position] += (table.var(axis=1) / scales**2).sum()
    raw, adjusted = variances
    if adjusted < 1e-20:
        return np.inf
    return raw / adjusted


def added_seconds(agent: str, instances: Mapping[str, Instance], ceilings: bool) -> float:
    seconds = []
    for adjust in (False, True):
        started = time.process_time()
        evaluate([agent], instances, ceilings=ceilings, adjust=adjust, progress=False)
        seconds.append(time.process_time() - started)
    return seconds[1] - seconds[0]


def suite_row(suite: str, split: str, good: list[str], others: list[str], timed: bool) -> list[str]:
    instances = SUITES[suite].instances(split)
    agents = good + others
    results = evaluate(agents, instances, adjust=True, progress=False)
    n_exact = results.adjusted().summary()["adjustment"]["instances"]["exact"]
    ratios = [
        variance_ratio(results, [(agent, None) for agent in good]),
        variance_ratio(results, itertools.combinations(good, 2)),
        variance_ratio(results, itertools.product(others, good)),
        min(variance_ratio(results, [pair]) for pair in itertools.combinations(agents, 2)),
        min(variance_ratio(results, [(agent, None)]) for agent in agents),
    ]
    row = [f"`{suite}`", f"{n_exact} of {len(instances)}", *(f"{one:,.2f}" for one in ratios)]
    if not timed:
        return [*row, "", ""]
    seconds = added_seconds(TIMED_AGENT, instances, ceilings=False)
    # Only an exact solution is shared with the ceiling.
    shared_seconds = added_seconds(TIMED_AGENT, instances, ceilings=True) if n_exact else seconds
    return [*row, f"{seconds:.1f} s", f"{shared_seconds:.1f} s"]


def bench_seconds(flag: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "cssmp_agents", "bench", flag]
    subprocess.run(command, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--suites", default=",".join(SUITES))
    parser.add_argument("--split", default="test")
    parser.add_argument("--agents")
    parser.add_argument("--others", default=OTHER_AGENTS)
    parser.add_argument("--no-times", action="store_true")
    options = parser.parse_args()

    others = options.others.split(",")
    rows = []
    for suite in options.suites.split(","):
        good = (options.agents or OWN_GOOD_AGENTS.get(suite, GOOD_AGENTS)).split(",")
        rows.append(suite_row(suite, options.split, good, others, timed=not options.no_times))
        print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
    print(markdown(HEADER, rows))
    if not options.no_times:
        bench_seconds("--adjust")  # fills the compile cache
        for flag in ("--no-adjust", "--adjust"):
            print(f"cssmp bench {flag}: {bench_seconds(flag):.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
