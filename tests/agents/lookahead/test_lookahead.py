import numpy as np
import pytest

from cssmp_agents import evaluate, make_agent, optimal_value
from cssmp_env import Instance, Overrun, TopicCoverage, load_suite
from support import EXPECTED, KINDS, case, exact_return, random_instance


@pytest.mark.parametrize("name", EXPECTED)
def test_it_is_optimal_on_the_exact_cases(name):
    assert exact_return(make_agent("lookahead"), case(name)) == pytest.approx(
        EXPECTED[name]["optimal_value"], abs=1e-9
    )


@pytest.mark.parametrize("kind", KINDS)
def test_rollouts_alone_come_near_the_optimum(kind):
    instance, agent = random_instance(kind, 1, n=8, budget=22), make_agent("lookahead", effort=2e-4)
    assert 0.95 <= exact_return(agent, instance) / optimal_value(instance) <= 1 + 1e-9
    assert agent._exact is None


def test_it_beats_greedy_and_the_paper_where_order_matters():
    agents = {
        "lookahead": make_agent("lookahead", effort=0.1),
        **{name: make_agent(name) for name in ("greedy-tuned", "scg")},
    }
    results = evaluate(agents, Overrun()(np.random.default_rng(0)), 400)
    assert results.difference("lookahead", "scg").low > 0
    assert results.difference("scg", "greedy-tuned").low > 0


def test_without_chance_it_finds_a_planted_cover_that_greedy_misses():
    rng = np.random.default_rng(0)
    decoys = [np.isin(np.arange(60), rng.choice(60, 8, replace=False)) for _ in range(70)]
    topics = np.vstack([decoys, np.repeat(np.eye(10), 6, axis=1)])
    costs = np.array([[13]] * 70 + [[10]] * 10)
    instance = Instance(np.ones((80, 1)), costs, 100, TopicCoverage(np.ones(60), topics))
    results = evaluate(
        {
            "lookahead": make_agent("lookahead", effort=0.1),
            "greedy": make_agent("greedy-ratio-of-means"),
        },
        instance,
        1,
    )
    assert results.mean("greedy").mean < results.mean("lookahead").mean == 60


def test_the_order_of_a_sum_changes_no_return():
    """Reordering the topics changes only how sums round, as another processor would."""
    base = load_suite("overrun").instances("train")["overrun#0"]
    turned = TopicCoverage(base.objective.weights[::-1], base.objective.topics[:, ::-1])
    agents = {name: make_agent(name) for name in ("greedy-gain", "greedy-tuned")}
    agents["lookahead"] = make_agent("lookahead", effort=0.1)
    first, second = (
        evaluate(agents, one, 20).returns
        for one in (base, Instance(base.probabilities, base.costs, 100, turned))
    )
    for name in agents:
        np.testing.assert_allclose(first[name], second[name], rtol=1e-12, err_msg=name)
