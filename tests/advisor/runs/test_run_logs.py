"""Advice, replays and cross-validation on measured runs, and the agents that learn from them."""

import io
import itertools
import json

import numpy as np
import pytest

from cssmp_advisor import advise, import_runs, import_table
from cssmp_advisor.cross_validation import folds_of
from cssmp_advisor.runs.episode import MeasuredEpisode, terms_of_log
from cssmp_advisor.runs.forecast import JointModel, PastCases
from cssmp_advisor.runs.method_choice import methods_for
from cssmp_advisor.runs.methods import FixedOrder
from cssmp_agents import evaluate, load_results, make_agent
from cssmp_env import SUITES, InputError, save_instance
from cssmp_env.run_log import RunLog
from support import KINDS, SAMPLE_TABLE, FirstLegal, case, random_instance

pytestmark = pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")

NAN = np.nan
SAMPLES = SAMPLE_TABLE.parent
BUDGET = 4


def write_log(path, values, costs):
    rows = [
        f"{case},item {item},{'failed' if np.isnan(value) else float(value)},{costs[case][item]}\n"
        for (case, item), value in np.ndenumerate(values)
        if not np.isnan(costs[case][item])
    ]
    path.write_text("case,item,value,cost\n" + "".join(rows))
    return path


def random_runs(seed, n_cases, n_items=6):
    rng = np.random.default_rng(seed)
    shape = (n_cases, n_items)
    kinds = rng.normal(size=(n_cases, 1)) * np.linspace(-1, 1, n_items)
    values = 5 + kinds + rng.normal(0, 0.1, shape)
    costs = rng.lognormal(0, 0.4, shape)
    values[rng.random(shape) < 0.05] = NAN
    return values, costs


@pytest.fixture(scope="module")
def past(tmp_path_factory):
    return write_log(tmp_path_factory.mktemp("logs") / "past.csv", *random_runs(0, 24))


@pytest.fixture(scope="module")
def instance(past):
    return import_runs(past, BUDGET)


@pytest.fixture
def small(tmp_path):
    """Return a function that imports two cases of three items, which each cost 2."""

    def imported(**options):
        path = write_log(tmp_path / "small.csv", [[1, 2, 3], [3, 2, 1]], np.full((2, 3), 2))
        return import_runs(path, BUDGET, **options)

    return imported


class Recorder(FirstLegal):
    def reset(self, instance, rng):
        self.shown = []

    def act(self, observation):
        self.shown.append((observation["measured_values"], observation["budget_left"][0]))
        return super().act(observation)


def test_a_replay_charges_true_costs_and_pays_true_values(small, tmp_path):
    values = [[0.5, 7.25, 9], [NAN, 2.5, 8], [1.5, NAN, 1.75], [6, 1, 1]]
    costs = [[0.1, 0.2, 3.7], [1, 2, 1.5], [1, NAN, 3], [4.5, 1, 1]]
    new = write_log(tmp_path / "new.csv", values, costs)
    results = evaluate({"first": FirstLegal()}, small(), replay=new, ceilings=True)
    # An exact fit; a failure and an overflow; a missing run; an overflow at once.
    assert results.returns["first"].tolist() == [[9, 2.5, 1.75, 0]]
    assert results.picks["first"].tolist() == [[3, 2, 2, 0]]
    assert results.ceilings[0].value == (9 + 8 + 1.75 + 1) / 4
    assert any("1 of the 12 runs are missing" in warning for warning in results.warnings())


def test_an_illegal_pick_ends_a_replayed_case_with_what_it_has_earned(small, tmp_path):
    class Repeats(FirstLegal):
        def act(self, observation):
            return 1

    new = write_log(tmp_path / "new.csv", [[7, 8, 9]], [[1, 1, 1]])
    results = evaluate({"mine": Repeats()}, small(), replay=new)
    assert (results.returns["mine"].item(), results.illegal["mine"].item()) == (8, 1)


def test_an_agent_that_counts_by_states_goes_on_while_true_budget_remains(small, tmp_path):
    new = write_log(tmp_path / "new.csv", [[1, 1, 1]] * 2, np.full((2, 3), 0.1))
    results = evaluate(["random", "greedy-gain", "lookahead"], small(), replay=new)
    assert {name: picks.min() for name, picks in results.picks.items()} == dict.fromkeys(
        results.agents, 3
    )


def test_an_agent_may_read_the_true_numbers_of_its_own_picks(small, tmp_path):
    agent = Recorder()
    evaluate({"mine": agent}, small(), replay=write_log(tmp_path / "n", [[7, 8, 9]], [[1, 2, 1]]))
    values, shares = zip(*agent.shown, strict=True)
    np.testing.assert_array_equal(values, [[NAN] * 3, [7, NAN, NAN], [7, 8, NAN]])
    assert shares == (1, 0.75, 0.25)


def test_errors_are_scored_in_their_own_units(small, tmp_path):
    new = write_log(tmp_path / "new.csv", [[5, 4, 0.5], [2, 6, 1]], np.full((2, 3), 2))
    instance = small(lower_is_better=True)
    results = evaluate({"first": FirstLegal()}, instance, replay=new, ceilings=True)
    assert results.metrics["best_value"]["first"].tolist() == [[4, 2]]
    assert results.ceilings[0].value - results.mean("first").mean == (3.5 + 1) / 2
    advice = advise(instance, {"item 0": (5, 1), "item 1": (4, 1)})
    assert (advice.value, advice.best_item) == (4, "item 1")


def test_the_ceiling_of_a_sum_is_the_best_set_that_fits(small, tmp_path):
    values, costs = random_runs(1, 5, n_items=3)
    costs = (2 * costs).round(2)
    new = write_log(tmp_path / "new.csv", values, costs)
    subsets = np.array(list(itertools.product([0, 1], repeat=3))).T
    best = np.where(costs @ subsets <= BUDGET, np.nan_to_num(values) @ subsets, 0).max(axis=1)
    results = evaluate(["auto"], small(payoff="sum"), replay=new, ceilings=True)
    assert results.ceilings[0].value == pytest.approx(best.mean())


def test_a_replayed_log_is_read_as_the_imported_one_was(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("A,B,C,seconds\na,x,1,50\na,y,2,50\nb,x,dead,50\nb,y,3,50\n")
    columns = {"case": "A", "item": "B", "value": "C", "ignore": "seconds"}
    instance = import_runs(path, 2, columns=columns, marks={"dead": "failed"})
    results = evaluate({"first": FirstLegal()}, instance, replay=path)
    assert results.returns["first"].tolist() == [[2, 3]]
    assert any("the scores flatter" in warning for warning in results.warnings())


@pytest.mark.parametrize("name", ["auto", "fixed-order", "greedy-gain"])
@pytest.mark.parametrize("lower_is_better", [False, True])
def test_runs_that_were_not_picked_change_no_pick(name, lower_is_better, past, tmp_path, picks_in):
    instance = import_runs(past, BUDGET, lower_is_better=lower_is_better)
    values, costs = random_runs(2, 8)
    picks = picks_in(name, instance, write_log(tmp_path / "new.csv", values, costs))
    is_picked = np.array([np.isin(range(6), own) for own in picks])
    assert is_picked.any(axis=1).all() and not is_picked.all()

    other_values, other_costs = random_runs(3, 8)
    other_costs[::2] = NAN
    changed = (
        np.where(is_picked, values, 50 * other_values - 200),
        np.where(is_picked, costs, other_costs / 9),
    )
    assert picks_in(name, instance, write_log(tmp_path / "changed.csv", *changed)) == picks


@pytest.fixture
def picks_in(monkeypatch):
    """Return a function that replays a log, and returns the picks of each case."""
    picks_by_case = {}
    pick = MeasuredEpisode.pick

    def recording_pick(case, item, value, cost):
        picks_by_case.setdefault(case, []).append(item)
        pick(case, item, value, cost)

    def replay(name, instance, path):
        picks_by_case.clear()
        evaluate([name], instance, replay=path)
        return list(picks_by_case.values())

    monkeypatch.setattr(MeasuredEpisode, "pick", recording_pick)
    return replay


def test_each_fold_is_played_as_after_an_import_of_the_others(instance, tmp_path):
    results = evaluate(["auto", "greedy-gain"], instance, folds=2, out=tmp_path / "run")
    values, costs = instance.run_log.runs
    first, second = folds_of(len(values), 2)
    assert sorted([*first, *second]) == list(range(len(values)))
    others = import_runs(write_log(tmp_path / "a.csv", values[first], costs[first]), BUDGET)
    held_out = write_log(tmp_path / "b.csv", values[second], costs[second])
    by_hand = evaluate(results.agents, others, replay=held_out)
    stored = load_results(tmp_path / "run")
    for name in results.agents:
        np.testing.assert_array_equal(stored.returns[name][:, len(first) :], by_hand.returns[name])
    with pytest.raises(InputError, match="other settings"):
        evaluate(results.agents, instance, folds=3, out=tmp_path / "run")


def test_folds_need_a_log_and_enough_cases(instance):
    with pytest.raises(InputError, match="needs a log of runs"):
        evaluate(["random"], case("linear-a"), folds=2)
    with pytest.raises(InputError, match="folds"):
        evaluate(["random"], instance, folds=25)


def test_following_advice_earns_what_the_replay_does(instance, tmp_path):
    values, costs = random_runs(4, 5)
    replayed = evaluate(["auto"], instance, replay=write_log(tmp_path / "new.csv", values, costs))
    for row, earned in enumerate(replayed.returns["auto"][0]):
        seen = {}
        while (advice := advise(instance, seen)).pick is not None:
            item = advice.pick.index
            seen[advice.pick.item] = {"value": values[row, item], "cost": costs[row, item]}
        assert advice.value == earned
        assert advice.spent == pytest.approx(min(sum(one["cost"] for one in seen.values()), BUDGET))


@pytest.mark.parametrize("agent", ["auto", "fixed-order", "greedy-gain"])
@pytest.mark.parametrize("run", [(-1e9, 0), (5.000123, 1e-9), (1e9, 0.01), (None, 0.5)])
def test_no_measurement_is_impossible(instance, agent, run):
    advice = advise(instance, {"item 2": run}, agent, without=["item 0"])
    assert advice.budget_left == BUDGET - run[1]
    candidates = [advice.pick, *advice.runners_up]
    assert len({one.index for one in candidates} - {0, 2}) == 4
    assert all(one.expected_gain >= 0 and 0 <= one.overflow_chance <= 1 for one in candidates)


@pytest.mark.parametrize("report", [(0.75, 1.5), "0.75@1.5", "0,75; 1,5", "75%, 1.5"])
def test_ways_to_report_a_run(instance, report):
    expected = advise(instance, {"item 1": {"value": 0.75, "cost": 1.5}})
    assert advise(instance, {"Item 1": report}) == expected
    assert (expected.value, expected.spent, expected.best_item) == (0.75, 1.5, "item 1")


def test_a_cost_that_never_varied_may_be_left_out(small):
    advice = advise(small(), {"item 0": True})
    assert (advice.value, advice.spent, advice.pick.expected_cost) == (1, 2, 2)


@pytest.mark.parametrize(
    ("seen", "message"),
    [
        ({"item 1": 0.7}, "the run of 'item 1': its cost is missing"),
        ({"item 1": {"value": 1, "cots": 1}}, "Did you mean 'cost'"),
        ({"item 1": {"cost": 1}}, 'it has no "value"'),
        ({"item 1": (1, -1)}, "its cost: '-1' is negative"),
        ({"item 1": (1, NAN)}, "its cost: nan is not a number"),
        ({"item 1": "good@1"}, "'good' is not a number"),
        ({"item 1": (1, 2, 3)}, "expected VALUE@COST"),
        ([("item 1", (1, 1))] * 2, "given twice"),
        ({"item 1": (1, 5), "item 2": (1, 1)}, "Only the last may overflow"),
    ],
)
def test_bad_reports(instance, seen, message):
    with pytest.raises(InputError, match=message):
        advise(instance, seen)


def test_the_fixed_order_is_greedy_by_gain_per_cost(tmp_path):
    # Item 1 gains 3 per cost. After it, item 2 gains 2 / 2, and item 0 only 0.5 / 1.
    values = [[4, 3, 1], [1, 3, 7]]
    instance = import_runs(write_log(tmp_path / "log.csv", values, [[1, 1, 2]] * 2), BUDGET)
    advice = advise(instance, agent="fixed-order")
    assert [one.index for one in (advice.pick, *advice.runners_up)] == [1, 2, 0]
    assert "with 2 past cases, the log is too small" in advise(instance).note


def test_a_long_fixed_order_has_every_item_once():
    log = RunLog(*random_runs(0, 3, n_items=400))
    terms = terms_of_log(log, 100, "forfeit")
    assert sorted(FixedOrder(PastCases(log.runs, terms.scoring), terms).order) == list(range(400))


def test_auto_adapts_where_one_run_tells_which_to_try_next(tmp_path):
    def runs(seed, n_cases):
        """Item 0 shows which of the other three wins. The budget allows one of those."""
        rng = np.random.default_rng(seed)
        kinds = rng.integers(1, 4, (n_cases, 1))
        values = np.hstack([kinds, 10 * (kinds == [1, 2, 3])]) + rng.random((n_cases, 4)) / 10
        return values, np.tile([0.1, 3, 3, 3], (n_cases, 1))

    instance = import_runs(write_log(tmp_path / "past.csv", *runs(0, 40)), BUDGET)
    new = write_log(tmp_path / "new.csv", *runs(1, 30))
    results = evaluate(["fixed-order", "auto"], instance, replay=new)
    assert results.mean("auto").mean > 10 > 6 > results.mean("fixed-order").mean
    assert "on 40 held-out cases, it gained +" in advise(instance).note
    assert "too small" not in advise(instance).note


def test_auto_keeps_the_fixed_order_where_nothing_beats_it(tmp_path):
    values = np.random.default_rng(0).random((12, 3)) + np.array([0, 5, 0])
    instance = import_runs(write_log(tmp_path / "past.csv", values, np.ones((12, 3))), 1)
    assert "chose the fixed order" in advise(instance).note


def test_the_joint_model_conditions_as_a_regression_does():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(50, 4)) @ rng.normal(size=(4, 4))
    inputs = np.column_stack([table[:, :2], np.ones(50)])
    coefficients, *_ = np.linalg.lstsq(inputs, table)
    prediction = JointModel(table, noise=0).given(np.array([0, 1]), np.array([0.5, -1]))
    np.testing.assert_allclose(prediction.means, [0.5, -1, 1] @ coefficients, atol=1e-6)


def test_auto_learns_from_the_cases_that_an_import_records():
    cases = SAMPLES / "repairs-past.csv"
    repairs = import_table(SAMPLES / "repairs.csv", 100, cases=cases, payoff="best")
    lines = cases.read_text().splitlines()[1:]
    recorded = sorted(line.count("fixed") for line in lines)
    assert sorted(np.nansum(methods_for(repairs).runs.values, axis=1)) == recorded
    assert "120 held-out cases" in advise(repairs, agent="auto").note
    assert advise(repairs).note is None  # its default agent is still lookahead
    results = evaluate(["auto", "random"], repairs, replay=SAMPLES / "repairs-new.csv")
    assert results.mean("auto").mean > results.mean("random").mean


@pytest.mark.parametrize("kind", KINDS)
def test_without_past_cases_auto_is_lookahead_and_the_order_is_legal(kind):
    plain = random_instance(kind, 2, n=4, budget=12)
    results = evaluate(["auto", "lookahead", "fixed-order"], plain, 10)
    np.testing.assert_array_equal(results.returns["auto"], results.returns["lookahead"])
    assert results.picks["fixed-order"].all() and not results.illegal["fixed-order"].any()
    assert "no past cases" in make_agent("auto").caveat(plain)


@pytest.mark.parametrize("suite", ["prospects", "prospects-small"])
def test_scenarios_that_are_no_past_cases_are_not_taken_for_them(suite):
    assert not any(map(methods_for, SUITES[suite].instances().values()))


def test_the_commands(cli, past, instance, tmp_path, monkeypatch):
    status, out, _ = cli("import", "--runs", past, "--budget", BUDGET, "--out", "log.json")
    assert (status, "24 cases and 6 items" in out, "For auto, cross-validation" in out) == (
        0,
        True,
        True,
    )
    advice = json.loads(cli("advise", "log.json", "--seen", "item 1=5.5@0.25", "--json").stdout)
    expected = advise(instance, {"item 1": (5.5, 0.25)})
    assert (advice["pick"]["item"], advice["budget_left"]) == (expected.pick.item, 3.75)

    monkeypatch.setattr("sys.stdin", io.StringIO("5\n5@1\nskip\nfailed@9\n"))
    status, out, errors = cli("advise", "log.json")
    assert "its cost is missing" in errors
    assert "Best value so far 5, from item" in out
    assert "Stop: the last pick cost more than was left" in out

    new = write_log(tmp_path / "new.csv", *random_runs(5, 4))
    summary = json.loads(cli("bench", "log.json", "--replay", new, "--json").stdout)
    assert {"auto", "fixed-order"} <= summary["agents"].keys()
    assert summary["episodes"] == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("import --budget 1", "give either a TABLE"),
        ("import t.csv --runs r.csv --budget 1", "give either a TABLE"),
        ("import --runs r.csv --budget 1 --blur 0.1", "--blur does not go with --runs"),
        ("import t.csv --budget 1 --lower-is-better", "--lower-is-better is for a log of runs"),
        ("bench --folds 2 --agents random", "--folds needs a log of runs"),
        ("bench log.json --folds 1 --agents random", "folds must be"),
        ("bench log.json --folds 2 --episodes 5 --agents random", "leave the number of episodes"),
    ],
)
def test_flags_that_do_not_agree(cli, small, arguments, message):
    save_instance(small(), "log.json")
    status, _, errors = cli(*arguments.split())
    assert (status, message in errors) == (2, True), errors
