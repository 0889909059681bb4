"""An agent's expected return with no sampling error, by following every way that its picks can turn out."""

import numpy as np

from cssmp_env import Instance


def exact_return(agent, instance: Instance) -> float:
    """For an agent whose pick depends on the observation alone."""
    agent.reset(instance, np.random.default_rng(0))

    def onward(states: np.ndarray) -> float:
        legal, now = instance.legal(states), instance.value(states)
        observation = {"states": states, "action_mask": np.append(legal, True).astype(np.int8)}
        item = agent.act(observation) if legal.any() else len(states)
        if item == len(states):
            return now
        total, left = 0.0, instance.budget - instance.spent(states)
        for index, chance in enumerate(instance.belief(states)[item]):
            if chance > 0:
                after = np.where(np.arange(len(states)) == item, index + 1, states)
                total += chance * (onward(after) if instance.costs[item, index] <= left else now)
        return total

    return onward(np.zeros(instance.n_items, np.int16))
