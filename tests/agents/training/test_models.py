import numpy as np
import pytest

from cssmp_agents.learned import SB3VecEnv
from cssmp_agents.training.models import ControlVariate
from cssmp_env import Instance, Linear

PROBABILITIES = [0.5, 0.3, 0.2]


def test_the_rewards_keep_their_mean_and_refund_a_costly_outcome():
    """Each sub-env meets one state of item 0, and the last of those overflows."""
    costs = [[1, 4, 11], [2, 2, 2]]
    values = Linear([[3, 5, 9], [4, 4, 4]])
    instance = Instance([PROBABILITIES] * 2, costs, 10, values, overflow="forfeit")
    env = ControlVariate(SB3VecEnv(4, instance=instance, raw="all"))
    env.set_options([{"states": [state, 1]} for state in (1, 2, 3, 1)])
    env.reset()
    _, rewards, _, infos = env.step(np.array([0, 0, 0, 2]))

    assert rewards[:3] @ PROBABILITIES == pytest.approx(0.5 * 3 + 0.3 * 5)
    price = (3 + 4) / (3.7 + 2)
    assert np.diff(rewards[:3]) == pytest.approx([3 * price, 6 * price])
    assert rewards[3] == 0  # for stopping
    assert infos[2]["episode"]["r"] == 0
