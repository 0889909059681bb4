"""A table says whose each agent is, and the report sets the user's apart, on paper too."""

import csv
import io
import re

import numpy as np
import pytest

from cssmp_agents import PolicyAgent, compare, evaluate, load_results, make_agent
from cssmp_agents.evaluation.reports.page import write_report
from cssmp_agents.evaluation.reports.plots import run_plots, score_plot
from cssmp_agents.learned import load_model
from cssmp_agents.relaxation import RelaxationAgent
from cssmp_env import SUITES, CSSMPEnv
from support import FIXTURES, FirstLegal, case

A4_TEXT_WIDTH = 703  # in CSS pixels, within the page's margins
LONG_NAME = "runs/a-very-long-name-of-an-experiment/with-another-folder/seed-0"


class Altered(RelaxationAgent):
    pass


def sources_in(text):
    rows = text.partition("\n\n")[0].splitlines()[2:]
    return dict(re.split(r"  +", row)[:2] for row in rows)


@pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")
def test_a_source_goes_by_what_an_agent_is_and_not_by_its_name(tmp_path):
    instance = case("linear-a")
    agents = {
        "paper": "scg",
        "crs": "crs",
        "seven": "greedy-ratio-of-means",
        "scg": FirstLegal(),
        "subclass": Altered(),
        "policy": PolicyAgent(lambda _, mask: mask.argmax(), CSSMPEnv(instance)),
        "trained": load_model(FIXTURES / "model-v1" / "item"),
        "shipped": "ppo",
        "other time": make_agent("scg", stopping_time=0.5),
        "tuned": "greedy-tuned",
    }
    results = evaluate(agents, instance, 5, out=tmp_path)
    expected = {"paper": "paper (scg)", "crs": "paper", "seven": "paper (greedy-ratio-of-means)"}
    expected |= dict.fromkeys(["scg", "subclass", "policy", "trained"], "yours")
    expected |= dict.fromkeys(["shipped", "other time", "tuned"], "cssmp")
    assert sources_in(repr(results)) == sources_in(repr(load_results(tmp_path))) == expected

    comparison = compare(results)
    rows = csv.DictReader(io.StringIO(comparison.to_csv()))
    assert {row["agent"]: row["source"] for row in rows} == expected
    assert "| policy | yours |" in comparison.to_markdown()
    assert "% Source, paper (scg): paper." in comparison.to_latex()


def test_the_shipped_baselines_have_six_of_the_papers_agents_and_none_of_the_users():
    agents = evaluate({}, "small", baselines=True).summary()["agents"]
    assert not any("own" in agent for agent in agents.values())
    of_paper = {name for name, agent in agents.items() if agent.get("paper") == name}
    assert of_paper == {"crs", "crs-cg", "scg", "cg", "greedy-mean-ratio", "greedy-ratio-of-means"}


def test_the_line_on_crs_is_true_of_every_suite_and_only_there_with_it():
    for suite in SUITES:
        results = evaluate({}, suite, baselines=True)
        assert results.summary()["agents"]["crs"]["budget_used"] < 0.5
        assert "under half of the budget" in repr(results)
    assert "half" not in repr(evaluate("random", case("linear-a"), 2))


@pytest.fixture(scope="module")
def comparison():
    agents = {LONG_NAME: FirstLegal()}
    runs = [evaluate(agents, suite, baselines=True) for suite in ("small", "pipeline")]
    return compare(*runs)


def test_the_users_agent_alone_is_bold_in_every_plot(comparison):
    plots = [*run_plots(comparison.results["small-v1"]), score_plot(comparison.summary())]
    for plot in plots:
        texts = plot.figure.findobj(lambda artist: hasattr(artist, "get_fontweight"))
        bold = [text.get_text() for text in texts if text.get_fontweight() == "bold"]
        assert [text[-6:] for text in bold] == ["seed-0"], plot.name


def test_on_a4_no_table_is_cut_and_each_marks_the_users_agent(comparison, browser, tmp_path):
    path = write_report(tmp_path, comparison)
    page = browser.new_page(viewport={"width": A4_TEXT_WIDTH, "height": 1000})
    page.goto(path.as_uri())
    page.emulate_media(media="print")
    page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
    edges = page.evaluate(
        "[...document.querySelectorAll('table')].map(one => one.getBoundingClientRect().right)"
    )
    assert len(edges) > 10
    assert np.max(edges) <= A4_TEXT_WIDTH
    own_cells = page.locator("td, th", has_text=LONG_NAME)
    assert own_cells.count() == page.locator("td.own, th.own", has_text=LONG_NAME).count() > 10
    breaks = page.evaluate(
        "[...document.querySelectorAll('figure')].map(one => getComputedStyle(one).breakInside)"
    )
    assert set(breaks) == {"avoid"}
    page.close()
