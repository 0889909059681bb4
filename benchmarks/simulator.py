"""The simulator's speed beside CartPole's, and what the example search earns with it.

python benchmarks/simulator.py
"""

import runpy
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
from exactly import exact_return
from measuring import side_by_side

from cssmp_agents import make_agent, optimal_value
from cssmp_env import Simulator, load_suite

EXAMPLE = Path(__file__).parents[1] / "examples" / "tree_search.py"
STEPS = 30_000


def simulator_rate(simulator: Simulator) -> float:
    """Return the steps per second of random play."""
    rng = np.random.default_rng(0)
    numbers = rng.random(STEPS).tolist()
    state = simulator.state()
    started = time.process_time()
    for number in numbers:
        items = simulator.legal_actions(state)[:-1]
        state, _, terminated = simulator.step(state, items[int(number * len(items))], rng)
        if terminated:
            state = simulator.state()
    return STEPS / (time.process_time() - started)


def cartpole_rate() -> float:
    env = gym.make("CartPole-v1")
    env.reset(seed=0)
    started = time.process_time()
    for _ in range(STEPS):
        _, _, terminated, truncated, _ = env.step(0)
        if terminated or truncated:
            env.reset()
    return STEPS / (time.process_time() - started)


def main() -> None:
    simulators = [Simulator(one) for one in load_suite("prospects-small").instances().values()]
    rates = side_by_side({"ours": lambda: simulator_rate(simulators[0]), "theirs": cartpole_rate})
    ratio = rates["ours"] / rates["theirs"]
    print(f"{rates['ours']:,.0f} steps/s with 12 items, {ratio:.2f} times CartPole's")

    agents = {"expectimax": runpy.run_path(str(EXAMPLE))["Expectimax"]()}
    agents["greedy-probe"] = make_agent("greedy-probe")
    for name, agent in agents.items():
        shares = []
        for simulator in simulators:
            value = exact_return(agent, simulator.instance)
            shares.append(value / optimal_value(simulator.instance))
        print(f"{name}: {np.mean(shares):.1%} of the optimum")


if __name__ == "__main__":
    main()
