import json
import shutil

import numpy as np
import pytest

from cssmp_agents import compare, evaluate, load_results, make_agent
from cssmp_agents.evaluation.adjusting.returns import combine
from cssmp_agents.evaluation.episode_source import EpisodeSource
from cssmp_agents.evaluation.playing import EpisodeTask, Player, play
from cssmp_agents.evaluation.records import GUESS_VERSION
from cssmp_agents.evaluation.store.baselines import FOLDER, baselines_for, save_baselines
from cssmp_env import SUITES, InputError
from support import FIXTURES, PLANNERS, FirstLegal

OVERRUN = SUITES["overrun"].instances()
SLOW_TO_PLAN = {(suite, "greedy-slack") for suite in ("large", "active-learning", "cover-large")}


@pytest.mark.parametrize("suite", SUITES)
def test_a_sample_of_the_stored_episodes_is_what_the_code_plays(suite):
    instances = SUITES[suite].instances()
    stored = evaluate({}, instances, baselines=True)
    position = len(instances) // 3
    instance = list(instances.values())[position]
    left_out = set() if "small" in suite else {"optimal"}
    if not instance.prerequisites:
        left_out.add("greedy-chain")
    if "cover" not in suite:
        left_out.add("greedy-rare")
    assert set(PLANNERS) - set(stored.agents) == left_out
    assert stored.ceilings[position] == pytest.approx(
        EpisodeSource(1).ceiling(instance, adjust=False), rel=1e-3
    )
    for name in (
        name for name in PLANNERS if name in stored.agents and (suite, name) not in SLOW_TO_PLAN
    ):
        played = play(
            Player, make_agent(name), instance, EpisodeTask(name, position, range(96, 100), 0)
        )
        for column, values in played.columns.items():
            expected = stored.column(column)[name][position, 96:]
            np.testing.assert_allclose(values, expected, 1e-9, 1e-12, err_msg=f"{name}: {column}")


@pytest.mark.parametrize("suite", SUITES)
def test_a_sample_of_the_stored_adjusted_returns_is_what_the_code_finds(suite):
    instances = SUITES[suite].instances()
    stored = evaluate({}, instances, baselines=True, adjust=True).adjusted()
    assert stored.is_adjusted
    # The stock models have raw returns only.
    assert set(stored.agents) <= {*PLANNERS, "fewest-rivals", "planted (told the partition)"}
    position = len(instances) // 3
    instance = list(instances.values())[position]
    task = EpisodeTask("random", position, range(12), seed=0, adjust=True)
    played = play(Player, make_agent("random"), instance, task)
    assert stored.records["random"].adjustment.version == GUESS_VERSION
    expected = stored.returns["random"][position, :12]
    np.testing.assert_allclose(
        combine([played.adjusted], instance, "").returns, expected, 1e-7, 1e-9
    )


def test_an_agent_is_put_among_them_with_paired_gaps(tmp_path):
    agents = {
        "mine": make_agent("greedy-gain"),
        "random": make_agent("random"),
        "ppo": FirstLegal(),
    }
    results = evaluate(agents, OVERRUN, baselines=True, out=tmp_path)
    assert results.difference("mine", "greedy-gain").mean == pytest.approx(0, abs=1e-12)
    assert {"ppo", "ppo (shipped)", "lookahead"} <= set(
        results.agents
    ) and "random (shipped)" not in results.agents
    assert "stock-ppo (masked)" in repr(results)
    assert load_results(tmp_path).summary() == results.summary()
    assert evaluate(agents, OVERRUN, baselines=True, out=tmp_path).ranking() == results.ranking()
    assert (
        compare(evaluate(agents, OVERRUN), baselines=True).results["overrun-v1"].ranking()
        == results.ranking()
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 1}, "the seeds are 1 and 0"),
        ({"episodes": 99}, "99 and 100 episodes"),
        ({"instances": SUITES["overrun"].instances("train")}, "test instances"),
        ({"instances": list(OVERRUN.values())[::-1]}, "in their order"),
    ],
)
def test_other_episodes_are_refused_before_anything_is_played(changes, message):
    class Unplayable(FirstLegal):
        def act(self, observation):
            raise AssertionError

    with pytest.raises(InputError, match=message):
        evaluate(
            **{"agents": {"mine": Unplayable()}, "instances": OVERRUN, "baselines": True} | changes
        )


def test_rerunning_one_agent_replaces_only_its_own_file(tmp_path):
    folder = shutil.copytree(FOLDER / "overrun-v1", tmp_path / "overrun-v1")
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    run = evaluate({"random": FirstLegal()}, OVERRUN)
    save_baselines(run, tmp_path)
    assert [path.name for path in folder.iterdir() if path.read_bytes() != before[path.name]] == [
        "random.xz"
    ]
    np.testing.assert_array_equal(
        baselines_for(run, tmp_path).returns["random"], run.returns["random"]
    )


@pytest.mark.parametrize("version", [1, 2])
def test_every_version_opens_whole(version):
    run = evaluate(["greedy-gain"], OVERRUN)
    stored = baselines_for(run, FIXTURES / f"baseline-v{version}")
    assert stored.records["greedy-gain"].traits == run.records["greedy-gain"].traits
    assert stored.mean("greedy-gain") == pytest.approx(run.mean("greedy-gain"))
    assert stored.share("greedy-gain").mean == pytest.approx(0.743, abs=5e-4)


def test_several_suites_from_the_command_line(cli, tmp_path):
    suites = ("--suite", "overrun,deadline", "--suite", "small")
    agents = ("--agents", "greedy-gain:exponent=0.5", "--baselines", "--no-adjust")
    status, out, _ = cli("bench", *suites, *agents, "--json", "--out", "runs")
    summary = json.loads(out)
    assert (status, list(summary["runs"])) == (0, ["overrun-v1", "deadline-v1", "small-v1"])
    assert summary["scores"]["greedy-gain:exponent=0.5"]["interquartile_mean"]["ci95"][1] < 0
    assert "optimal" not in summary["scores"]
    assert all(
        title in (tmp_path / "runs" / "report.html").read_text("utf-8") for title in summary["runs"]
    )
    assert (
        "| deadline-v1 | overrun-v1 | small-v1 |\n"
        in cli("report", "runs", "--format", "markdown")[1]
    )
    assert len(
        json.loads(cli("bench", "--suite", "all", "--baselines", "--json")[1])["runs"]
    ) == len(SUITES)


def test_a_stored_agent_with_a_baselines_name_is_kept(tmp_path):
    mine = evaluate({"ppo": FirstLegal()}, SUITES["overrun"], out=tmp_path).mean("ppo")
    later = evaluate(["random"], OVERRUN, baselines=True, out=tmp_path)
    assert later.mean("ppo") == mine != later.mean("ppo (shipped)")


def test_an_agent_is_added_to_one_suite_of_a_folder_and_a_users_page_is_left_alone(cli, tmp_path):
    options = ("--no-ceiling", "--no-adjust", "--episodes", 2, "--out", "m")
    both = ("bench", "--suite", "overrun,deadline", "--agents", "random", *options)
    assert cli(*both).status == 0
    assert cli("bench", "--suite", "overrun", "--agents", "greedy-gain", *options).status == 0
    assert [one.agents for one in compare("m").results.values()] == [
        ["random"],
        ["random", "greedy-gain"],
    ]
    assert "deadline-v1" in (tmp_path / "m" / "report.html").read_text("utf-8")
    (tmp_path / "m" / "report.html").write_text("mine")
    assert (cli(*both)[0], (tmp_path / "m" / "report.html").read_text()) == (2, "mine")


def test_the_overall_score_reads_no_baseline_that_the_run_has(monkeypatch):
    expected = compare(evaluate(["random"], OVERRUN)).score("random")
    comparison = compare(evaluate(["random"], OVERRUN, baselines=True))
    monkeypatch.setattr("cssmp_agents.evaluation.comparing.baselines_for", None)
    assert comparison.score("random") == expected
