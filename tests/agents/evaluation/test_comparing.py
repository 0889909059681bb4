import json
import runpy

import numpy as np
import pytest
from scipy import stats

from cssmp_agents import compare, evaluate, make_agent
from cssmp_agents.evaluation.statistics import improvement, interquartile_mean
from cssmp_env import InputError, InputNotice
from support import ROOT, FirstLegal, assert_same_returns, case_path, random_instance

INSTANCES = [random_instance("linear", seed) for seed in range(6)]
OTHERS = [random_instance("coverage", seed) for seed in range(4)]
RULES = ("greedy-slack", "greedy-probe")


def run(agents, instances=INSTANCES, **options):
    return evaluate(agents, instances, **{"episodes": 20} | options)


def seeds(count=3):
    return {f"seed-{seed}": make_agent("greedy-gain", exponent=3.0 * seed) for seed in range(count)}


def test_runs_on_the_same_episodes_are_joined_and_others_set_side_by_side(tmp_path):
    run(["random", "scg"], out=tmp_path / "a")
    comparison = compare(tmp_path / "a", run(["scg", "cg"], ceilings=True), run(["cg"], OTHERS))
    joined, beside = comparison.results.values()
    assert_same_returns(joined, run(["random", "scg", "cg"]))
    assert (len(joined.ceilings), beside.agents) == (6, ["cg"])
    assert "lacks the rules" in repr(comparison)


def test_different_agents_of_one_name_stay_apart():
    (joined,) = compare(run({"a": FirstLegal()}), run({"a": make_agent("random")})).results.values()
    assert joined.agents == ["a (run 1)", "a (run 2)"]
    runs = [
        run({"a": agent}, instances)
        for agent in (FirstLegal(), make_agent("random"))
        for instances in (INSTANCES, OTHERS)
    ]
    assert [one.agents for one in compare(*runs).results.values()] == [joined.agents] * 2


@pytest.mark.parametrize(
    ("changes", "message"), [({"seed": 3}, "seeds are 0 and 3"), ({"episodes": 5}, "20 and 5")]
)
def test_runs_on_other_episodes_are_not_joined(changes, message):
    with pytest.raises(InputError, match=message):
        compare(run(["random"]), run(["scg"], **changes))


def test_a_group_is_the_mean_of_its_seeds_with_a_wider_interval():
    results = run(
        seeds() | {"seed-2": make_agent("crs"), "rule": make_agent("greedy-tuned")}, ceilings=True
    )
    with pytest.warns(InputNotice, match="look like seeds of one method"):
        compare(results)
    (grouped,) = compare(results, groups={"mine": "seed-*"}).results.values()
    gaps = np.array([results.returns[name] - results.returns["rule"] for name in seeds()]).mean(
        axis=2
    )
    gap = grouped.difference("mine", "rule")
    fixed = stats.ttest_1samp(gaps.mean(axis=0), 0).confidence_interval()
    assert (grouped.agents, gap.mean) == (["mine", "rule"], pytest.approx(gaps.mean()))
    assert gap.low < fixed.low - 1e-9 and gap.high > fixed.high
    assert "mine (3 seeds)" in repr(grouped)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"a": "sead*"}, "matches none of"),
        ({"a": "seed-*", "b": "*1"}, "in two groups"),
        ({"seed-0": "*1"}, "name of"),
    ],
)
def test_faulty_groups(groups, message):
    with pytest.raises(InputError, match=message):
        compare(run(seeds()), groups=groups)


def test_intervals_cover_seeds_and_instances_in_simulation(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    ignoring_seeds, *ours = runpy.run_path(str(ROOT / "benchmarks" / "seed_coverage.py"))[
        "coverage"
    ]("large", 3, 200)
    assert ignoring_seeds < 0.5 and min(ours) > 0.88 and max(ours) < 1


def test_the_overall_figures_are_a_trimmed_mean_and_mann_whitneys_share():
    rng = np.random.default_rng(0)
    ours, theirs = (rng.integers(0, 9, (2, count, 6)) * 1.0 for count in (4, 3))
    mine = list(ours)
    other = list(theirs)
    assert interquartile_mean(mine).mean == pytest.approx(stats.trim_mean(ours, 0.25, axis=None))
    assert improvement(mine, other).mean == pytest.approx(
        stats.mannwhitneyu(ours, theirs, axis=1)[0].mean() / 12
    )
    longer = [np.tile(ours[0], 5), mine[1]]
    assert interquartile_mean(longer).mean == pytest.approx(interquartile_mean(mine).mean)


def test_the_score_is_the_lead_over_the_best_simple_rule():
    results = run([*RULES, "random", "optimal"], OTHERS)
    comparison = compare(results)
    rule = results.returns[next(name for name in results.ranking() if name in RULES)]
    leads = (results.returns["random"] - rule).mean(axis=1) / rule.mean()
    assert comparison.score("random").mean == pytest.approx(stats.trim_mean(leads, 0.25))
    assert comparison.improvement("random").mean == (leads > 0).mean()
    assert (
        comparison.improvement("optimal", "random").mean
        == 1 - comparison.improvement("random", "optimal").mean
    )


def test_from_training_seeds_to_a_table_on_the_command_line(cli, tmp_path):
    file = case_path("linear-a")
    status, out, err = cli(
        "train", file, "--seed", "0-1", "--seed", "5", "--steps", "1", "--out", "m"
    )
    assert (status, out.count("kept the model"), "--group 'm=m/seed-*'" in err) == (0, 3, True)
    status, out, _ = cli(
        "bench", file, "--agents", "m", "--group", "m=m/seed-*", "--json", "--out", "a"
    )
    assert json.loads(out)["agents"]["m"]["seeds"] == ["m/seed-0", "m/seed-1", "m/seed-5"]
    assert cli("bench", file, "--agents", "scg", "--out", "b")[0] == 0
    status, out, _ = cli("report", "a", "b", "--group", "mine=*seed*", "--format", "latex")
    assert (status, "mine (3 seeds) &" in out, "\nscg &" in out) == (0, True, True)
    assert cli("report", "a", "b")[0] == cli("report", "b", "a")[0] == 0
    (tmp_path / "runs" / "report" / "report.html").write_text("my own page")
    assert cli("report", "a", "b")[0] == 2
    for wrong in (
        ("train", "--seed", "1,1"),
        ("train", "--seed", "4-2"),
        ("bench", "--group", "x"),
        ("report", "a", "--format", "doc"),
    ):
        assert cli(*wrong)[0] == 2


def test_a_table_without_the_column_of_illegal_picks_marks_their_row():
    class Stubborn(FirstLegal):
        def act(self, observation):
            return 0

    with pytest.warns(InputNotice, match="'a' ended 100% of its episodes with an illegal pick"):
        assert (
            "\na (illegal picks) &"
            in compare(run({"a": Stubborn()}, random_instance("linear", 0, budget=99))).to_latex()
        )
