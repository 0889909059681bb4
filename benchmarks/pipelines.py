"""Measures the agents and the upper bound against the optimum, on fresh pipelines.

python benchmarks/pipelines.py [--instances N] [--episodes N] [--seed S]

The instances are drawn from the solvable settings of the suite `pipeline`, and are none of its own.
`lookahead` solves most of these exactly, so it also plays with its rollouts alone.
"""

import argparse

import numpy as np
from measuring import markdown

from cssmp_agents import evaluate, make_agent, upper_bound
from cssmp_env import SUITES, Instance

AGENTS = {
    "`greedy-gain`": ("greedy-gain", {}),
    "`greedy-chain`": ("greedy-chain", {}),
    "`lookahead`": ("lookahead", {}),
    "rollouts alone": ("lookahead", {"endgame": False}),
}
UNSOLVABLE = "many projects"


def without_rules(instance: Instance) -> Instance:
    return Instance(instance.probabilities, instance.costs, instance.budget, instance.objective)


def row_for(setting: str, options: argparse.Namespace) -> list[str]:
    rng = np.random.default_rng(options.seed)
    instances = [SUITES["pipeline"].settings[setting](rng) for _ in range(options.instances)]
    agents = {label: make_agent(name, **given) for label, (name, given) in AGENTS.items()}
    results = evaluate(agents, instances, options.episodes, ceilings=True, adjust=True).adjusted()
    optima = np.array([ceiling.value for ceiling in results.ceilings])
    shares = [f"{results.share(label).mean:z.1%}" for label in agents]
    for relax in (lambda instance: instance, without_rules):
        bounds = np.array([upper_bound(relax(instance)) for instance in instances])
        shares.append(f"{(bounds / optima).mean():.0%}")
    return [setting, *shares]


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--instances", type=int, default=5)
    parser.add_argument("--episodes", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    settings = [setting for setting in SUITES["pipeline"].settings if setting != UNSOLVABLE]
    header = ["setting", *AGENTS, "the bound", "the bound without the rules"]
    print(markdown(header, [row_for(setting, options) for setting in settings]))


if __name__ == "__main__":
    main()
