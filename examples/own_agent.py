"""Write an agent: any object with `reset` and `act`.

From the command line: cssmp bench --suite overrun --agents examples/own_agent.py:RiskiestFirst,greedy-tuned
"""

import numpy as np

from cssmp_agents import evaluate, make_agent
from cssmp_env import Instance, load_suite


class RiskiestFirst:
    """Among the items with a good gain per cost, picks the one that would be the first to stop fitting."""

    def reset(self, instance: Instance, rng: np.random.Generator) -> None:
        self.instance = instance

    def act(self, observation: dict[str, np.ndarray]) -> int:
        instance, legal = self.instance, observation["action_mask"][:-1]
        gains = (instance.gains(observation["states"]) * instance.probabilities).sum(axis=1)
        ratios = legal * gains / np.maximum(instance.expected_costs, 1e-9)
        good = (legal == 1) & (ratios >= 0.55 * ratios.max())
        return int(np.argmax(np.where(good, instance.worst_costs, -1)))


if __name__ == "__main__":
    agents = {
        "mine": RiskiestFirst(),
        "greedy-tuned": make_agent("greedy-tuned"),
        "scg": make_agent("scg"),
    }
    print(evaluate(agents, load_suite("overrun").instances(), episodes=20))
