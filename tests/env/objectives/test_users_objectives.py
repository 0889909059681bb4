import numpy as np
import pytest

from cssmp_advisor import advise
from cssmp_agents import evaluate, load_results, make_agent, optimal_value, upper_bound
from cssmp_env import InputError, InputNotice, Instance, Linear, Objective, check_objective

AMOUNTS = np.array([[1.0, 2], [3, 5], [1, 9], [2, 2]])


class RootOfSum(Objective):
    def value(self, realization):
        return float(np.sqrt(np.pad(AMOUNTS, ((0, 0), (1, 0)))[np.arange(4), realization].sum()))

    def start(self):
        return np.zeros(1)

    def gains(self, summary):
        return np.sqrt(summary[0] + AMOUNTS) - np.sqrt(summary[0])

    def add(self, summary, item, state):
        gain = RootOfSum.gains(self, summary)[item, state - 1]
        summary[0] += AMOUNTS[item, state - 1]
        return gain


def instance_with(**methods):
    return Instance([[0.5, 0.5]] * 4, [[1, 2]] * 4, 7, type("Mine", (RootOfSum,), methods)())


def forgetful(self, summary, item, state):
    return self.gains(summary)[item, state - 1]


SHARED = np.zeros(1)
FAULTS = {
    "on the summary from start() and add()": {"add": forgetful},
    "add(summary,": {"add": lambda self, *arguments: 2 * RootOfSum.add(self, *arguments)},
    "is None": {"add": lambda self, *arguments: None},
    "by gains()": {"gains": lambda self, summary: np.sqrt(AMOUNTS)},
    "must have shape (4, 2)": {"gains": lambda self, summary: np.zeros((5, 2))},
    "by item_gains()": {"item_gains": lambda self, summary, item: AMOUNTS[item]},
    "on the summary from start(),": {"start": lambda self: np.ones(1)},
    "1-D array": {"start": lambda self: [0.0]},
    "a new array": {"start": lambda self: SHARED},
    "from summarize()": {"summarize": lambda self, realization: np.zeros(1)},
    "empty_value()": {"empty_value": lambda self: 1.0},
    "expectations()'s value": {
        "expectations": lambda self, chances: ((chances * AMOUNTS).sum(), AMOUNTS)
    },
    "cuts()": {"cuts": lambda self, chances: (np.zeros(1), AMOUNTS[None] / 10)},
    "metrics()": {"metrics": lambda self, realization: {"name": "text"}},
    "raised ZeroDivisionError": {"add": lambda self, *arguments: 1 / 0},
}


@pytest.mark.parametrize("message", FAULTS)
def test_each_method_is_checked_against_value(message):
    check = check_objective(instance_with(**FAULTS[message]))
    assert (bool(check), check.violated) == (False, "consistent")
    assert message in str(check)


def test_right_methods_pass():
    assert check_objective(
        instance_with(cuts=lambda self, chances: (np.zeros(1), np.sqrt(AMOUNTS)[None]))
    )


@pytest.mark.parametrize(
    "use", [optimal_value, upper_bound, advise, lambda one: evaluate(["random"], one)]
)
def test_no_figure_comes_from_methods_that_disagree(use):
    with pytest.raises(InputError, match=r"but value\(\) gives"):
        use(instance_with(add=forgetful))


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda r: r.sum() * (30.0 - r.sum()), "not monotone"),
        (lambda r: r.sum() ** 2.0, "not lattice-submodular"),
    ],
)
def test_the_bound_is_withheld_where_its_assumptions_fail(function, reason, tmp_path):
    instance = Instance([[0.5, 0.5]] * 40, [[1, 1]] * 40, 12, function)
    with pytest.raises(InputError, match=reason):
        upper_bound(instance)
    with pytest.warns(InputNotice, match=f"no ceiling is shown.*{reason}"):
        results = evaluate(["greedy-gain"], instance, 2, ceilings=True, out=tmp_path)
    assert "of bound" not in repr(results)
    assert reason in load_results(tmp_path).summary()["ceiling_withheld"]


def test_the_optimal_agent_stops_where_every_pick_would_lose():
    instance = Instance([[1]] * 4, [[1]] * 4, 4, lambda r: r.sum() * (4.0 - r.sum()))
    results = evaluate(["optimal", "lookahead"], instance, 2, ceilings=True)
    assert (results.ceilings, results.mean("optimal").mean, results.mean("lookahead").mean) == (
        [(4, True)],
        4,
        4,
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_metric_that_only_some_episodes_report_is_missing_in_the_others(seed, tmp_path):
    class Prize(Linear):
        def metrics(self, realization):
            return {"prize": 7.0, "Prize": 8.0} if realization[0] == 2 else {}

    class Quits:
        def reset(self, instance, rng): ...

        def act(self, observation):
            return 1

    instance = Instance([[0.9, 0.1]], [[1, 1]], 1, Prize([[0, 1]]))
    played = evaluate(
        {"quits": Quits(), "picks": make_agent("greedy-gain")}, instance, 200, seed, out=tmp_path
    )
    for results in (played, load_results(tmp_path)):
        won = results.returns["picks"] == 1
        rows = results.summary()["agents"]
        np.testing.assert_array_equal(results.metrics["prize"]["picks"], np.where(won, 7, np.nan))
        assert rows["picks"]["metrics"]["Prize"] == {
            "mean": 8,
            "ci95": [None, None],
            "episodes": won.sum(),
        }
        assert rows["quits"]["metrics"]["prize"]["mean"] is None
        assert "n/a" in repr(results)
