"""Adjusted returns and regret, as a user meets them."""

import json
import pickle
import shutil

import numpy as np
import pytest

from cssmp_agents import compare, evaluate, load_results, make_agent
from cssmp_agents.evaluation import run as playing_run
from cssmp_agents.evaluation.store.baselines import baselines_for, save_baselines
from cssmp_agents.evaluation.store.resuming import StoredRun
from cssmp_env import SUITES, InputError, Instance, Linear, save_instance
from cssmp_env.errors import InputNotice
from general import Truth, general_instance
from support import FIXTURES, FirstLegal

ADJUSTED_NOTE = "Returns are adjusted"
AGENTS = ["greedy-gain", "random"]
SOLVED = SUITES["prospects-small"].instances("train")["frontier, forfeit#0"]
UNSOLVED = next(iter(SUITES["knapsack"].instances("train").values()))
BOTH = {"solved": SOLVED, "unsolved": UNSOLVED}
OVERRUN = SUITES["overrun"].instances()
# The best play is to drill, and then to sell, which fits only if the drilling was quick.
WELL = Instance(
    [[0.5, 0.5], [1, 0], [1, 0]],
    [[1, 2], [1, 1], [2, 2]],
    2,
    Linear([[4, 4], [2, 2], [3, 3]]),
    names=["<b>drill</b>", "sell", "farm"],
    state_names=[("quick", "slow"), ("sold", "-"), ("done", "-")],
)


class Scripted:
    def __init__(self, *actions):
        self.actions = actions

    def reset(self, instance, rng): ...

    def act(self, observation):
        return self.actions[np.count_nonzero(observation["states"])]


def assert_same_adjustment(results, expected):
    for agent in expected.agents:
        np.testing.assert_array_equal(
            results.adjusted().returns[agent], expected.adjusted().returns[agent]
        )
        assert results.records[agent].adjustment == expected.records[agent].adjustment
        assert results.records[agent].regrets == expected.records[agent].regrets


def test_adjusting_leaves_every_raw_figure_as_it_is():
    plain = evaluate(AGENTS, BOTH, 30, ceilings=True)
    results = evaluate(AGENTS, BOTH, 30, ceilings=True, adjust=True)
    adjusted = results.adjusted()
    assert results.ceilings == plain.ceilings
    for agent in AGENTS:
        assert results.mean(agent) == adjusted.raw().mean(agent) == plain.mean(agent)
        assert results.summary()["agents"][agent]["mean"] == plain.mean(agent).mean
        assert results.summary()["adjusted"]["agents"][agent]["mean"] == adjusted.mean(agent).mean
        assert adjusted.mean(agent) != plain.mean(agent)
    assert adjusted.adjusted().summary() == pickle.loads(pickle.dumps(adjusted)).summary()
    assert ADJUSTED_NOTE in repr(adjusted)
    assert ADJUSTED_NOTE not in repr(results)
    assert not {"adjusted", "adjusted_withheld", "regret"} & set(plain.summary())


def test_workers_blocks_and_storing_change_nothing(tmp_path):
    agents = {"mine": FirstLegal(), "random": make_agent("random")}
    expected = evaluate(agents, BOTH, 60, adjust=True)
    assert_same_adjustment(evaluate(agents, BOTH, 60, adjust=True, jobs=2, out=tmp_path), expected)
    assert_same_adjustment(load_results(tmp_path), expected)
    longer = evaluate(agents, BOTH, 300, adjust=True).adjusted()  # in tasks of another size
    for agent in agents:
        np.testing.assert_array_equal(
            longer.returns[agent][:, :60], expected.adjusted().returns[agent]
        )


def test_an_interrupted_run_resumes_to_the_same_values(tmp_path, monkeypatch):
    save = StoredRun.save
    saved = []

    def save_then_interrupt(store, task, result):
        save(store, task, result)
        saved.append(task)
        if len(saved) == 6:
            raise KeyboardInterrupt

    monkeypatch.setattr(StoredRun, "save", save_then_interrupt)
    with pytest.raises(KeyboardInterrupt):
        evaluate(AGENTS, BOTH, 50, adjust=True, out=tmp_path)
    with pytest.warns(InputNotice, match="reused"):
        resumed = evaluate(AGENTS, BOTH, 50, adjust=True, out=tmp_path)
    assert len(saved) == 8
    assert_same_adjustment(resumed, evaluate(AGENTS, BOTH, 50, adjust=True))


def test_an_adjusted_return_is_never_paired_with_a_raw_one(tmp_path):
    raw = evaluate(["random"], SOLVED, 30, out=tmp_path)
    mixed = evaluate(["greedy-gain"], SOLVED, 30, adjust=True, out=tmp_path)
    adjusted = evaluate(["greedy-gain"], SOLVED, 30, adjust=True).adjusted()
    (joined,) = compare(adjusted, raw).results.values()
    for results in (mixed.adjusted(), load_results(tmp_path).adjusted(), joined):
        assert not results.is_adjusted
        assert results.difference(*AGENTS) == mixed.difference(*AGENTS)
        assert "raw, since agent 'random' was played without adjusting" in repr(results)
    with pytest.warns(InputNotice, match="'random' again, since .* no adjusted returns"):
        assert evaluate(["random"], SOLVED, 30, adjust=True, out=tmp_path).adjusted().is_adjusted


def test_a_repetition_lends_its_adjusted_returns_to_a_join():
    adjusted = evaluate(AGENTS, SOLVED, 30, adjust=True).adjusted()
    (joined,) = compare(evaluate(AGENTS, SOLVED, 30), adjusted).results.values()
    assert joined.difference(*AGENTS) == adjusted.difference(*AGENTS)


def test_different_versions_of_the_guess_are_not_paired(monkeypatch):
    ours = evaluate(["random"], SOLVED, 30, adjust=True)
    monkeypatch.setattr(playing_run, "GUESS_VERSION", playing_run.GUESS_VERSION + 1)
    theirs = evaluate(["greedy-gain"], SOLVED, 30, adjust=True)
    assert "adjusted by different versions" in repr(compare(ours, theirs).adjusted())


def test_a_method_is_scored_by_its_seeds_adjusted_returns():
    agents = {"seed-0": make_agent("random"), "seed-1": FirstLegal()}
    results = evaluate(agents, SOLVED, 30, adjust=True).adjusted()
    (grouped,) = compare(results, groups={"mine": "seed-*"}).results.values()
    means = [results.mean(agent).mean for agent in agents]
    assert grouped.mean("mine").mean == pytest.approx(np.mean(means))
    assert grouped.regret("seed-1") == results.regret("seed-1")
    with pytest.raises(InputError, match="one of its seeds"):
        grouped.regret("mine")


def test_scores_stay_raw_under_replay_and_without_a_guess():
    replayed = evaluate(AGENTS, WELL, replay=[[1, 1, 1], [2, 1, 1]], adjust=True)
    slow = general_instance("function", 0, n=40, budget=60)
    unguessed = evaluate(AGENTS, slow, 3, adjust=True)
    for results, reason in ((replayed, "recorded cases need not"), (unguessed, "no good guess")):
        assert results.adjusted().mean("random")[0] == results.mean("random")[0]
        assert f"Returns are raw, since {reason}" in repr(results.adjusted())
    partly = evaluate(AGENTS, [slow, WELL], 3, adjust=True).adjusted()
    np.testing.assert_array_equal(partly.returns["random"][:1], unguessed.returns["random"])
    assert "They are raw on 1 of the 2 instances" in repr(partly)


def test_shipped_baselines_hold_adjusted_returns_or_else_all_are_raw(tmp_path):
    run = evaluate(["greedy-gain"], OVERRUN, ceilings=True, adjust=True)
    save_baselines(run.adjusted(), tmp_path)
    stored = baselines_for(run, tmp_path)
    assert stored.mean("greedy-gain") == run.mean("greedy-gain")
    assert_same_adjustment(stored, run)
    assert baselines_for(run, FIXTURES / "baseline-v2").adjusted().is_adjusted
    released = baselines_for(run, FIXTURES / "baseline-v1").adjusted()
    assert "raw, since the shipped baselines have no adjusted returns" in repr(released)


def test_an_unseen_prize_is_counted_and_raises_no_doubt():
    lottery = Instance(
        [[0.4975, 0.4975, 0.005], [1, 0, 0]],
        np.ones((2, 3)),
        1,
        Linear([[0.5, 1.5, 1000], [3, 3, 3]]),
    )
    raw = evaluate({"risky": Scripted(0), "safe": Scripted(1)}, lottery, 25, adjust=True)
    assert raw.doubts()
    assert raw.adjusted().warnings() == []
    assert raw.adjusted().difference("risky", "safe") == pytest.approx([5.995 - 3] * 3)


def test_equal_adjusted_returns_prove_nothing_while_a_situation_is_untried():
    rarely_quick = Instance([[0.001, 0.999], [1, 0], [1, 0]], WELL.costs, 2, WELL.objective)
    results = evaluate({"stops": Scripted(0, 3)}, rarely_quick, 25, adjust=True).adjusted()
    assert np.ptp(results.returns["stops"]) == 0
    assert np.isnan(results.mean("stops").low)


def test_each_kind_of_regret_has_its_step_and_its_situation():
    agents = {"stops": Scripted(0, 3), "illegal": Scripted(0, 2), "farms": Scripted(2)}
    results = evaluate(agents, {"well": WELL}, 40, adjust=True)
    quick = (results.spent["stops"] == 1).mean()
    for agent, kind in (("stops", "stopped early"), ("illegal", "illegal action")):
        regret = results.regret(agent)
        assert regret.by_step == pytest.approx([0, 2 * quick])
        assert regret.by_kind[kind] == regret.total == pytest.approx(5 * regret.share)
        (mistake,) = regret.mistakes
        assert (mistake.kind, mistake.picked, mistake.best) == (kind, None, "sell")
        assert (mistake.seen, mistake.frequency) == ({"<b>drill</b>": "quick"}, quick)
    (mistake,) = results.regret("farms", "well").mistakes
    assert (mistake.picked, mistake.best, mistake.regret) == ("farm", "<b>drill</b>", 2)
    assert "at the start, it picked farm; <b>drill</b> was best, by 2 (100%" in repr(results)


@pytest.mark.parametrize("is_knapsack", [False, True])
def test_regret_adds_up_to_the_optimum_less_the_adjusted_mean(is_knapsack):
    instance = general_instance("coverage-by-state", 2, n=5)
    if is_knapsack:
        values = Linear([[5], [4], [3], [7], [1]])
        instance = Instance(np.ones((5, 1)), [[4], [3], [2], [6], [2]], 9, values)
    results = evaluate(["random"], instance, 60, adjust=True)
    regret = results.regret("random")
    loss = Truth(instance).value() - results.adjusted().mean("random").mean
    assert loss > 0
    assert [regret.total, sum(regret.by_step), regret.by_kind["wrong item"]] == pytest.approx(
        [loss] * 3
    )


def test_regret_that_is_not_known_is_refused_with_the_reason():
    with pytest.raises(InputError, match="adjust=True"):
        evaluate(["random"], SOLVED, 2).regret("random")
    results = evaluate(["random"], BOTH, 2, adjust=True)
    assert results.regret("random").instances == ["solved"]
    with pytest.raises(InputError, match="quick to solve exactly"):
        results.regret("random", "unsolved")


def test_the_command_line_adjusts_unless_told_not_to(cli, tmp_path):
    save_instance(WELL, tmp_path / "well.json")
    command = ("bench", "well.json", "--agents", "random,optimal")
    table = cli(*command, "--out", "run")[1]
    assert ADJUSTED_NOTE in table and "100.0%" in table and "costliest situations" in table
    assert ADJUSTED_NOTE not in cli(*command, "--no-adjust")[1]

    summary = json.loads(cli(*command, "--json")[1])
    raw_summary = json.loads(cli(*command, "--json", "--no-adjust")[1])
    assert summary["agents"]["optimal"]["ci95"] == raw_summary["agents"]["optimal"]["ci95"]
    assert summary["adjusted"]["agents"]["optimal"]["ci95"] == [5, 5]

    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert ADJUSTED_NOTE in page and "&lt;b&gt;drill" in page and "<b>drill" not in page
    assert ADJUSTED_NOTE in cli("report", "run", "--format", "markdown")[1]
    assert ADJUSTED_NOTE not in cli("report", "run", "--format", "markdown", "--no-adjust")[1]
    old = cli("report", FIXTURES / "run-v2", "--format", "markdown")[1]
    assert "Returns are raw, since the run has no adjusted returns" in old


def test_a_stored_run_keeps_its_regret_and_must_keep_every_adjusted_return(tmp_path):
    folder = shutil.copytree(FIXTURES / "run-v3-adjusted", tmp_path / "run")
    results = load_results(folder)
    assert results.adjusted().mean("optimal") == (5, 5, 5)
    assert results.regret("random").mistakes[0].best == "<b>drill</b>"
    lines = (folder / "episodes.csv").read_text().splitlines()
    lines[1] = lines[1].rpartition(",")[0] + ","
    (folder / "episodes.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match="adjusted_return of agent_id 0 is missing"):
        load_results(folder)


@pytest.mark.parametrize(("factor", "extra", "copies"), [(100, 0, 1), (10**6, 1, 1), (10**6, 0, 8)])
def test_a_knapsacks_regret_does_not_depend_on_the_unit_of_its_costs(factor, extra, copies):
    def regret(factor, extra):
        costs = factor * np.array([[31], [30], [30], [9], [14]] * copies) * 1000
        costs[0] += extra  # which leaves no common unit, and the same sets fitting
        values = Linear([[40], [33], [32], [5], [11]] * copies)
        instance = Instance(np.ones(costs.shape), costs, factor * 60_000 * copies, values)
        results = evaluate({"mine": FirstLegal()}, instance, 2, adjust=True, ceilings=True)
        lost = results.ceilings[0].value - results.mean("mine").mean
        assert results.regret("mine").total == pytest.approx(lost)
        return lost

    assert regret(factor, extra) == regret(1, extra) > 0
