import json
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sb3_contrib import MaskablePPO

from cssmp_advisor import advise
from cssmp_agents import evaluate, make_agent, optimal_value, train, upper_bound
from cssmp_agents.exact.optimal import is_quick_to_solve
from cssmp_agents.greedy.scoring import GreedyRule, new_scorer
from cssmp_agents.learned import ItemPolicy, SB3Agent, SB3VecEnv
from cssmp_agents.rollouts import RolloutPolicy, Rollouts
from cssmp_env import (
    InputError,
    InputNotice,
    Instance,
    Linear,
    Prospects,
    load_suite,
    save_instance,
)
from general import (
    FREEDOMS,
    GENERAL,
    GENERAL_KINDS,
    Truth,
    general_case,
    general_instance,
    general_instances,
    played_value,
)
from support import PLANNERS, assert_same_returns

pytestmark = pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")
RULES = {
    "greedy-gain": (0, False),
    "greedy-ratio-of-means": (1, False),
    "greedy-mean-ratio": (1, True),
}


@pytest.mark.parametrize("name", GENERAL)
def test_the_exact_cases(name):
    instance = general_case(name)
    optimum = pytest.approx(GENERAL[name]["optimal_value"], abs=1e-9)
    assert optimal_value(instance) == optimum
    assert [played_value(make_agent(agent), instance) for agent in ("optimal", "lookahead")] == [
        optimum
    ] * 2
    greedy = played_value(make_agent("greedy-gain"), instance)
    assert greedy == pytest.approx(GENERAL[name]["expected_return"]["greedy-gain"], abs=1e-9)
    assert optimal_value(instance) <= upper_bound(instance) < 1.3 * optimal_value(instance)


@pytest.mark.parametrize("freedoms", FREEDOMS, ids=str)
@given(data=st.data())
def test_the_optimum_the_bound_and_greedy_agree_with_enumeration(freedoms, data):
    instance = data.draw(general_instances(freedoms))
    truth = Truth(instance)
    assert optimal_value(instance) == pytest.approx(truth.value(), abs=1e-9)
    assert played_value(make_agent("optimal"), instance) == pytest.approx(truth.value(), abs=1e-9)
    assert upper_bound(instance) >= truth.value() - 1e-12
    for name, rule in RULES.items():
        assert played_value(make_agent(name), instance) == pytest.approx(
            truth.greedy_value(*rule), abs=1e-9
        ), name


@settings(max_examples=100)
@given(st.sampled_from(GENERAL_KINDS[:-1]), st.integers(0, 10**6), st.sampled_from(FREEDOMS))
def test_the_bound_holds_when_costs_are_rounded_to_levels(kind, seed, freedoms):
    base = general_instance(kind, seed, freedoms, n=6, states=3)
    rng = np.random.default_rng(seed)
    instance = Instance(
        base.probabilities if base.scenario_weights is None else base.scenario_probabilities,
        rng.integers(0, 10**9, (6, 3)) // rng.choice([1, 10, 1000], (6, 1)),
        int(rng.integers(10**9)),
        base.objective,
        overflow=base.overflow,
        scenario_weights=base.scenario_weights,
    )
    assert optimal_value(instance) <= upper_bound(instance) + 1e-12


@settings(max_examples=25)
@given(general_instances())
def test_every_agent_plays_legally_and_expects_no_more_than_the_optimum(instance):
    optimum = Truth(instance).value()
    for agent in (*map(make_agent, PLANNERS), make_agent("lookahead", effort=1e-3, endgame=False)):
        assert played_value(agent, instance) <= optimum + 1e-9, agent


@pytest.mark.parametrize("name", ["everything", "forfeit-coverage", "losses"])
def test_a_simulated_rule_expects_what_the_real_one_earns(name):
    instance = general_case(name)
    truth = Truth(instance)
    start = np.zeros(instance.n_items, np.int16)
    scorer = new_scorer(instance, GreedyRule(1.0), has_fixed_costs=False)
    simulator = Rollouts(instance, start, scorer=scorer)
    simulated = simulator.run(RolloutPolicy.greedy(GreedyRule(1.0)), truth.worlds.astype(np.int16))
    assert simulated @ truth.chances == pytest.approx(truth.greedy_value(1, False))


def test_rollouts_alone_value_information_and_come_near_the_optimum():
    instance = general_case("prospects")
    rollouts, probe = (
        played_value(one, instance)
        for one in (make_agent("lookahead", endgame=False), make_agent("greedy-probe"))
    )
    assert rollouts >= 0.97 * GENERAL["prospects"]["optimal_value"]
    assert probe > 1.15 * played_value(make_agent("greedy-tuned"), instance)


def test_rollouts_take_a_loss_for_what_it_tells_and_then_know_when_to_stop():
    # A test well always loses 1, but tells whether each of two others pays 10 or loses 30.
    tables = [[[1, 0]] * 3, [[0, 1]] * 3]
    instance = Instance(
        tables,
        np.ones((3, 2)),
        3,
        Linear([[-1, -1], [-30, 10], [-30, 10]]),
        scenario_weights=[0.5, 0.5],
    )
    assert (
        played_value(make_agent("lookahead", endgame=False), instance)
        == optimal_value(instance)
        == 9
    )
    assert played_value(make_agent("greedy-probe"), instance) == 0


def test_greedy_slack_beats_the_other_rules_where_order_matters():
    results = evaluate(
        ["greedy-slack", "greedy-tuned"],
        list(load_suite("overrun").instances("train").values())[:4],
    )
    assert results.difference("greedy-slack", "greedy-tuned").low > 0


def test_the_small_prospects_are_exactly_solvable():
    assert all(map(is_quick_to_solve, load_suite("prospects-small").instances().values()))


def test_a_knapsack_with_losses_leaves_them():
    instance = Instance([[1]] * 3, [[1]] * 3, 3, Linear([[-2], [5], [-1]]))
    results = evaluate(["optimal", "lookahead", "greedy-gain", "scg"], instance, 2, ceilings=True)
    assert (
        [results.mean(name).mean for name in results.agents]
        == [5] * 4
        == [results.ceilings[0].value] * 4
    )


def test_the_papers_agents_give_one_notice_outside_its_assumptions():
    instances = [general_case("everything"), general_case("three-jobs")]
    agent = make_agent("scg")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        evaluate(["scg", "cg", "crs"], instances, 60)
        evaluate(["scg"], general_instance("linear", 0, FREEDOMS[0]))
        for instance in instances:
            agent.reset(instance, np.random.default_rng(0))
    assert (
        sum("heuristics" in str(one.message) and one.category is InputNotice for one in caught) == 2
    )


def test_workers_and_stored_runs_give_the_same_returns(tmp_path):
    instances = [general_case("everything"), general_case("prospects")]
    agents = ["greedy-probe", "lookahead", "scg", "ppo"]
    expected = evaluate(agents, instances, 60)
    assert_same_returns(evaluate(agents, instances, 60, jobs=2, out=tmp_path), expected)
    assert all(
        (spent <= [[one.budget] for one in instances]).all() for spent in expected.spent.values()
    )


def test_training_and_the_sb3_env(tmp_path):
    assert train(
        tmp_path, ["prospects-small", "deadline"], steps=1, progress=False, curve=False
    ).steps == [
        0,
        4096,
    ]
    env = SB3VecEnv(8, "CSSMP-Deadline-v0", seed=0)
    observation = env.reset()
    overflows = 0
    for _ in range(30):
        observation, _, dones, infos = env.step(observation["action_mask"].argmax(axis=1))
        assert all(done for done, info in zip(dones, infos, strict=True) if info["overflowed"])
        overflows += sum(info["overflowed"] for info in infos)
    assert overflows > 0
    assert (
        not evaluate(
            {"model": SB3Agent(MaskablePPO(ItemPolicy, env))}, general_case("prospects"), 5
        )
        .illegal["model"]
        .any()
    )


WELLS = Instance(
    [[[1, 0], [1, 0], [1, 0]], [[0, 1], [0.25, 0.75], [0.5, 0.5]]],
    [[1, 1], [9, 6], [9, 3]],
    12,
    Linear([[0, 0], [-4, 20], [-2, 8]]),
    ["survey", "north", "south"],
    state_names=[["poor", "rich"], ["dry", "wet"], ["dry", "wet"]],
    overflow="forfeit",
    scenario_weights=[0.8, 0.2],
)


def test_advice_follows_the_belief_the_overflow_rule_and_knows_when_to_stop():
    assert advise(WELLS).pick.item == "survey"
    assert advise(WELLS, {"survey": "poor"}).pick is None
    north = advise(WELLS, {"survey": "rich"}, "greedy-gain", without=["south"]).pick
    assert (north.item, north.expected_gain, north.expected_cost) == (
        "north",
        pytest.approx(14),
        pytest.approx(6.75),
    )
    south = advise(WELLS, {"survey": "rich", "north": "wet"}).pick
    assert (south.expected_gain, south.expected_cost) == pytest.approx((4, 4))
    over = advise(WELLS, {"survey": "rich", "north": "wet", "south": "dry"})
    assert (over.pick, over.overflowed, over.value, over.budget_left) == (None, True, 20, 0)
    with pytest.raises(InputError, match="more than the budget"):
        advise(WELLS, {"north": "dry", "south": "dry", "survey": "rich"})
    with pytest.raises(
        InputError,
        match="no scenario allows state 'wet' of item 'north' together with state 'poor'",
    ):
        advise(WELLS, {"survey": "poor", "north": "wet"})


def test_the_commands(cli):
    save_instance(WELLS, "wells.json")
    assert (
        "paid nothing"
        in cli("advise", "wells.json", "--seen", "north=dry", "--seen", "south=dry")[1]
    )
    assert cli("advise", "wells.json", "--seen", "survey=poor", "--seen", "north=wet")[0] == 2
    summary = json.loads(cli("bench", "wells.json", "--json", "--out", "run")[1])
    assert summary["ceiling"] == {"kind": "optimum", "mean": pytest.approx(Truth(WELLS).value())}


def test_an_agent_refuses_an_observation_that_no_scenario_allows():
    agent = make_agent("greedy-gain")
    agent.reset(WELLS, np.random.default_rng(0))
    with pytest.raises(InputError, match="no scenario allows"):
        agent.act({"states": np.array([1, 2, 0]), "action_mask": np.array([0, 0, 1, 1])})


def test_batched_play_equals_one_episode_at_a_time():
    class OneAtATime:
        def __init__(self, agent):
            self.reset = agent.reset
            self.act = agent.act

    instance = Prospects(3, 6, 3, 45, dry_loss=0.3, overflow="forfeit")(np.random.default_rng(0))
    single = evaluate({name: OneAtATime(make_agent(name)) for name in PLANNERS}, instance, 30)
    assert_same_returns(single, evaluate(list(PLANNERS), instance, 30))


def test_a_survey_that_can_tell_nothing_more_is_not_advised():
    tables = [[[1, 0]] * 3, [[0, 1]] * 3]
    values = Linear([[0, 0], [-1, 5], [-1, 5]])
    instance = Instance(tables, np.ones((3, 2)), 3, values, scenario_weights=[0.5, 0.5])
    assert advise(instance, {1: 2}).pick.index == 2


def test_a_paid_survey_is_found_behind_many_items_that_tell_less():
    tables = [[[0.9, 0.1]] * 30 + [[1, 0]], [[0.1, 0.9]] * 30 + [[0, 1]]]
    values = Linear([[1000, -5000]] * 30 + [[-1, -1]])
    assert (
        advise(
            Instance(tables, np.ones((31, 2)), 6, values, scenario_weights=[0.5, 0.5])
        ).pick.index
        == 30
    )


def test_greedy_leaves_the_losses_of_a_users_function_too():
    instance = Instance([[1]] * 3, [[1]] * 3, 3, lambda states: float(np.dot([3, -2, -2], states)))
    assert evaluate(["greedy-gain"], instance, 1).mean("greedy-gain").mean == 3


def test_penalties_charge_the_bound_for_the_survey_that_being_told_would_save():
    # One of two wells is wet, and a survey that loses 1 tells which.
    chances = [[[1, 0], [0, 1], [1, 0]], [[0, 1], [1, 0], [0, 1]]]
    values = Linear([[-1, -1], [-8, 10], [-8, 10]])
    instance = Instance(chances, [[1, 1], [2, 2], [2, 2]], 4, values, scenario_weights=[0.5, 0.5])
    assert (
        optimal_value(instance) == 9 <= upper_bound(instance) < 9.01
    )  # a player who is told earns 10
