import math
import runpy
import warnings

import numpy as np
import pytest
from scipy import stats

from cssmp_agents import compare, evaluate, make_agent
from cssmp_agents.evaluation.statistics import estimate
from cssmp_env import InputNotice, Instance, Linear, load_suite
from support import ROOT, FirstLegal


class Picks(FirstLegal):
    def __init__(self, item):
        self.item = item

    def act(self, observation):
        return self.item if observation["action_mask"][self.item] else len(observation["states"])


def lottery(usual):
    """Item 0 pays 1000 one time in 200, and else one of `usual`. Item 1 pays 2. One fits."""
    probabilities = [[0.995 / len(usual)] * len(usual) + [0.005], [1] + [0] * len(usual)]
    return Instance(
        probabilities,
        np.ones((2, len(usual) + 1)),
        1,
        Linear([[*usual, 1000], [2] * (len(usual) + 1)]),
    )


@pytest.mark.parametrize("usual", [[1], [0.9, 1.1]], ids=["identical samples", "nearly so"])
def test_a_rare_prize_that_never_came_up_gives_a_warning_and_no_interval(usual):
    agents = {"risky": make_agent("greedy-gain"), "safe": Picks(1)}
    missed = 0
    for seed in range(30):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results = evaluate(agents, lottery(usual), 100, seed)
        gap = results.difference("risky", "safe")
        was_missed = results.returns["risky"].max() < 1000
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


def test_an_agents_own_random_draws_make_its_play_uncertain():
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


def test_the_interval_is_students_extended_to_the_end_of_halls():
    samples = np.random.default_rng(0).lognormal(size=50)
    count = len(samples)
    skewness = stats.skew(samples, bias=False)

    def halls_statistic(true_mean):
        w = (samples.mean() - true_mean) / samples.std(ddof=1)
        transformed = w + skewness * w**2 / 3 + skewness**2 * w**3 / 27 + skewness / (6 * count)
        return math.sqrt(count) * transformed

    found = estimate(samples[None])
    assert found.low == pytest.approx(stats.ttest_1samp(samples, 0).confidence_interval().low)
    assert halls_statistic(found.high) == pytest.approx(stats.t.ppf(0.025, count - 1))
    assert found.margin == found.high - found.mean
    assert estimate(-samples[None]) == pytest.approx((-found.mean, -found.high, -found.low))


def test_the_interval_holds_on_skewed_returns_and_hardly_widens_on_others(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    coverage = runpy.run_path(str(ROOT / "benchmarks" / "interval_coverage.py"))[
        "resampled_coverage"
    ]
    instance = load_suite("prospects").instances()["frontier, large#0"]
    ours, theirs = evaluate(
        ["greedy-gain", "greedy-ratio-of-means"], instance, 20_000
    ).returns.values()
    for population in (ours[0], ours[0] - theirs[0]):
        skewed = coverage(population, 100, trials=3000)
        assert skewed.student < 0.92
        assert skewed.ours >= 0.93

    symmetric = coverage(np.random.default_rng(0).normal(size=20_000), 100, trials=1000)
    assert 0.93 <= symmetric.ours <= 0.97
    assert symmetric.widening < 1.02


def test_shares_and_the_intervals_of_a_method_keep_their_skew():
    instance = Instance([[0.9, 0.1]], [[1, 1]], 1, Linear([[0, 10]]))
    results = evaluate({"a": Picks(0), "b": Picks(0)}, instance, ceilings=True)
    mean = results.mean("a")
    assert mean.high - mean.mean > 1.2 * (mean.mean - mean.low)
    assert results.share("a") == pytest.approx(mean)  # the optimum is 1
    (grouped,) = compare(results, groups={"method": "*"}).results.values()
    assert grouped.mean("method") == pytest.approx(mean)
    assert f"+{mean.high - mean.mean:.3f}/-{mean.mean - mean.low:.3f}" in repr(results)


def test_an_interval_that_unseen_states_outweigh_gets_a_warning():
    # The prize would add a standard error of 0.14 to the samples' 0.1.
    instance = Instance([[0.5, 0.4999, 0.0001]], [[1] * 3], 1, Linear([[0, 2, 141]]))
    with pytest.warns(InputNotice, match="may be too narrow for the mean of 'a'"):
        results = evaluate({"a": Picks(0)}, instance)
    assert results.mean("a").margin == pytest.approx(0.2, abs=0.02)


def test_a_gap_that_few_episodes_show_gets_a_warning():
    instance = Instance([[0.95, 0.05], [1, 0]], np.ones((2, 2)), 1, Linear([[1, 2], [1, 1]]))
    agents = {"a": Picks(0), "b": Picks(1)}
    with pytest.warns(InputNotice, match="may be too narrow for the gap of 'b' to the best"):
        evaluate(agents, instance, 100)
    assert evaluate(agents, instance, 1000).warnings() == []
