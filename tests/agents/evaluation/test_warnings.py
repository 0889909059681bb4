"""A warning about a score travels with it, into every stored run and report."""

import csv
import html
import io
import json
import pickle
import re
import shutil

import gymnasium as gym
import matplotlib as mpl
import numpy as np
import pytest
from markdown_it import MarkdownIt
from stable_baselines3 import PPO

from cssmp_agents import AgentError, compare, evaluate, load_results, make_agent
from cssmp_agents.evaluation.records import UNRECORDED_REPLAY
from cssmp_agents.evaluation.reports import page
from cssmp_agents.learned import SB3Agent
from cssmp_env import InputError, InputNotice, Instance, Linear
from cssmp_env.imported import Cases
from support import FIXTURES, FirstLegal, case, case_path, random_instance

pytestmark = pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")

INSTANCE = Instance([[0.5, 0.5], [0.9, 0.1]], [[1, 1], [1, 1]], 1, Linear([[0, 4], [0, 10]]))
CASES = np.array([[1, 2], [2, 0], [2, 1], [0, 2]])
GAPS = "2 of the 8 replayed states were not recorded"
PAST_CASES = np.array([[1, 2], [2, 1]])
FROM_CASES = Instance(
    [[[0.9, 0.1], [0.1, 0.9]], [[0.1, 0.9], [0.9, 0.1]]],
    INSTANCE.costs,
    1,
    INSTANCE.objective,
    scenario_weights=[0.5, 0.5],
    cases=Cases(PAST_CASES, [1, 1]),
)
NO_GUARANTEE = "the paper's proof does not cover"


def every_report(comparison, folder):
    """Each format's text, as its reader sees it."""
    return {
        "text": comparison.to_text(),
        "markdown": html.unescape(MarkdownIt().render(comparison.to_markdown())),
        "latex": comparison.to_latex().partition(r"\bottomrule")[2],
        "csv": next(csv.DictReader(io.StringIO(comparison.to_csv())))["warnings"],
        "dataframe": comparison.to_dataframe()["warnings"][0],
        "json": json.dumps(comparison.summary()),
        "html": html.unescape(page.write_report(folder, comparison).read_text("utf-8")),
    }


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(page, "run_plots", lambda results: [])


@pytest.mark.usefixtures("no_plots")
@pytest.mark.parametrize("beside_another", [False, True])
@pytest.mark.parametrize(
    ("instance", "options", "words"),
    [
        (INSTANCE, {"replay": CASES}, GAPS),
        (FROM_CASES, {"replay": PAST_CASES}, "the scores flatter"),
        (FROM_CASES, {"episodes": 4}, "are heuristics with no guarantee"),
    ],
)
def test_a_warning_is_in_every_report(tmp_path, instance, options, words, beside_another):
    with pytest.warns(InputNotice) as notices:
        results = evaluate(["scg"], instance, out=tmp_path / "run", **options)
    assert sum(words in str(notice.message) for notice in notices) == 1
    assert words in repr(results)
    assert load_results(tmp_path / "run").warnings() == results.warnings()

    others = [evaluate(["scg"], random_instance("linear", 0), 2)] if beside_another else []
    for kind, text in every_report(compare(tmp_path / "run", *others), tmp_path).items():
        assert words in text, kind


@pytest.mark.usefixtures("no_plots")
def test_so_are_a_failure_and_seeds_that_were_not_grouped(tmp_path):
    class Broken(FirstLegal):
        def act(self, observation):
            raise RuntimeError("oops")

    with pytest.raises(AgentError) as raised:
        evaluate({"seed-1": FirstLegal(), "seed-2": FirstLegal(), "a": Broken()}, INSTANCE, 2)
    for kind, text in every_report(compare(raised.value.results), tmp_path).items():
        assert "RuntimeError: oops" in text, kind
        assert "look like seeds of one method" in text, kind


def test_the_files_of_the_plots_carry_the_warnings(tmp_path, monkeypatch):
    texts = {"png": [], "pdf": []}

    def as_text(figure, kind):
        if kind in texts:
            with mpl.rc_context({"svg.fonttype": "none"}):
                drawing = io.StringIO()
                figure.savefig(drawing, format="svg")
            texts[kind].append(drawing.getvalue())
        return b""

    monkeypatch.setattr(page, "as_bytes", as_text)
    page.write_report(tmp_path, compare(evaluate(["greedy-gain"], INSTANCE, replay=CASES)))
    assert [GAPS in text for text in texts["png"] + texts["pdf"]] == [True] * 8


def test_warnings_stay_when_a_run_is_resumed_extended_joined_and_grouped(tmp_path):
    def count(results, words):
        return sum(words in warning for warning in results.warnings())

    cases = np.array([[1, 2], [2, 0], [2, 1], [0, 2]])
    for agents in (["scg"], ["scg"], ["random"]):
        results = evaluate(agents, FROM_CASES, replay=cases, out=tmp_path)
        for copy in (results, load_results(tmp_path), pickle.loads(pickle.dumps(results))):
            assert count(copy, GAPS) == 1
            assert count(copy, f"for 'scg', {NO_GUARANTEE}") == 1

    another = evaluate(["cg"], FROM_CASES, replay=cases)
    (joined,) = compare(tmp_path, another, groups={"paper": "*cg"}).results.values()
    assert count(joined, GAPS) == 1
    assert count(joined, f"for 'paper', {NO_GUARANTEE}") == 1


def test_a_caveat_stays_when_its_run_is_joined_to_one_from_before_caveats():
    earlier = evaluate(["scg"], FROM_CASES, 2)
    earlier.records["scg"].caveats = []
    assert NO_GUARANTEE in repr(compare(earlier, evaluate(["scg"], FROM_CASES, 2)))
    assert NO_GUARANTEE not in repr(earlier)


def test_the_json_of_bench_points_out_seeds(cli):
    agents = "scg:seed=1,scg:seed=2"
    _, out, _ = cli("bench", case_path("linear-a"), "--agents", agents, "--no-ceiling", "--json")
    assert "look like seeds of one method" in json.loads(out)["warnings"][-1]


def test_one_agents_caveat_does_not_hide_anothers():
    class Doubtful(type(make_agent("random"))):
        def caveat(self, instance):
            return "its score means little"

    with pytest.warns(InputNotice, match="its score means little"):
        results = evaluate({"scg": make_agent("scg"), "mine": Doubtful()}, FROM_CASES, 2)
    assert "for 'mine', its score means little" in results.warnings()


def test_a_stored_version_3_run_opens_whole():
    results = load_results(FIXTURES / "run-v3")
    assert results.returns["greedy-slack"].shape == (1, 4)
    assert GAPS in results.warnings()[0]
    assert results.warnings()[1].startswith(f"for 'scg', {NO_GUARANTEE}")
    assert results.records["greedy-slack"].traits.simple_rule == "slack"


def test_a_replay_from_before_warnings_were_stored_says_so_until_it_is_repeated(tmp_path):
    folder = shutil.copytree(FIXTURES / "run-v2-replay", tmp_path / "run")
    assert load_results(folder).caveats == [UNRECORDED_REPLAY]
    evaluate(["greedy-gain"], INSTANCE, replay=CASES, out=folder, reuse=True)
    (caveat,) = load_results(folder).caveats
    assert GAPS in caveat


def test_pickled_results_from_before_warnings_were_stored_load():
    replayed, lottery = pickle.loads((FIXTURES / "released" / "results.pickle").read_bytes())
    assert replayed.caveats == [UNRECORDED_REPLAY]
    assert compare(replayed).summary()["simple_rules"] == {"0": "greedy-probe"}
    assert "'risky' may really be ahead of 'safe'" in repr(lottery)
    assert "risky (2 seeds)" in repr(lottery)


@pytest.mark.parametrize("reuse", [False, True])
def test_the_advice_to_mask_a_model_works_in_the_same_folder(tmp_path, reuse):
    instance = random_instance("linear", 0, budget=99)
    model = PPO("MultiInputPolicy", gym.make("CSSMP-v0", instance=instance), seed=0)

    def run(**options):
        agents = {"model": SB3Agent(model, **options), "rule": make_agent("greedy-gain")}
        evaluate(agents, instance, 10, out=tmp_path, reuse=reuse)
        return load_results(tmp_path)

    assert "use --mask" in " ".join(run().warnings())
    with pytest.warns(InputNotice, match="playing 'model' again, with another setting of the mask"):
        masked = run(mask=True)
    assert not masked.illegal["model"].any()
    assert "model (masked)" in repr(masked)
    assert run().illegal["model"].any()
    with pytest.raises(InputError, match="deterministic"):
        run(mask=True, deterministic=False)


@pytest.mark.parametrize(("marks", "left_out"), [({}, "1 case"), ({"": "1"}, "2 cases")])
def test_cases_left_out_of_a_replay_are_counted_in_the_stored_run(tmp_path, marks, left_out):
    header = ",".join(map(INSTANCE.item_name, range(2)))
    (tmp_path / "new.csv").write_text(f"{header}\n2,1\n,\n1,2\nNA,NA\n")
    evaluate(
        ["greedy-gain"], INSTANCE, replay=tmp_path / "new.csv", marks=marks, out=tmp_path / "r"
    )
    assert f"{left_out} with no recorded state" in " ".join(load_results(tmp_path / "r").warnings())


class KnowsThreeEntries(FirstLegal):
    def act(self, observation):
        _, _, mask = observation.values()
        return int(mask.argmax())


def test_a_second_try_without_the_features_is_told_and_stays_with_the_scores(tmp_path):
    words = "for 'mine', some episodes were played again without item_features.*ValueError"
    for reuse in (False, True):
        with pytest.warns(InputNotice, match=words):
            evaluate({"mine": KnowsThreeEntries()}, case("linear-a"), out=tmp_path, reuse=reuse)
        assert re.search(words, repr(load_results(tmp_path)))
    with pytest.warns(InputNotice, match=words):  # its row is in the table, though it does not play
        evaluate("random", case("linear-a"), out=tmp_path)
