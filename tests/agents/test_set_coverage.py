"""A set coverage is a topic coverage with shares of 0 and 1, and every result must say so."""

import json
import runpy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cssmp_agents import (
    evaluate,
    make_agent,
    optimal_value,
    train,
    upper_bound,
)
from cssmp_agents.exact.bound import cuts
from cssmp_agents.learned import load_model
from cssmp_agents.relaxation import Relaxation
from cssmp_env import SUITES, Instance, MaxCoverage, PlantedCover, SetCoverage
from cssmp_env.instance import follows_paper
from general import (
    FREEDOMS,
    as_topic_coverage,
    general_instance,
    played_value,
    with_random_rules,
)
from support import FIXTURES, ROOT, exact_return

PLANTED = "planted (told the partition)"


@given(st.integers(0, 10**6), st.sampled_from(FREEDOMS), st.integers(2, 4), st.integers(1, 3))
def test_every_exact_result_equals_the_dense_one(seed, freedoms, n_items, n_states):
    instance = general_instance("sets", seed, freedoms, n_items, n_states)
    if seed % 3 == 0:
        instance = with_random_rules(instance, seed)
    dense = as_topic_coverage(instance)
    rng = np.random.default_rng(seed)
    states = rng.integers(0, n_states + 1, n_items)
    y = rng.choice([0, 1, *rng.random(3)], n_items)

    def results(one):
        relaxation = Relaxation(one)
        closed_forms = [relaxation.value(y), relaxation.cg_weights(y), relaxation.scg_weights(y)]
        rules = ("greedy-mean-ratio", "greedy-ratio-of-means", "optimal")
        returns = [played_value(make_agent(name), one) for name in rules]
        return [one.value(states), one.gains(states), optimal_value(one), *closed_forms, *returns]

    for found, expected in zip(results(instance), results(dense), strict=True):
        np.testing.assert_allclose(found, expected, 1e-9, 1e-12)
    assert follows_paper(instance) == follows_paper(dense)
    assert upper_bound(instance) >= optimal_value(instance) - 1e-9


@pytest.mark.parametrize("freedoms", FREEDOMS)
def test_the_bound_is_as_tight_as_the_dense_one(freedoms):
    for seed in range(5):
        instance = general_instance("sets", seed, freedoms, n=8, states=3, budget=15)
        assert upper_bound(instance) == pytest.approx(
            upper_bound(as_topic_coverage(instance)), 5e-3
        )


def test_elements_are_summed_in_groups_as_topics_are(monkeypatch):
    instance = MaxCoverage(12, 50, budget=3)(np.random.default_rng(0))
    ungrouped = upper_bound(instance)
    monkeypatch.setattr(cuts, "MAX_TERMS", 7)
    assert upper_bound(instance) == pytest.approx(ungrouped, 1e-3)
    assert optimal_value(instance) <= upper_bound(instance)


@pytest.mark.parametrize("freedoms", [(False, False, False), (True, True, True)])
def test_raw_and_adjusted_returns_equal_the_dense_ones(freedoms):
    instance = general_instance("sets", 3, freedoms, n=6, states=2)
    agents = ["random", "greedy-tuned", "greedy-slack", "lookahead", "ppo"]
    found, expected = (
        evaluate(agents, one, 20, adjust=True) for one in (instance, as_topic_coverage(instance))
    )
    for name in agents:
        np.testing.assert_allclose(found.returns[name], expected.returns[name], 1e-9)
        np.testing.assert_allclose(
            found.adjusted().returns[name], expected.adjusted().returns[name], 1e-9
        )


def test_rollouts_adjust_a_planted_cover_without_bias():
    instance = PlantedCover(8, 6, 5)(np.random.default_rng(0))
    results = evaluate(["greedy-rare"], instance, 400, adjust=True)
    raw = results.returns["greedy-rare"][0]
    adjusted = results.adjusted().returns["greedy-rare"][0]
    assert adjusted.var() < raw.var() / 2
    assert abs((raw - adjusted).mean()) < 3 * (raw - adjusted).std() / 20


def test_the_rare_rule_takes_the_sets_that_nothing_can_replace():
    sets = [[[1, 2]], [[0, 1]], [[2, 3]]]
    instance = Instance([[1]] * 3, [[1]] * 3, 2, SetCoverage([1] * 4, sets))
    assert exact_return(make_agent("greedy-ratio-of-means"), instance) == 3
    assert exact_return(make_agent("greedy-rare"), instance) == 4


@pytest.mark.parametrize("seed", range(5))
def test_the_rare_rule_follows_its_formula(seed):
    instance = general_instance("sets", seed, (False, False, False), n=9, states=3, budget=25)
    instance = Instance(instance.probabilities, instance.costs + 1, 25, instance.objective)
    table, weights = as_topic_coverage(instance).objective.table()
    covers = np.einsum("ij,ijk->ik", instance.probabilities, table)
    states = np.zeros(9, int)
    states[seed] = 1
    uncovered = weights * (1 - table[seed, 0])
    ratios = instance.legal(states) * (covers @ uncovered) / instance.expected_costs
    usefulness = (ratios / ratios.max()) ** 4
    shares = usefulness[:, None] * covers / np.maximum(usefulness @ covers, 1e-300)
    scores = (shares * covers.astype(bool)) @ uncovered / instance.expected_costs

    agent = make_agent("greedy-rare")
    agent.reset(instance, np.random.default_rng(0))
    action = agent.act({"states": states, "action_mask": np.append(instance.legal(states), 1)})
    assert scores[action] == pytest.approx(scores.max())


@pytest.mark.parametrize("suite", ["cover", "cover-large"])
def test_the_shipped_references_are_what_their_code_plays(suite, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    planted = runpy.run_path(str(ROOT / "benchmarks" / "planted.py"))
    instances = SUITES[suite].instances()
    for instance, is_block in zip(
        instances.values(), planted["partitions_of"](suite).values(), strict=True
    ):
        assert instance.value(2 * is_block) == pytest.approx(1)
        assert instance.spent(2 * is_block) == instance.budget

    stored = evaluate({}, instances, baselines=True)
    agents = {
        PLANTED: planted["PlantedAgent"](suite),
        "fewest-rivals": planted["FewestRivalsAgent"](),
    }
    played = evaluate(agents, instances, episodes=3)
    for name in agents:
        np.testing.assert_allclose(played.returns[name], stored.returns[name][:, :3], 1e-9)
    assert stored.records[PLANTED].traits.simple_rule is None
    assert stored.records["fewest-rivals"].traits.simple_rule


def test_a_stock_model_of_sets_has_version_3_and_its_fixture_opens(tmp_path):
    generator = PlantedCover(2, 2, 2)
    train(tmp_path, generator, algorithm="a2c", observation="raw", steps=1, curve=False)
    instance = generator(np.random.default_rng(0))
    for folder in (tmp_path, FIXTURES / "model-v3"):
        config = json.loads((folder / "config.json").read_text())
        assert (config["version"], config["network"]["raw"]["members"]) == (3, 12)
        assert evaluate({"model": load_model(folder)}, instance, 2).returns["model"].shape == (1, 2)
