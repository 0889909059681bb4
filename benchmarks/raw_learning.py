"""Trains `SetPolicy` from raw numbers, and prints the last table of docs/learning.md.

python benchmarks/raw_learning.py [--problems A B] [--folder DIR]

Finished models are kept in the folder, so repeat the command to resume it.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import torch
from measuring import markdown

from cssmp_agents import evaluate, make_agent, train
from cssmp_agents.evaluation.store.baselines import EPISODES, SEED
from cssmp_agents.learned import SB3VecEnv, load_model
from cssmp_agents.learned.network_agents import SetAgent
from cssmp_agents.learned.repeatability import repeatable_torch
from cssmp_agents.learned.set_network import DEFAULT_WIDTH, SetNetwork
from cssmp_agents.training.models import set_model
from cssmp_env import UniformKnapsack, load_suite

PLAIN_KNAPSACK = "UniformKnapsack(50, 12.5)"
STEPS = {PLAIN_KNAPSACK: 2**19, "knapsack": 2**20, "overrun": 2**22, "prospects-small": 2**22}
PLAIN_KNAPSACK_INSTANCES = 500
HEADER = ("problem", "as a share of", "untrained", "trained (95% interval)", "steps", "time")


def untrained() -> SetAgent:
    """It is kept from stopping, since stopping at once would hide what its layers give away."""
    torch.manual_seed(0)
    network = SetNetwork(DEFAULT_WIDTH)
    network.context_head.bias.data[0] = -1000
    return SetAgent(network, "untrained")


def shares(results, reference: str) -> list[str]:
    scale = results.mean(reference).mean
    mean, low, high = (1 + gap / scale for gap in results.difference("trained", reference))
    before = results.mean("untrained").mean / scale
    return [f"`{reference}`", f"{before:.2%}", f"{mean:.2%} ({low:.2%} to {high:.2%})"]


def plain_knapsack_row() -> list[str]:
    """It is no suite, so the model of `cssmp train` is built here."""
    generator = UniformKnapsack(50, 12.5)
    started = time.perf_counter()
    with repeatable_torch():
        env = SB3VecEnv(256, generator=generator, features=False, raw="all")
        model = set_model(env, seed=0, device=torch.device("cpu"))
        model.learn(STEPS[PLAIN_KNAPSACK])
    minutes = (time.perf_counter() - started) / 60

    rng = np.random.default_rng(SEED)
    instances = [generator(rng) for _ in range(PLAIN_KNAPSACK_INSTANCES)]
    agents = {"trained": SetAgent(model.policy.network, "trained"), "untrained": untrained()}
    results = evaluate(agents | {"optimal": make_agent("optimal")}, instances, episodes=1)
    figures = [*shares(results, "optimal"), f"{STEPS[PLAIN_KNAPSACK]:,}", f"{minutes:.0f} min"]
    return [f"`{PLAIN_KNAPSACK}`", *figures]


def suite_row(suite: str, folder: Path) -> list[str]:
    started = time.perf_counter()
    training = train(
        folder / suite, suite, observation="raw", steps=STEPS[suite], resume=True, curve=False
    )
    minutes = (time.perf_counter() - started) / 60

    agents = {"trained": load_model(folder / suite), "untrained": untrained()}
    results = evaluate(agents, load_suite(suite), EPISODES, SEED, baselines=True, adjust=True)
    results = results.adjusted()
    rule = next(name for name in results.ranking() if results.record(name).traits.simple_rule)
    return [f"`{suite}`", *shares(results, rule), f"{training.steps[-1]:,}", f"{minutes:.0f} min"]


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--problems", nargs="+", default=list(STEPS), choices=STEPS)
    parser.add_argument("--folder", type=Path, default=Path("runs/raw-learning"))
    options = parser.parse_args()
    rows = [
        plain_knapsack_row() if problem == PLAIN_KNAPSACK else suite_row(problem, options.folder)
        for problem in options.problems
    ]
    print(markdown(HEADER, rows))


if __name__ == "__main__":
    main()
