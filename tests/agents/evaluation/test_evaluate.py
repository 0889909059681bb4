import gc
import types

import numpy as np
import pytest
from scipy import stats

from cssmp_agents import AgentError, evaluate, make_agent
from cssmp_agents.evaluation.statistics import estimate
from cssmp_agents.greedy import GreedyAgent
from cssmp_env import InputError, Instance, Linear
from cssmp_env.runtime.episode_batch import EpisodeBatch
from support import EXPECTED, FirstLegal, case, case_path, random_instance

INSTANCES = [random_instance("coverage", seed, n=10, states=3, budget=25) for seed in range(3)]


def test_an_agent_against_itself_differs_by_exactly_zero():
    for name in ("random", "scg"):
        results = evaluate({"a": make_agent(name), "b": make_agent(name)}, INSTANCES, 40)
        assert results.difference("a", "b") == (0, 0, 0)
        assert results.returns["a"].shape == (3, 40)
        assert results.returns["a"].std() > 0


def test_results_depend_on_the_seed_and_not_on_the_other_agents_or_the_episode_count():
    alone = evaluate(["scg"], INSTANCES, 30).returns["scg"]
    for agents in (["random", "scg", "cg"], ["scg", "greedy-tuned"]):
        np.testing.assert_array_equal(
            evaluate(agents, INSTANCES, 400).returns["scg"][:, :30], alone
        )
    assert (evaluate(["scg"], INSTANCES, 30, seed=1).returns["scg"] != alone).any()


def test_agents_that_pick_in_other_orders_meet_the_same_states():
    everything_fits = random_instance("linear", 0, n=8, states=3, budget=100)
    returns = evaluate(["random", "greedy-gain"], [everything_fits] * 2, 50).returns
    np.testing.assert_allclose(returns["random"], returns["greedy-gain"])
    assert (returns["random"][0] != returns["random"][1]).any()


def test_an_agent_is_handed_nothing_that_tells_the_hidden_states():
    class Spy(FirstLegal):
        def __init__(self):
            self.draws = []
            self.reached = set()

        def reset(self, instance, rng):
            self.draws.append(rng.random())

        def act(self, observation):
            if len(self.draws) == 1:
                assert observation.get("item_features").shape == (1, 18)
                assert all(
                    array.base is None or array.base.size == array.size
                    for array in observation.values()
                )
                frontier = [observation]
                for _ in range(5):
                    frontier = [
                        part
                        for part in gc.get_referents(*frontier)
                        if not isinstance(part, (type, types.ModuleType))
                    ]
                    self.reached |= set(map(type, frontier))
            return 0

    spy = Spy()
    returns = evaluate(
        {"spy": spy}, Instance([[0.5, 0.5]], [[1, 1]], 1, Linear([[0, 1]])), 2000
    ).returns["spy"][0]
    assert stats.pearsonr(spy.draws, returns).pvalue > 0.001
    assert EpisodeBatch not in spy.reached


def test_without_skew_intervals_are_students_over_episodes_or_instances():
    table = np.random.default_rng(0).normal(size=(5, 40)) + np.arange(5)[:, None]
    symmetric = np.append(table[0], -table[0])
    for part, samples in ((table, table.mean(axis=1)), (symmetric[None], symmetric)):
        assert estimate(part)[1:] == pytest.approx(
            tuple(stats.ttest_1samp(samples, 0).confidence_interval())
        )
    assert evaluate(["random"], INSTANCES[0], 1).summary()["agents"]["random"]["ci95"] == [
        None,
        None,
    ]


def test_intervals_cover_the_exact_value_95_times_in_100():
    truth = EXPECTED["linear-a"]["expected_return"]["greedy-gain"]
    instance = case("linear-a")
    means = [
        evaluate(["greedy-gain"], instance, 100, seed).mean("greedy-gain") for seed in range(300)
    ]
    assert 0.91 <= np.mean([mean.low <= truth <= mean.high for mean in means]) <= 0.985


def test_the_summary_worked_by_hand():
    class Repeats(FirstLegal):
        def act(self, observation):
            return 0

    instance = Instance([[1]] * 3, [[2], [3], [9]], 10, Linear([[1], [2], [4]]))
    results = evaluate(
        {"first": FirstLegal(), "repeats": Repeats(), "gain": make_agent("greedy-gain")},
        instance,
        4,
        ceilings=True,
    )
    summary = results.summary()
    rows = [
        [row[key] for key in ("mean", "budget_used", "picks", "illegal_picks")]
        for row in summary["agents"].values()
    ]
    assert rows == [[3, 0.5, 2, 0], [1, 0.2, 1, 4], [4, 0.9, 1, 0]]
    assert (summary["best"], summary["ceiling"]) == ("gain", {"kind": "optimum", "mean": 4})
    assert summary["agents"]["first"]["difference_to_best"] == {"mean": -1, "ci95": [-1, -1]}
    assert results.records["first"].curves[0].tolist() == [0] * 4 + [1] * 6 + [3] * 11
    assert "75.0%" in repr(results)


def test_an_overridden_act_is_not_bypassed_by_the_batch_path():
    class Quitter(GreedyAgent):
        def act(self, observation):
            return len(observation["states"])

    assert evaluate({"quitter": Quitter()}, INSTANCES, 3).mean("quitter").mean == 0


@pytest.mark.parametrize("answer", [lambda: 1 / 0, lambda: 99, lambda: 0.5])
def test_a_failing_agent_is_reported_and_the_others_are_kept(answer):
    class Faulty(FirstLegal):
        def act(self, observation):
            return answer() if len(observation["states"]) == 2 else super().act(observation)

    with pytest.raises(
        AgentError, match=r"'bad' failed on instance '.*ratio-trap\.json', seed 7, episode 0"
    ) as raised:
        evaluate(
            {"bad": Faulty(), "good": FirstLegal()},
            [INSTANCES[0], case_path("ratio-trap")],
            5,
            seed=7,
        )
    assert raised.value.results.agents == ["good"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"a": FirstLegal}, INSTANCES), "is a class"),
        (({"a": object()}, INSTANCES), "no reset"),
        (([], INSTANCES), "agents must be"),
        ((["random"], []), "instances must be"),
        ((["random"], [5]), "instance '0' must be an Instance or a path"),
        ((["random"], INSTANCES, 0), "episodes"),
        ((["random"], INSTANCES, 10**9), "above the limit"),
        ((["random"], INSTANCES, 1, -1), "seed"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        evaluate(*arguments)
