"""Write an agent: any object with `reset` and `act`.

From the command line:

    cssmp bench --suite overrun --agents examples/own_agent.py:RiskiestFirst,greedy-tuned
"""

import numpy as np

from cssmp_agents import evaluate, make_agent
from cssmp_env import Instance, load_suite

GOOD_ENOUGH = 0.55  # of the best gain per cost


class RiskiestFirst:
    """Among the items with a good gain per cost, picks the one that would first stop fitting."""

    def reset(self, instance: Instance, rng: np.random.Generator) -> None:
        self.instance = instance

    def act(self, observation: dict[str, np.ndarray]) -> int:
        instance = self.instance
        is_legal = observation["action_mask"][:-1] == 1
        gains_by_state = instance.gains(observation["states"])
        expected_gains = (gains_by_state * instance.probabilities).sum(axis=1)
        gains_per_cost = expected_gains / np.maximum(instance.expected_costs, 1e-9)
        best = np.where(is_legal, gains_per_cost, 0).max()
        is_good = is_legal & (gains_per_cost >= GOOD_ENOUGH * best)
        return int(np.argmax(np.where(is_good, instance.worst_costs, -1)))


if __name__ == "__main__":
    agents = {
        "mine": RiskiestFirst(),
        "greedy-tuned": make_agent("greedy-tuned"),
        "scg": make_agent("scg"),
    }
    print(evaluate(agents, load_suite("overrun").instances(), episodes=20))
