"""How does the paper's method fare without each of its assumptions? For docs/paper.md.

python benchmarks/paper_assumptions.py
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from measuring import markdown

from cssmp_agents import evaluate
from cssmp_env import Instance, Prospects, TopicCoverage

AGENTS = ("crs", "scg", "greedy-mean-ratio", "greedy-tuned")
N_INSTANCES = 40
EPISODES = 4000

N_ITEMS = 8
N_STATES = 3
N_TOPICS = 5
N_SCENARIOS = 4
BUDGET = 20


def coverage(
    rng: np.random.Generator,
    unordered: bool = False,
    overflow: str = "forbid",
    dependent: bool = False,
) -> Instance:
    """Draw the same numbers whatever is dropped, so that the table's rows differ in that alone."""
    topic_weights = rng.dirichlet(np.ones(N_TOPICS))
    topic_mixes = rng.dirichlet(np.full(N_TOPICS, 0.3), N_ITEMS)
    coverages = topic_mixes[:, None] * rng.random((N_ITEMS, N_STATES, 1))
    costs = rng.integers(1, 13, (N_ITEMS, N_STATES))
    probabilities = rng.dirichlet(np.full(N_STATES, 0.3), (N_SCENARIOS, N_ITEMS))

    if not unordered:
        costs = np.sort(costs, axis=1)
        coverages = np.sort(coverages, axis=1)
    if dependent:
        scenario_weights = np.full(N_SCENARIOS, 1 / N_SCENARIOS)
    else:
        scenario_weights = None
        probabilities = probabilities.mean(axis=0)
    objective = TopicCoverage(topic_weights, coverages)
    return Instance(
        probabilities,
        costs,
        BUDGET,
        objective,
        overflow=overflow,
        scenario_weights=scenario_weights,
    )


small_prospects = partial(Prospects, n_regions=4, n_wells=8, n_surveys=4, budget=50)

GENERATORS_BY_DROPPED_ASSUMPTION = {
    "none": coverage,
    "ordered states": partial(coverage, unordered=True),
    "the worst case must fit": partial(coverage, overflow="forfeit"),
    "independence": partial(coverage, dependent=True),
    "all three": partial(coverage, unordered=True, overflow="forfeit", dependent=True),
    "independence, on prospects": small_prospects(),
    "all three, on prospects with losses": small_prospects(dry_loss=0.5, overflow="forfeit"),
}


def shares_of_optimum(generator: Callable[[np.random.Generator], Instance]) -> list[str]:
    """Return each agent's mean share, with its share on the worst instance in brackets."""
    instances = [generator(np.random.default_rng(seed)) for seed in range(N_INSTANCES)]
    results = evaluate(AGENTS, instances, EPISODES, ceilings=True)
    assert all(ceiling.exact for ceiling in results.ceilings)
    optima = [ceiling.value for ceiling in results.ceilings]
    cells = []
    for agent in AGENTS:
        shares = results.returns[agent].mean(axis=1) / optima
        cells.append(f"{shares.mean():.0%} ({shares.min():.0%})")
    return cells


def main() -> None:
    warnings.simplefilter("ignore")  # The paper's agents warn that they have no guarantee here.
    rows = [
        [dropped, *shares_of_optimum(generator)]
        for dropped, generator in GENERATORS_BY_DROPPED_ASSUMPTION.items()
    ]
    print(markdown(["assumption dropped", *(f"`{agent}`" for agent in AGENTS)], rows))


if __name__ == "__main__":
    main()
