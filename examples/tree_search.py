"""Search with the simulator: expectimax to a fixed depth, with greedy rollouts at the leaves.

python examples/tree_search.py [DEPTH]

It values a survey for what it reveals, which greedy rules can only guess at.
"""

import functools
import sys

import numpy as np

from cssmp_agents import evaluate, make_agent
from cssmp_env import Instance, Simulator, load_suite


class Expectimax:
    def __init__(self, depth: int = 3, n_rollouts: int = 32) -> None:
        self.depth = depth
        self.n_rollouts = n_rollouts
        self.simulator = None

    def reset(self, instance: Instance, rng: np.random.Generator) -> None:
        if self.simulator is None or self.simulator.instance is not instance:
            self.simulator = Simulator(instance)
            # States are hashable, so picks that differ only in their order are searched once.
            self.value = functools.cache(self.search)

    def act(self, observation: dict[str, np.ndarray]) -> int:
        state = self.simulator.state(observation)
        actions = self.simulator.legal_actions(state)
        return max(actions, key=lambda action: self.action_value(state, action, self.depth))

    def action_value(self, state, action: int, depth: int) -> float:
        total = 0.0
        for probability, next_state, reward, terminated in self.simulator.outcomes(state, action):
            future = 0.0 if terminated else self.value(next_state, depth - 1)
            total += probability * (reward + future)
        return total

    def search(self, state, depth: int) -> float:
        if depth == 0:
            # Every leaf gets the same random numbers, so that their values differ by less noise.
            rng = np.random.default_rng(0)
            return self.simulator.rollouts(state, self.n_rollouts, rng).mean()
        actions = self.simulator.legal_actions(state)
        return max(self.action_value(state, action, depth) for action in actions)


if __name__ == "__main__":
    depth = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    agents = {"expectimax": Expectimax(depth), "greedy-probe": make_agent("greedy-probe")}
    print(evaluate(agents, load_suite("prospects-small"), ceilings=True))
