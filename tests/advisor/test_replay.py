import json

import numpy as np
import pytest

from cssmp_advisor import advise
from cssmp_agents import evaluate, load_results, optimal_value
from cssmp_env import InputError, InputNotice, Instance, Linear, load_instance

# By these probabilities the first item is the better. In the cases it is not.
INSTANCE = Instance([[0.5, 0.5], [0.9, 0.1]], [[1, 1], [1, 1]], 1, Linear([[0, 4], [0, 10]]))
CASES = np.array([[1, 2], [2, 2], [2, 1], [1, 2]])


def test_each_case_is_one_episode_and_the_ceiling_holds_for_them():
    results = evaluate(["greedy-gain", "random"], INSTANCE, replay=CASES, ceilings=True)
    assert results.returns["greedy-gain"].tolist() == [[0, 4, 4, 0]]
    assert results.ceilings[0].value == pytest.approx((10 + 10 + 4 + 10) / 4)
    assert optimal_value(INSTANCE) < results.ceilings[0].value


def test_workers_play_the_cases_in_their_order():
    cases = np.random.default_rng(0).integers(1, 3, (500, 2))
    returns = evaluate(["greedy-gain"], INSTANCE, replay=cases, jobs=2).returns["greedy-gain"]
    assert returns[0].tolist() == (4 * (cases[:, 0] - 1)).tolist()


def test_a_stored_replay_is_tied_to_its_cases(tmp_path):
    evaluate(["greedy-gain"], INSTANCE, replay=CASES, out=tmp_path)
    assert load_results(tmp_path).summary()["replay"]
    with pytest.raises(InputError, match="replay"):
        evaluate(["greedy-gain"], INSTANCE, replay=CASES[::-1], out=tmp_path)


def test_gaps_are_drawn_from_the_belief_for_all_agents_alike():
    with pytest.warns(InputNotice, match="200 of the 400 replayed states"):
        returns = evaluate(["greedy-gain", "optimal"], INSTANCE, replay=[[0, 1]] * 200).returns
    assert (returns["greedy-gain"] == returns["optimal"]).all()
    assert 1.5 < returns["optimal"].mean() < 2.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replay": [[1, 3]]}, "row 0"),
        ({"replay": [[1]]}, "a row of 2 whole numbers"),
        ({"replay": CASES, "episodes": 7}, "leave the number of episodes out"),
    ],
)
def test_bad_cases_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        evaluate(["random"], INSTANCE, **options)


@pytest.fixture
def repairs(cli):
    cli("generate", "repairs")
    cli("import", "repairs.csv", "--cases", "repairs-past.csv", "--budget", 100, "--payoff", "best")
    return load_instance("repairs.json")


def test_only_the_past_cases_get_a_warning(cli, repairs):
    for file, count in (("repairs-past.csv", 120), ("repairs-new.csv", 80)):
        status, out, err = cli(
            "bench", "repairs.json", "--replay", file, "--agents", "greedy-tuned", "--json"
        )
        assert (status, json.loads(out)["episodes"], "the very cases" in err) == (
            0,
            count,
            count == 120,
        )


def test_advice_says_what_has_changed_and_when_to_stop(cli, repairs):
    change = next(
        one for one in advise(repairs, {"Clean the nozzle": "no"}).changes if "nozzle" in one.item
    )
    assert change.now == pytest.approx(repairs.belief([0, 1, 0, 0, 0, 0, 0, 0])[2, 1])
    assert change.now < change.before
    assert (
        "Replace the nozzle, fixed: from"
        in cli("advise", "repairs.json", "--seen", "Clean the nozzle=no")[1]
    )
    assert "Stop here" in cli("advise", "repairs.json", "--seen", "Clean the nozzle=fixed")[1]


def test_advice_says_when_a_pick_is_for_information():
    tables = [[[0.9, 0.1], [1, 0]], [[0.1, 0.9], [0.2, 0.8]]]
    field = Instance(
        tables, [[1, 1], [9, 6]], 10, Linear([[0, 0], [-6, 20]]), scenario_weights=[0.75, 0.25]
    )
    assert [advise(field, seen).pick.is_for_information for seen in ({}, {0: 2})] == [True, False]


def test_advice_writes_money_as_people_do(cli, tmp_path):
    (tmp_path / "money.csv").write_text("item,cost,value\nmill,25000,83450\n")
    cli("import", "money.csv", "--budget", 30000)
    assert "83,450" in cli("advise", "money.json", "--once")[1]
