"""How the paper's method fares when each of its assumptions is dropped. Prints the table in docs/paper.md.

python benchmarks/paper_assumptions.py
"""

import warnings
from functools import partial

import numpy as np
from measuring import markdown

from cssmp_agents import evaluate
from cssmp_env import Instance, Prospects, TopicCoverage

AGENTS, INSTANCES, EPISODES = ("crs", "scg", "greedy-mean-ratio", "greedy-tuned"), 40, 4000
N, B, K, S, BUDGET = 8, 3, 5, 4, 20


def coverage(rng: np.random.Generator, unordered=False, forfeit=False, scenarios=False) -> Instance:
    """The same draws whatever is dropped, so that the rows differ in that alone."""
    weights, covers = (
        rng.dirichlet(np.ones(K)),
        rng.dirichlet(np.full(K, 0.3), N)[:, None] * rng.random((N, B, 1)),
    )
    costs, tables = rng.integers(1, 13, (N, B)), rng.dirichlet(np.full(B, 0.3), (S, N))
    return Instance(
        tables if scenarios else tables.mean(axis=0),
        costs if unordered else np.sort(costs, axis=1),
        BUDGET,
        TopicCoverage(weights, covers if unordered else np.sort(covers, axis=1)),
        overflow="forfeit" if forfeit else "forbid",
        scenario_weights=np.full(S, 1 / S) if scenarios else None,
    )


FAMILIES = {
    "none": coverage,
    "ordered states": partial(coverage, unordered=True),
    "the worst case must fit": partial(coverage, forfeit=True),
    "independence": partial(coverage, scenarios=True),
    "all three": partial(coverage, unordered=True, forfeit=True, scenarios=True),
    "independence, on prospects": Prospects(4, 8, 4, 50),
    "all three, on prospects with losses": Prospects(4, 8, 4, 50, dry_loss=0.5, overflow="forfeit"),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = []
    for dropped, family in FAMILIES.items():
        results = evaluate(
            AGENTS,
            [family(np.random.default_rng(seed)) for seed in range(INSTANCES)],
            EPISODES,
            ceilings=True,
        )
        assert all(ceiling.exact for ceiling in results.ceilings)
        shares = [
            results.returns[name].mean(axis=1) / [one.value for one in results.ceilings]
            for name in AGENTS
        ]
        rows.append([dropped, *(f"{share.mean():.0%} ({share.min():.0%})" for share in shares)])
    print(markdown(["assumption dropped", *(f"`{name}`" for name in AGENTS)], rows))
