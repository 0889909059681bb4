"""A folder's episodes are never shown as those of code that has changed since."""

import json
import os
import shutil
import sys
from importlib import metadata
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

from cssmp_agents import PolicyAgent, evaluate, load_results, record_curve, train
from cssmp_agents.evaluation.store.folders import LOCK, locked
from cssmp_agents.learned import SB3VecEnv
from cssmp_env import InputError, InputNotice, Instance
from cssmp_env.wrappers import FlatObservation
from support import FirstLegal, assert_same_returns, case, case_path

AGENT = """
import reuse_helper
class Mine:
    def reset(self, instance, rng): pass
    def act(self, observation): return reuse_helper.choice()
"""


@pytest.mark.filterwarnings("always::cssmp_env.InputNotice")
def test_an_edit_to_a_helper_module_shows_and_what_is_reused_is_said(cli, tmp_path, monkeypatch):
    def bench(choice, *flags):
        (tmp_path / "reuse_helper.py").write_text(
            f"import functools\n@functools.cache\ndef choice(): return {choice}\n"
        )
        for name in ("reuse_helper", "reuse_agent"):
            sys.modules.pop(name, None)
        agents = "reuse_agent:Mine,scg"
        _, out, err = cli(
            "bench", case_path("ratio-trap"), "--agents", agents, "--out", "run", "--json", *flags
        )
        return json.loads(out)["agents"]["reuse_agent:Mine"]["mean"], err

    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "reuse_agent.py").write_text(AGENT)
    assert bench(0)[0] == 2
    mean, err = bench(1)
    assert mean == load_results("run").mean("reuse_agent:Mine").mean == 100
    assert "reused from run: 100 of the 100 episodes of 'scg'; 1 ceiling" in err
    assert "playing 'reuse_agent:Mine' again" in err
    mean, err = bench(0, "--reuse")
    assert (mean, "100 of the 100 episodes of 'reuse_agent:Mine'" in err) == (100, True)


class Outside(FirstLegal):
    """Depends on something that no digest can see."""

    def act(self, observation):
        os.environ["LEFT"] = str(int(os.environ["LEFT"]) - 1)
        if os.environ["LEFT"] == "0":
            raise KeyboardInterrupt
        return int(os.environ["ITEM"])


def test_an_interrupted_run_is_not_mixed_with_a_changed_agent_nor_a_finished_one_lost(
    tmp_path, monkeypatch
):
    def run(item, left):
        monkeypatch.setenv("ITEM", item)
        monkeypatch.setenv("LEFT", left)
        return evaluate({"mine": Outside()}, case("ratio-trap"), out=tmp_path)

    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            run("0", "60")
        results = run("1", "-1")
        assert set(results.returns["mine"][0]) == {100}
    with pytest.raises(KeyboardInterrupt):
        run("0", "60")
    assert_same_returns(load_results(tmp_path), results)


def test_nothing_played_on_a_users_objective_is_reused(tmp_path):
    instance = Instance([[1]], [[1]], 1, lambda states: float(states[0]))
    evaluate(["random"], instance, out=tmp_path)
    with pytest.warns(InputNotice, match="playing 'random' again"):
        evaluate(["random"], instance, out=tmp_path)


def test_results_of_other_cssmp_code_are_played_again(tmp_path):
    evaluate(["random"], case("linear-a"), out=tmp_path)
    (tmp_path / "run.json").write_text(
        (tmp_path / "run.json").read_text().replace('source": "', 'source": "old')
    )
    with pytest.warns(InputNotice, match="playing 'random' again"):
        evaluate(["random"], case("linear-a"), out=tmp_path)
    with pytest.warns(InputNotice, match="reused"):
        evaluate(["random"], case("linear-a"), out=tmp_path)


def test_a_task_from_other_settings_is_never_used(tmp_path, monkeypatch):
    monkeypatch.setenv("ITEM", "0")
    for seed in (0, 1):
        monkeypatch.setenv("LEFT", "90")
        with pytest.raises(KeyboardInterrupt):
            evaluate({"mine": Outside()}, case("linear-a"), seed=seed, out=tmp_path / str(seed))
    shutil.copytree(tmp_path / "1" / "units", tmp_path / "0" / "units", dirs_exist_ok=True)
    resumed = evaluate({"mine": Outside()}, case("linear-a"), out=tmp_path / "0", reuse=True)
    assert_same_returns(resumed, evaluate({"mine": Outside()}, case("linear-a")))


def test_every_writer_respects_the_lock(cli, tmp_path):
    with locked(tmp_path / "busy"):
        for command in (["reproduce", "--out", "busy"], ["report", "busy"]):
            assert "busy is in use by another run" in cli(*command)[2]
        with pytest.raises(InputError, match="in use"):
            train("busy", instance=case("linear-a"), steps=1)
    assert {path.name for path in tmp_path.rglob("*")} <= {"busy", LOCK}


def test_the_locks_file_is_deleted_by_filelock_alone(tmp_path, monkeypatch):
    deleted = []
    unlink = Path.unlink

    def watched_unlink(path, **options):
        if "lock" in path.name:
            deleted.append(sys._getframe(1).f_globals["__name__"].partition(".")[0])
        unlink(path, **options)

    monkeypatch.setattr(Path, "unlink", watched_unlink)
    evaluate("random", case("linear-a"), 2, out=tmp_path)
    record_curve(tmp_path, "random", case("linear-a"), 0)
    assert set(deleted) <= {"filelock"}


def first_or_last(observation, mask):
    legal = np.flatnonzero(mask[:-1])
    return legal[0] if observation["budget_left"][0] >= 0 else legal[-1]


def policy_seeing_budget_times(factor, steps_before=0):
    def scaled(observation):
        return observation | {"budget_left": factor * observation["budget_left"]}

    env = gym.make("CSSMP-v0", instance=case("linear-a"))
    env = gym.wrappers.TransformObservation(env, scaled, None)
    for _ in range(steps_before):
        env.reset()
    return {"mine": PolicyAgent(first_or_last, env)}


def test_a_policy_under_other_wrappers_never_gets_the_stored_score(tmp_path):
    options = {"instances": case("linear-a"), "out": tmp_path, "reuse": True}
    evaluate(policy_seeing_budget_times(1), **options)
    with pytest.warns(InputNotice, match="reused"):
        evaluate(policy_seeing_budget_times(1, steps_before=2), **options)
    with pytest.raises(InputError, match="other settings"):
        evaluate(policy_seeing_budget_times(-1), **options)


@pytest.mark.parametrize(
    "change",
    [{"activation": torch.nn.Tanh}, {"activation": lambda: torch.nn.LeakyReLU(0.5)}, {"clip": 1}],
)
def test_nor_do_equal_weights_that_are_put_to_another_use(tmp_path, change):
    def model(activation=torch.nn.LeakyReLU, clip=10):
        env = SB3VecEnv(1, instance=case("linear-a"), wrapper=FlatObservation)
        options = {"policy_kwargs": {"activation_fn": activation}, "seed": 0}
        return {"mine": MaskablePPO("MlpPolicy", VecNormalize(env, clip_obs=clip), **options)}

    evaluate(model(), case("linear-a"), out=tmp_path)
    with pytest.warns(InputNotice, match="reused"):
        evaluate(model(), case("linear-a"), out=tmp_path, reuse=True)
    with pytest.raises(InputError, match="set_up"):
        evaluate(model(**change), case("linear-a"), out=tmp_path, reuse=True)


def test_a_run_of_0_1_0_takes_further_agents_and_its_policies_play_again(tmp_path):
    first = evaluate(
        {"scg": "scg", **policy_seeing_budget_times(1)}, case("linear-a"), out=tmp_path
    )
    stored = json.loads((tmp_path / "run.json").read_text())
    stored["versions"] |= {"cssmp": "0.1.0", "cssmp source": "old"}
    del stored["settings"]["agents"]["mine"]["options"]["set_up"]
    (tmp_path / "run.json").write_text(json.dumps(stored))

    evaluate("random", case("linear-a"), out=tmp_path)
    with pytest.warns(InputNotice, match="playing 'mine' again"):
        evaluate(policy_seeing_budget_times(-1), case("linear-a"), out=tmp_path, reuse=True)
    results = load_results(tmp_path)
    assert sorted(results.agents) == ["mine", "random", "scg"]
    assert results.mean("scg") == first.mean("scg")
    assert results.mean("mine") != first.mean("mine")
    assert results.versions["cssmp"] == f"0.1.0 and {metadata.version('cssmp')}"


def test_scores_of_a_cssmp_that_was_edited_while_it_ran_are_not_reused(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr("cssmp_env._IMPORTED_AT", 0.0)  # before every file's last change
        evaluate("random", case("linear-a"), out=tmp_path)
    with pytest.warns(InputNotice, match="playing 'random' again"):
        evaluate("random", case("linear-a"), out=tmp_path)
