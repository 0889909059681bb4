import math
import warnings

import numpy as np
import pytest

from cssmp_agents import evaluate, make_agent
from cssmp_env import InputNotice, Instance, Linear
from support import FirstLegal


class Picks(FirstLegal):
    def __init__(self, item):
        self.item = item

    def act(self, observation):
        return self.item if observation["action_mask"][self.item] else len(observation["states"])


def lottery(usual):
    """Item 0 pays 1000 with chance 0.005, and else one of `usual`. Item 1 pays 2. Only one fits."""
    chances = [[0.995 / len(usual)] * len(usual) + [0.005], [1] + [0] * len(usual)]
    return Instance(
        chances, np.ones((2, len(usual) + 1)), 1, Linear([[*usual, 1000], [2] * (len(usual) + 1)])
    )


@pytest.mark.parametrize("usual", [[1], [0.9, 1.1]], ids=["identical samples", "nearly so"])
def test_a_rare_prize_that_never_came_up_gives_a_warning_and_no_interval(usual):
    agents, missed = {"risky": make_agent("greedy-gain"), "safe": Picks(1)}, 0
    for seed in range(30):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results = evaluate(agents, lottery(usual), 100, seed)
        gap, was_missed = results.difference("risky", "safe"), results.returns["risky"].max() < 1000
        assert results.mean("safe") == (2, 2, 2)
        assert math.isnan(gap.low) == math.isnan(results.mean("risky").low) == was_missed
        assert was_missed or gap.low < 3.995 < gap.high
        assert (
            any("'risky' may really be ahead of 'safe'" in str(one.message) for one in caught)
            == was_missed
        )
        missed += was_missed
    assert 10 < missed < 28


def test_a_rare_overrun_that_would_shut_out_a_prize_counts_too():
    instance = Instance(
        [[0.995, 0.005], [1, 0]], [[1, 10], [9, 9]], 10, Linear([[1, 1], [1000, 1000]])
    )
    with pytest.warns(
        InputNotice, match="'prize' may really be ahead of 'both': state 2 of item 0"
    ):
        evaluate({"both": FirstLegal(), "prize": Picks(1)}, instance, 20)


@pytest.mark.filterwarnings("error")
def test_a_rare_state_that_both_agents_risk_alike_is_no_warning():
    class Both(FirstLegal):
        def act(self, observation):
            return 0 if observation["action_mask"][0] else 1

    base = lottery([1])
    results = evaluate(
        {"both": Both(), "one": Picks(0)},
        Instance(base.probabilities, base.costs, 2, base.objective),
        9,
    )
    assert results.difference("both", "one").mean == 2


def test_an_agents_own_chance_counts_as_chance():
    class Rarely(FirstLegal):
        def reset(self, instance, rng):
            self.item = int(rng.random() < 1e-6)

        def act(self, observation):
            return self.item

    results = evaluate(
        {"rarely": Rarely(), "never": Picks(0)},
        Instance([[1]] * 2, [[1]] * 2, 1, Linear([[1], [9]])),
    )
    assert [row["ci95"] for row in results.summary()["agents"].values()] == [[None, None], [1, 1]]
    assert "no ±" in repr(results)


def test_a_rare_scenario_is_warned_of_though_no_one_state_would_matter():
    tables = [[[0.5, 0.5, 0]] * 41, [[0, 0, 1]] * 41]
    values = Linear([[0, 2, 100]] * 40 + [[50] * 3])
    instance = Instance(
        tables, [[1] * 3] * 40 + [[40] * 3], 40, values, scenario_weights=[0.995, 0.005]
    )
    with pytest.warns(InputNotice, match="'many' may really be ahead of 'one'"):
        evaluate({"many": FirstLegal(), "one": Picks(40)}, instance, 10)


@pytest.mark.filterwarnings("error")
def test_a_prize_that_would_always_overflow_is_no_warning():
    instance = Instance(
        [[0.999, 0.001], [1, 0]],
        [[1, 100], [1, 1]],
        1,
        Linear([[1, 1e6], [2, 2]]),
        overflow="forfeit",
    )
    assert evaluate({"a": Picks(0), "b": Picks(1)}, instance).ranking() == ["b", "a"]
