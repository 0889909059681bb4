import io
import json
import os
import shlex
import shutil
import subprocess
import sys
from importlib.metadata import version

import gymnasium as gym
import pytest
from sb3_contrib import MaskablePPO

from cssmp_agents import extras, load_results
from cssmp_env import SUITES, load_instance
from released.scores import key_paths
from support import FIXTURES, PLANNERS, SAMPLE_TABLE, case_path

TRAP = case_path("ratio-trap")


@pytest.fixture
def sample(cli):
    assert cli("import", SAMPLE_TABLE, "--budget", "600")[0] == 0
    return "sample.json"


@pytest.fixture
def converse(cli, monkeypatch):
    def converse(typed, *arguments):
        monkeypatch.setattr("sys.stdin", io.StringIO(typed))
        return cli(*arguments)

    return converse


def test_bench_prints_a_table_of_every_agent(cli):
    status, out, _ = cli("bench", TRAP)
    rows = {line.split()[0]: line for line in out.splitlines() if line}
    assert status == 0
    assert set(PLANNERS) - set(rows) == {"greedy-chain", "greedy-rare"}
    assert all(
        title in rows["agent"]
        for title in ("mean", "gap to best", "of optimum", "budget", "illegal", "plan", "decision")
    )
    assert rows["greedy-mean-ratio"].split()[1:9] == [
        "paper",
        "2.0",
        "±",
        "0.0",
        "-98.0",
        "±",
        "0.0",
        "2.0%",
    ]


def test_bench_on_the_default_instance_and_on_a_suite(cli):
    default = json.loads(cli("bench", "--episodes", 2, "--json")[1])
    assert (set(PLANNERS) - set(default["agents"]), default["ceiling"]["kind"]) == (
        {"optimal", "greedy-chain", "greedy-rare"},
        "bound",
    )
    suite = json.loads(
        cli(
            "bench",
            "--suite",
            "overrun",
            "--agents",
            "scg:step=0.5,Random",
            "--no-ceiling",
            "--json",
        )[1]
    )
    assert (list(suite["agents"]), suite["instances"], suite["interval_unit"]) == (
        ["scg:step=0.5", "Random"],
        20,
        "instance",
    )


def test_a_users_agent_may_print_or_fail(cli, tmp_path):
    (tmp_path / "loud.py").write_text(
        "class Loud:\n"
        " def reset(self, instance, rng): print('hi')\n"
        " def act(self, observation): return 1\n"
        "class Bad(Loud):\n"
        " def act(self, observation): raise KeyError('x')\n"
    )
    status, out, err = cli(
        "bench", TRAP, "--agents", "loud:Loud,loud.py:Bad", "--seed", 5, "--json", "--out", "run"
    )
    assert status == 1
    assert json.loads(out)["agents"]["loud:Loud"]["ci95"] == [100, 100]
    assert "'loud.py:Bad' failed on instance" in err
    assert "seed 5" in (tmp_path / "run" / "report.html").read_text("utf-8")
    assert cli("bench", TRAP, "--agents", "loud:Bad", "--out", "alone")[0] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("bench --agents sgc", "Did you mean 'scg'"),
        ("bench --agents nowhere:Agent", "could not be loaded"),
        ("bench --agents runs/none", "no such model"),
        ("bench --agents .", "is not a model"),
        ("bench --agents optimal", "too large to solve exactly"),
        ("bench --agents random --episodes 0", "episodes"),
        ("bench --agents random --jobs 0", "jobs"),
        ("bench missing.json", "missing.json: cannot read it"),
        ("bench a.json --suite small", "not both"),
        ("bench --suite smal", "Did you mean 'small'"),
        ("bench --episodes many", "--episodes"),
        ("generate knapsack items=3", "Did you mean 'n_items'"),
        ("generate knapsack n_items=x", "n_items must be"),
        ("generate active-learning preset=[]", "unknown preset"),
        ("train --algorithm sac", "unknown algorithm"),
        ("train --steps 0", "steps"),
        (f"generate --out {'x' * 300}", "too long"),
        ("report .", "holds no results"),
        ("reproduce --only all", "unknown experiment"),
        (f"import {SAMPLE_TABLE} --budget lots", "the budget: 'lots' is not a number"),
        (f"import {SAMPLE_TABLE} --budget 5 --user 1", "--items"),
        (f"import {SAMPLE_TABLE} --budget 5 --weight students", "TOPIC=WEIGHT"),
        (f"advise {TRAP} --seen 1", "ITEM=STATE"),
    ],
    ids=lambda text: text[:24],
)
def test_bad_input_gets_one_message_and_status_2(cli, tmp_path, arguments, message):
    status, out, err = cli(*arguments.split())
    assert (status, out) == (2, "")
    assert message in err
    assert not list(tmp_path.iterdir())


def test_an_sb3_zip_needs_the_flag(cli):
    MaskablePPO("MultiInputPolicy", gym.make("CSSMP-v0", instance=TRAP)).save("mine.zip")
    status, _, err = cli("bench", TRAP, "--agents", "mine.zip")
    assert (status, "can run any code" in err) == (2, True)
    assert (
        "mine.zip"
        in json.loads(cli("bench", TRAP, "--agents", "mine.zip", "--allow-pickle", "--json")[1])[
            "agents"
        ]
    )


def test_without_the_rl_extra(cli, monkeypatch):
    monkeypatch.setitem(extras.EXTRAS, "rl", ("a_module_that_is_not_installed",))
    status, out, _ = cli("bench", TRAP, "--json")
    assert (status, set(PLANNERS) - set(json.loads(out)["agents"])) == (
        0,
        {"ppo", "ppo-search", "ppo-v1", "greedy-chain", "greedy-rare"},
    )
    for arguments in (["bench", "--agents", "ppo"], ["bench", "--agents", "ppo-search"], ["train"]):
        status, _, err = cli(*arguments)
        assert (status, '"stable-baselines3>=' in err) == (2, True)


def test_list_and_generate(cli):
    assert all(name in cli("list")[1] for name in (*PLANNERS, *SUITES))
    for family in json.loads(cli("list", "--json")[1])["generators"]:
        option = {"uniform-knapsack": "capacity=50", "planted-cover": "n_blocks=25"}.get(family)
        assert cli("generate", family, option or "budget=50", "--seed", 2)[0] == 0
        instance = load_instance(f"{family}.json")
        assert float(instance.format_cost(instance.budget)) == 50


@pytest.mark.parametrize(
    "arguments",
    [["generate"], ["generate", "sample"], ["import", SAMPLE_TABLE, "--budget", 5]],
    ids=["json", "sample", "import"],
)
def test_no_file_is_overwritten_without_force(cli, tmp_path, arguments):
    (tmp_path / "mine").write_text("mine")
    status, _, err = cli(*arguments, "--out", "mine")
    assert (status, "--force" in err, (tmp_path / "mine").read_text()) == (2, True, "mine")
    assert cli(*arguments, "--out", "mine", "--force")[0] == 0
    assert (tmp_path / "mine").read_text("utf-8") != "mine"


def test_import_never_replaces_its_own_input(cli):
    shutil.copy(SAMPLE_TABLE, "table.csv")
    assert cli("import", "table.csv", "--budget", 5, "--out", "table.csv", "--force")[0] == 2


def test_train_then_bench(cli):
    status, out, err = cli("train", TRAP, "--steps", 1)
    assert (status, "Kept the model" in out) == (0, True)
    assert "the best simple rule" in out
    assert "runs/model" in cli(*shlex.split(err.partition("Score it with: cssmp")[2]))[1]


def test_reproduce_and_report(cli, tmp_path):
    status, out, _ = cli(
        "reproduce", "--only", "active-learning", "--episodes", 2, "--jobs", 1, "--out", "study"
    )
    assert (status, out.count("7/8") >= 2) == (0, True)
    assert load_results("study/active-learning").metrics["test_error"]["scg"].shape == (24, 2)
    assert {"objective.pdf", "test-error.png"} <= {
        path.name for path in (tmp_path / "study" / "plots").iterdir()
    }
    assert cli("reproduce", "--only", "active-learning", "--episodes", 3, "--out", "study")[0] == 2
    assert (
        cli(
            "reproduce", "--only", "recommendation", "--seed", 1, "--episodes", 2, "--out", "study"
        )[0]
        == 2
    )
    assert cli("bench", TRAP, "--out", "study")[0] == 2
    forced = cli(
        "reproduce",
        "--only",
        "recommendation",
        "--episodes",
        1,
        "--jobs",
        1,
        "--out",
        "study",
        "--force",
        "--json",
    )
    assert list(json.loads(forced[1])["experiments"]) == ["recommendation"]
    released_keys = json.loads((FIXTURES / "released" / "json-keys.json").read_text())["reproduce"]
    assert set(released_keys) <= key_paths(json.loads(forced[1]))


@pytest.mark.parametrize(("fixture", "text"), [("run-v1", "greedy-gain"), ("study-v1", "14/1")])
def test_report_rebuilds_from_stored_version_1_folders(cli, tmp_path, fixture, text):
    shutil.copytree(FIXTURES / fixture, "stored")
    assert cli("report", "stored")[0] == 0
    assert text in (tmp_path / "stored" / "report.html").read_text("utf-8")


def test_advise_once(cli, sample):
    advice = json.loads(
        cli("advise", sample, "--seen", "search ads=busy", "--agent", "greedy-gain", "--json")[1]
    )
    assert (advice["budget_left"], advice["pick"]["item"], len(advice["runners_up"])) == (
        450.01,
        "Radio spot",
        3,
    )
    assert "budget left 450.01 of 600." in cli("advise", sample, "--seen", "search ads=busy")[1]


def test_a_typo_in_the_dialogue_gets_a_suggestion_and_loses_nothing(converse, sample):
    typed = (
        "undo\nsteady\nMarket stal=sun\nMarket stall=snu\n\n"
        "Local paper=feature\nundo\nMarket stall=sun\n"
    )
    status, out, err = converse(typed, "advise", sample, "--agent", "optimal")
    assert status == 0
    assert "Did you mean 'Market stall'" in err
    assert "Did you mean 'sun'" in err
    status, again, _ = converse("quit\n", *shlex.split(out.partition("this point: cssmp")[2]))
    assert again.startswith("Value so far")
    assert "budget left 400 of 600." in again
    assert again.partition("\n\nType")[0] in out


def test_an_item_can_be_skipped_for_good(cli, converse, sample):
    out = converse("skip\nundo\nskip\n", "advise", sample)[1]
    assert out.count("Next pick: Social video") == 2
    assert "'--without=Social video'" in out
    assert (
        "Social video"
        not in cli("advise", sample, "--without=Social video", "--runners-up=9", "--json")[1]
    )


def test_the_table_fits_a_narrow_terminal(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    out = cli("bench", case_path("coverage-a"), "--agents", "greedy-ratio-of-means,random")[1]
    assert max(map(len, out.splitlines())) <= 80
    assert "decision" in out


def test_the_helper_that_compiles_ahead_works():
    code = "from cssmp_agents.cli.bench import compile_later_loops; compile_later_loops()"
    assert subprocess.run([sys.executable, "-P", "-c", code], capture_output=True).stderr == b""


def test_version(cli):
    assert cli("--version")[:2] == (0, f"cssmp {version('cssmp')}\n")


def test_awkward_item_names_stay_text(cli, converse, tmp_path):
    (tmp_path / "t.csv").write_text(
        "item,cost,value\n[red],1,4\n=1+1,1,3\n<b>x</b>,1,2\n\x1b[2J,1,1\n"
    )
    cli("import", "t.csv", "--budget", 4)
    out = converse("=1+1=1\n1\n1\n1\n", "advise", "t.json", "--agent", "greedy-gain")[1]
    assert all(
        name in out for name in ("[red]", "=1+1", "<b>x</b>", r"\x1b[2J", "Value so far 10", "Stop")
    )
    assert "\x1b" not in out


@pytest.mark.parametrize(
    "arguments",
    [
        ["-m", "cssmp_agents", "list"],
        ["-m", "cssmp_agents", "bench", TRAP, "--agents", "crs,greedy-gain"],
        ["-c", f"from cssmp_agents import evaluate; print(evaluate('crs', r'{TRAP}'))"],
    ],
)
def test_tables_are_readable_in_a_windows_code_page(arguments):
    settings = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = subprocess.check_output([sys.executable, *arguments], env=settings).decode("cp1252")
    assert "-----" in printed
    assert "\\u" not in printed
