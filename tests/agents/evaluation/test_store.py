import itertools
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cssmp_agents import AgentError, evaluate, load_results, make_agent
from cssmp_agents.evaluation.playing import play
from cssmp_env import ActiveLearning, InputError, InputNotice, Instance, Linear
from support import AWKWARD_NAMES, FIXTURES, FirstLegal, assert_same_returns, random_instance

pytestmark = pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")
INSTANCES = {"one": random_instance("coverage", 0), "two": random_instance("linear", 1)}


def run(folder, agents=("random", "scg"), instances=INSTANCES, episodes=60, **options):
    return evaluate(agents, instances, episodes, out=folder, **options)


class Interrupted(FirstLegal):
    """Counts its resets in the environment, which is no part of an agent's identity."""

    def reset(self, instance, rng):
        self.instance = instance
        os.environ["RESETS"] = str(int(os.environ["RESETS"]) + 1)
        if os.environ["RESETS"] == "70":
            raise KeyboardInterrupt


def test_results_come_back_whole_and_pandas_reads_them(tmp_path):
    instances = {**INSTANCES, "labels": ActiveLearning(6)(np.random.default_rng(0))}
    results = run(
        tmp_path,
        ["random", "greedy-gain"],
        {"one": INSTANCES["one"], "labels": instances["labels"]},
        5,
        ceilings=True,
    )
    assert load_results(tmp_path).summary() == results.summary()
    assert {path.name for path in tmp_path.iterdir()} - {".cssmp-lock"} == {
        "episodes.csv",
        "run.json",
    }
    frame = pd.read_csv(tmp_path / "episodes.csv", converters={"return": float})
    assert (
        frame.query("agent == 'random' and instance == 'labels'")["return"].tolist()
        == results.returns["random"][1].tolist()
    )
    assert frame["metric:test_error"].notna().sum() == 10
    record = json.loads((tmp_path / "run.json").read_text())
    assert record["settings"]["instances"][0]["checksum"] == INSTANCES["one"].checksum
    assert record["settings"]["agents"]["greedy-gain"]["options"]["exponent"] == 0
    assert record["versions"]["numpy"] == np.__version__


def test_a_stored_version_1_run_opens_whole():
    results = load_results(FIXTURES / "run-v1")
    assert (results.agents, results.instance_names, results.seed) == (
        ["greedy-gain", "random"],
        ["ratio-trap", "fisher"],
        3,
    )
    assert results.returns["greedy-gain"][0].tolist() == [100, 100]
    assert results.ceilings[0] == (100, True)
    assert results.metrics["test_error"]["random"][1].tolist() == [0, 0.5]
    assert results.failures[0].agent == "broken"


def test_a_stored_version_2_run_opens_whole():
    summary = load_results(FIXTURES / "run-v2").summary()
    assert summary["agents"]["greedy-mean-ratio"]["ci95"] == [2, 2]
    assert (summary["agents"]["greedy-gain"]["mean"], summary["agents"]["greedy-gain"]["ci95"]) == (
        1,
        [None, None],
    )
    assert "'greedy-gain' may really be ahead of 'greedy-mean-ratio'" in summary["warnings"][0]
    assert summary["ceiling"] == {"kind": "optimum", "mean": pytest.approx(5.995)}


def test_a_wrong_optimum_in_a_version_1_run_is_not_shown_as_a_share(tmp_path):
    shutil.copytree(FIXTURES / "run-v1", tmp_path, dirs_exist_ok=True)
    document = json.loads((tmp_path / "run.json").read_text())
    document["outcome"]["ceilings"][0]["value"] = 3.0
    (tmp_path / "run.json").write_text(json.dumps(document))
    results = load_results(tmp_path)
    assert (
        results.ceilings,
        results.withheld.is_our_fault,
        results.mean("greedy-gain").mean > 0,
    ) == (None, True, True)


def test_a_table_saved_again_by_a_spreadsheet_still_opens(tmp_path):
    results = run(tmp_path)
    path = tmp_path / "episodes.csv"
    frame = pd.read_csv(path, converters={"return": float}).sort_values("return")
    frame.to_csv(
        path, sep=";", decimal=",", index=False, encoding="utf-8-sig", lineterminator="\r\n"
    )
    assert_same_returns(load_results(tmp_path), results)
    frame[1:].to_csv(path)
    with pytest.raises(InputError, match=r"episodes\.csv: episode \d+ .* is missing"):
        load_results(tmp_path)


def test_a_newer_format_is_refused(tmp_path):
    shutil.copytree(FIXTURES / "run-v1", tmp_path, dirs_exist_ok=True)
    (tmp_path / "run.json").write_text(
        (tmp_path / "run.json").read_text().replace('"version": 1', '"version": 4')
    )
    with pytest.raises(InputError, match="newer"):
        load_results(tmp_path)


def test_an_interrupted_run_resumes_without_repeating_finished_tasks(tmp_path, monkeypatch):
    monkeypatch.setenv("RESETS", "0")
    agent = Interrupted()
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, {"mine": agent})
    with pytest.raises(InputError, match="has not finished"):
        load_results(tmp_path)
    next((tmp_path / "units").glob("*-0-0.npz")).write_bytes(b"PK\x03\x04 cut short")
    with pytest.warns(InputNotice, match="reused from .*: 35 of the 120 episodes of 'mine'"):
        results = run(tmp_path, {"mine": agent}, reuse=True)
    assert int(os.environ["RESETS"]) == 70 + 25 + 60
    run(tmp_path, {"mine": agent}, reuse=True)
    assert int(os.environ["RESETS"]) == 70 + 25 + 60
    assert_same_returns(results, evaluate({"mine": FirstLegal()}, INSTANCES, 60))


@pytest.mark.parametrize(
    ("changes", "difference"),
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"episodes": 61}, "episodes"),
        (
            {"agents": {"random": make_agent("random"), "scg": make_agent("scg", step=0.5)}},
            "scg.options.step",
        ),
        ({"instances": {**INSTANCES, "two": random_instance("linear", 2)}}, "instances.1.checksum"),
    ],
)
def test_other_settings_are_refused_and_nothing_is_touched(tmp_path, changes, difference):
    run(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=difference):
        run(tmp_path, **changes)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert_same_returns(run(tmp_path, overwrite=True, **changes), load_results(tmp_path))


def test_a_users_own_file_is_not_overwritten(tmp_path):
    (tmp_path / "episodes.csv").write_text("mine")
    with pytest.raises(InputError, match="already holds episodes"):
        run(tmp_path)
    (tmp_path / "units").mkdir()
    (tmp_path / "units" / "mine.npz").write_text("mine")
    run(tmp_path, overwrite=True)
    assert [path.name for path in (tmp_path / "units").iterdir()] == ["mine.npz"]


NOTEBOOK = """
import numpy as np, torch
OFFSET = 0
def helper(): return OFFSET + 0
class Mine:
    bias = 0
    def __init__(self):
        self._private = 0
        self.table = dict.fromkeys(range(500), 0)
        self.rule = lambda: 0
        self.names = {"a", "b", "c0"}
        self.array = np.full(3, 0)
        self.layer = torch.nn.Linear(1, 1, bias=False)
        torch.nn.init.constant_(self.layer.weight, 0)
    def reset(self, instance, rng): self.plan = instance
    def act(self, observation): return helper() + 0
"""


@pytest.mark.parametrize("place", [match.start() for match in re.finditer(r"(?<!\d)0", NOTEBOOK)])
def test_any_change_to_an_agents_code_or_data_is_noticed(tmp_path, place):
    def defined(source):
        names = {"__name__": "__main__"}
        exec(source, names)
        return {"mine": names["Mine"]()}

    run(tmp_path, defined(NOTEBOOK), episodes=1)
    run(tmp_path, defined("# a comment\n" + NOTEBOOK), episodes=1)
    with pytest.raises(InputError, match=r"agents\.mine\.code_and_data"):
        run(tmp_path, defined(f"{NOTEBOOK[:place]}1{NOTEBOOK[place + 1 :]}"), episodes=1)


def test_a_change_below_the_checksums_precision_is_noticed(tmp_path):
    first, second = (Instance([[1]], [[1]], 1, Linear([[value]])) for value in (2**30, 2**30 + 1))
    run(tmp_path, instances=first)
    with pytest.raises(InputError, match="digest"):
        run(tmp_path, instances=second)


def test_a_failed_agent_can_be_repaired_in_the_same_folder(tmp_path):
    class Broken(FirstLegal):
        def act(self, observation):
            if self.instance is INSTANCES["two"]:
                raise RuntimeError("oops")
            return 5

        def reset(self, instance, rng):
            self.instance = instance

    with pytest.raises(AgentError):
        run(tmp_path, {"mine": Broken(), "random": make_agent("random")})
    kept = load_results(tmp_path)
    assert (kept.agents, kept.failures[0].error) == (["random"], "RuntimeError: oops")
    repaired = run(tmp_path, {"mine": FirstLegal(), "random": make_agent("random")})
    assert_same_returns(
        repaired, evaluate({"mine": FirstLegal(), "random": make_agent("random")}, INSTANCES, 60)
    )
    assert (
        repaired.summary()["agents"]["random"]["seconds_per_decision"]
        == kept.summary()["agents"]["random"]["seconds_per_decision"]
    )


def test_no_name_becomes_a_formula(tmp_path):
    names = [*AWKWARD_NAMES, "+1", "-1", "@x", " =1", "a;=1", "a\n=1"]
    run(tmp_path, dict.fromkeys(names, FirstLegal()), dict.fromkeys(names, INSTANCES["one"]), 1)
    frame = pd.read_csv(tmp_path / "episodes.csv")
    assert not any(
        name.lstrip().startswith(tuple("=+-@")) for name in [*frame["agent"], *frame["instance"]]
    )
    assert "'=1+1" in set(frame["agent"])
    assert load_results(tmp_path).agents == load_results(tmp_path).instance_names == names


def test_a_finished_folder_takes_further_agents_and_keeps_its_own(tmp_path):
    first = run(tmp_path, {"mine": FirstLegal(), "random": make_agent("random")}, ceilings=True)
    with pytest.warns(InputNotice, match="reused .*episodes of 'mine'"):
        added = run(tmp_path, ["scg"])
    for results in (added, load_results(tmp_path)):
        assert_same_returns(
            results,
            run(None, {"mine": FirstLegal(), **{n: make_agent(n) for n in ("random", "scg")}}),
        )
        assert results.ceilings == first.ceilings
        assert results.records["mine"].details == first.records["mine"].details


def test_adding_an_agent_keeps_an_earlier_failure_on_record(tmp_path):
    class Broken(FirstLegal):
        def act(self, observation):
            raise RuntimeError("oops")

    with pytest.raises(AgentError):
        run(tmp_path, {"a": FirstLegal(), "broken": Broken()})
    assert (
        run(tmp_path, ["random"]).failures[0].agent
        == load_results(tmp_path).failures[0].agent
        == "broken"
    )


@pytest.mark.parametrize("renames", range(4))
def test_an_interrupt_while_an_agent_is_added_loses_nothing(tmp_path, monkeypatch, renames):
    first = run(tmp_path, {"mine": FirstLegal()})
    replace = os.replace
    count = itertools.count()

    def interrupted(source, target):
        if "units" not in Path(target).parts and next(count) == renames:
            raise KeyboardInterrupt
        replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "replace", interrupted)
        run(tmp_path, ["random"])
    np.testing.assert_array_equal(load_results(tmp_path).returns["mine"], first.returns["mine"])
    assert (
        sorted(run(tmp_path, ["random"]).agents)
        == sorted(load_results(tmp_path).agents)
        == ["mine", "random"]
    )


def test_a_further_column_is_stored_and_read_back(tmp_path, monkeypatch):
    def play_and_measure_more(*arguments):
        played = play(*arguments)
        played.columns["doubled"] = 2 * played.columns["return"]
        return played

    monkeypatch.setattr("cssmp_agents.evaluation.run.play", play_and_measure_more)
    results = run(tmp_path, ["random"])
    stored = load_results(tmp_path).column("doubled")["random"]
    np.testing.assert_array_equal(stored, 2 * results.returns["random"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"exact": true', '"exact": 1', r"outcome\.ceilings\[0\]\.exact: input should be"),
        ('"chance"', '"luck"', r"outcome\.agents\[0\]\.unseen\[0\]\[0\]: .*'luck'"),
    ],
)
def test_a_damaged_entry_is_refused_with_its_place(tmp_path, old, new, message):
    shutil.copytree(FIXTURES / "run-v2", tmp_path, dirs_exist_ok=True)
    path = tmp_path / "run.json"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_results(tmp_path)
