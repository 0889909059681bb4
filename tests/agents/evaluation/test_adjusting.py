"""The estimator alone: it is unbiased, whatever the agent and the guess."""

import itertools
import zlib

import numpy as np
import pytest

from cssmp_agents import evaluate, make_agent
from cssmp_agents.evaluation.adjusting.guesses import ExactGuess, guess_for
from cssmp_agents.evaluation.adjusting.returns import FEWEST_EPISODES, Trajectory, reweighted
from cssmp_agents.evaluation.adjusting.rollout_guess import RolloutGuess, rollout_count, tuned_rule
from cssmp_agents.evaluation.statistics import estimate
from cssmp_agents.greedy.scoring import GreedyRule
from cssmp_env import SUITES, Instance, Linear
from general import FREEDOMS, GENERAL_KINDS, Truth, general_instance

ILLEGAL = "illegal"


def scrambled(*parts):
    return zlib.crc32(repr(parts).encode())


def good_play(states, ways):
    gains = {item: sum(way[0] * way[1] for way in own) for item, own in ways.items()}
    best = max(gains, key=gains.get)
    return best if gains[best] >= 0 else None


def random_play(states, ways):
    """One draw of a random policy, which may stop too."""
    actions = [*ways, *ways, None]
    return actions[scrambled(states) % len(actions)]


def illegal_play(states, ways):
    return ILLEGAL if sum(states) % 3 == 2 else max(ways)


def every_episode(truth, policy):
    """Return the trajectory and the return that each possible hidden state leads to."""
    instance = truth.instance
    start = (0,) * instance.n_items
    trajectories = []
    returns = []
    for hidden in truth.worlds.tolist():
        states = start
        picks = []
        action = None
        while ways := truth.ways(states):
            action = policy(states, ways)
            if action in (None, ILLEGAL):
                break
            picks.append((action, hidden[action]))
            after = (*states[:action], hidden[action], *states[action + 1 :])
            if instance.spent(after) > instance.budget:
                break
            states = after
        trajectories.append(Trajectory(tuple(picks), was_illegal=action == ILLEGAL))
        returns.append(instance.value(states) - instance.value(start))
    return trajectories, np.array(returns)


class BadGuess(RolloutGuess):
    """Its values are large, and have nothing to do with the instance."""

    def fill(self, values, first):
        super().fill(values, first)
        for step in range(first, len(values.items)):
            history = (values.items[: step + 1].tolist(), values.states[:step].tolist())
            for index in range(self.instance.n_states):
                values.future_values[step, index] = scrambled(history, index) % 200 - 100


@pytest.mark.parametrize("kind", GENERAL_KINDS)
@pytest.mark.parametrize("freedoms", FREEDOMS)
def test_the_mean_over_all_hidden_states_is_the_true_value(kind, freedoms):
    changed_by = set()
    for seed in range(3):
        instance = general_instance(kind, seed, freedoms, states=2 + seed % 2, budget=14)
        truth = Truth(instance)
        guesses = {"exact": guess_for(instance)}
        assert isinstance(guesses["exact"], ExactGuess)
        if kind != "function":
            guesses["rollouts"] = RolloutGuess(instance, tuned_rule(instance), 8)
            guesses["bad"] = BadGuess(instance, GreedyRule(10.0), 1)
        for policy in (good_play, random_play, illegal_play):
            trajectories, returns = every_episode(truth, policy)
            for name, guess in guesses.items():
                adjusted = guess.adjust(trajectories, returns)
                assert truth.chances @ adjusted.returns == pytest.approx(
                    truth.chances @ returns, abs=1e-9
                )
                if name != "exact":  # so that any weights on the controls leave the mean too
                    np.testing.assert_allclose(truth.chances @ adjusted.controls, 0, atol=1e-9)
                    np.testing.assert_allclose(
                        truth.chances @ adjusted.controls**2,
                        truth.chances @ adjusted.control_variances,
                        atol=1e-7,
                    )
                if not np.allclose(adjusted.returns, returns):
                    changed_by.add(name)
    assert changed_by == set(guesses)


@pytest.mark.parametrize("kind", GENERAL_KINDS)
@pytest.mark.parametrize("freedoms", FREEDOMS)
def test_the_optimal_agent_earns_the_optimum_in_every_episode(kind, freedoms):
    instance = general_instance(kind, 1, freedoms, states=3)
    results = evaluate(["optimal"], instance, 20, adjust=True).adjusted()
    np.testing.assert_allclose(results.returns["optimal"], Truth(instance).value(), 1e-9, 1e-12)
    assert results.mean("optimal").margin == 0
    assert results.regret("optimal").mistakes == []


@pytest.mark.parametrize("suite", ["prospects-small", "small"])
def test_the_optimal_agent_has_all_of_the_ceiling(suite):
    instances = list(SUITES[suite].instances().values())[6::3]
    results = evaluate(["optimal"], instances, 30, ceilings=True, adjust=True).adjusted()
    ceilings = np.array([[ceiling.value] for ceiling in results.ceilings])
    assert (results.returns["optimal"] == ceilings).all()
    assert results.share("optimal") == (1, 1, 1)


def test_an_episodes_value_does_not_depend_on_the_others_in_its_task():
    for suite in ("knapsack", "deadline"):
        instance = next(iter(SUITES[suite].instances("train").values()))
        first_picks = [(item, state) for item in (3, 5) for state in (1, 2)]
        trajectories = [Trajectory((pick, (7, 1))) for pick in first_picks]
        trajectories += [Trajectory(()), Trajectory((first_picks[0],))]
        together = guess_for(instance).adjust(trajectories, np.zeros(6)).returns
        for trajectory, expected in zip(trajectories, together, strict=True):
            fresh = RolloutGuess(instance, tuned_rule(instance), rollout_count(instance))
            assert fresh.adjust([trajectory], np.zeros(1)).returns == expected


def test_fitted_weights_add_no_bias():
    """Every sequence of episodes is listed. Each has a skewed control that the return follows."""
    outcomes = np.array([[-1.0, 0.5], [3.0, -1.5]])
    probabilities = np.array([0.75, 0.25])
    returns = np.array([2.0, -4.0])
    episodes = FEWEST_EPISODES + 3
    variances = np.tile(probabilities @ outcomes**2, (episodes, 1))
    means = np.zeros(episodes)
    squares = np.zeros(episodes)
    for sequence in map(list, itertools.product(range(2), repeat=episodes)):
        fitted = reweighted(returns[sequence], outcomes[sequence], variances)
        means += probabilities[sequence].prod() * fitted
        squares += probabilities[sequence].prod() * fitted**2
    np.testing.assert_allclose(means, probabilities @ returns, atol=1e-12)
    assert squares[-1] < 0.7 * squares[0]


def test_a_rare_value_that_has_not_come_up_is_not_given_a_wild_weight():
    rng = np.random.default_rng(0)
    controls = rng.normal(0, 0.01, (50, 2))
    returns = 100 * controls[:, 0]
    controls[-1] = 10
    fitted = reweighted(returns, controls, variances=np.ones((50, 2)))
    np.testing.assert_array_equal(fitted, returns)


class OnePick:
    """Never uses what budget its pick leaves, though the guess counts on that."""

    def reset(self, instance, rng): ...

    def act(self, observation):
        return len(observation["states"]) if observation["states"].any() else 0


def test_weights_mend_a_guess_that_does_not_fit(monkeypatch):
    instance = next(iter(SUITES["knapsack"].instances("train").values()))
    mended = evaluate({"one": OnePick()}, instance, 400, adjust=True).adjusted()
    monkeypatch.setattr("cssmp_agents.evaluation.adjusting.returns.FEWEST_EPISODES", 400)
    plain = evaluate({"one": OnePick()}, instance, 400, adjust=True).adjusted()
    assert mended.returns["one"].var() < plain.returns["one"].var() / 5


@pytest.mark.parametrize("suite", ["knapsack", "deadline", "prospects"])
def test_rollouts_cut_the_variance_of_a_gap_tenfold(suite):
    instance = next(iter(SUITES[suite].instances("train").values()))
    agents = {"a": make_agent("greedy-ratio-of-means"), "b": make_agent("greedy-mean-ratio")}
    if suite != "knapsack":
        agents["b"] = make_agent("greedy-gain")
    raw = evaluate(agents, instance, 200, adjust=True)
    assert raw.records["a"].adjustment.methods == ["rollouts"]
    raw_gaps, gaps = (one.returns["a"] - one.returns["b"] for one in (raw, raw.adjusted()))
    assert gaps.var() < raw_gaps.var() / 10
    assert abs(gaps.mean() - raw_gaps.mean()) < 4 * raw_gaps.std() / np.sqrt(200)


def test_no_guess_is_attempted_with_very_many_scenarios():
    rng = np.random.default_rng(0)
    strikes = rng.random((100_000, 20, 1))
    instance = Instance(
        np.dstack([strikes, 1 - strikes]),
        np.ones((20, 2)),
        8,
        Linear(rng.random((20, 2))),
        scenario_weights=np.full(100_000, 1e-5),
    )
    assert guess_for(instance).adjust([Trajectory(())], np.zeros(1)).method == "none"


def test_intervals_widen_for_a_few_far_samples_and_hardly_otherwise():
    rng = np.random.default_rng(0)
    normal = rng.normal(size=(1, 100))
    assert estimate(normal, is_adjusted=True).margin < 1.01 * estimate(normal).margin
    # Two equal outliers have kurtosis 50, which leaves 4.08 degrees of freedom.
    outliers = np.array([[-1, 1] + [0.0] * 98])
    widening = estimate(outliers, is_adjusted=True).margin / estimate(outliers).margin
    assert widening == pytest.approx(2.755 / 1.984, abs=0.002)
