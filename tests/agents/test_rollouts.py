import numpy as np
import pytest

from cssmp_agents import evaluate, make_agent, work
from cssmp_agents.greedy.scoring import GreedyRule, new_scorer
from cssmp_agents.greedy.tuned import SLACK_RULES
from cssmp_agents.rollouts import RolloutPolicy, Rollouts
from cssmp_agents.samples import draw_samples
from cssmp_env import Instance, Overrun, TopicCoverage, UniformKnapsack
from support import KINDS, exact_return, hidden_states, random_instance

GREEDY = RolloutPolicy.greedy(GreedyRule(1.0))


@pytest.mark.parametrize("kind", KINDS)
def test_a_simulated_greedy_policy_earns_what_the_real_one_does(kind):
    instance = random_instance(kind, 5, n=7, budget=20)
    samples, chances = zip(*hidden_states(instance), strict=True)
    simulated = Rollouts(instance, np.zeros(7, np.int16)).run(GREEDY, np.array(samples, np.int16))
    assert simulated @ chances == pytest.approx(
        exact_return(make_agent("greedy-ratio-of-means"), instance)
    )


def test_it_does_so_among_thousands_of_similar_items_too():
    rng = np.random.default_rng(0)
    objective = TopicCoverage(np.ones(3), 0.2 * rng.random((3000, 3)))
    instance = Instance(np.ones((3000, 1)), rng.integers(8, 12, (3000, 1)), 105, objective)
    rollouts = Rollouts(instance, np.zeros(3000, np.int16))
    simulated = rollouts.run(GREEDY, np.ones((2, 3000), np.int16))
    real = evaluate(["greedy-ratio-of-means"], instance, 2).returns["greedy-ratio-of-means"][0]
    np.testing.assert_allclose(simulated, real)


def test_a_lazy_rollout_picks_what_scoring_every_item_does():
    instance = Overrun()(np.random.default_rng(0))
    samples = draw_samples(instance, np.random.default_rng(0), 2)
    states = np.zeros(instance.n_items, np.int16)
    states[5] = 1
    lazy = Rollouts(instance, states)
    plain = Rollouts(instance, states, scorer=new_scorer(instance, GREEDY.rule, False))
    for rule in SLACK_RULES:
        for rollouts in (lazy, plain):
            rollouts.run(RolloutPolicy(np.array([7, 5, 3]), rule), samples)
        np.testing.assert_array_equal(lazy.last_picks, plain.last_picks)
        assert lazy.last_picks[:2].tolist() == [7, 3]


def test_the_work_of_filling_a_knapsack_grows_only_with_its_items():
    n_items = 4000
    instance = UniformKnapsack(n_items, capacity=n_items / 8)(np.random.default_rng(0))
    rollouts = Rollouts(instance, np.zeros(n_items, np.int16))
    rollouts.run(GREEDY, draw_samples(instance, np.random.default_rng(0), 1))
    assert len(rollouts.last_picks) > n_items / 4
    assert rollouts.work < 50 * n_items


@pytest.mark.parametrize("has_fixed_costs", [True, False])
def test_rollouts_in_slices_return_what_they_do_in_one_piece(monkeypatch, has_fixed_costs):
    monkeypatch.setattr(work, "clock", lambda: 0.0)
    instance = Overrun()(np.random.default_rng(0))
    states = np.zeros(instance.n_items, np.int16)
    scorer = new_scorer(instance, GREEDY.rule, has_fixed_costs)
    samples = draw_samples(instance, np.random.default_rng(0), 50)
    in_slices = Rollouts(instance, states, work.DecisionDeadline(1.0), scorer).run(GREEDY, samples)
    in_one_piece = Rollouts(instance, states, scorer=scorer).run(GREEDY, samples)
    np.testing.assert_array_equal(in_slices, in_one_piece)
