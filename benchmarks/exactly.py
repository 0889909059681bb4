"""An agent's expected return without sampling error, by following every outcome of its picks."""

import numpy as np

from cssmp_agents import Agent
from cssmp_env import Instance


def exact_return(agent: Agent, instance: Instance) -> float:
    """Return the expected final objective of an agent that acts on the observation alone."""
    agent.reset(instance, np.random.default_rng(0))
    stop = instance.n_items

    def expected_value_from(states: np.ndarray) -> float:
        value = instance.value(states)
        legal = instance.legal(states)
        if not legal.any():
            return value
        action_mask = np.append(legal, True).astype(np.int8)
        item = agent.act({"states": states, "action_mask": action_mask})
        if item == stop:
            return value

        remaining_budget = instance.budget - instance.spent(states)
        expected = 0.0
        for state, probability in enumerate(instance.belief(states)[item], start=1):
            if probability == 0:
                continue
            if instance.costs[item, state - 1] > remaining_budget:
                expected += probability * value  # The pick overflows, which ends the episode.
            else:
                next_states = states.copy()
                next_states[item] = state
                expected += probability * expected_value_from(next_states)
        return expected

    return expected_value_from(np.zeros(instance.n_items, np.int16))
