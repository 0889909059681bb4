import io
from html.parser import HTMLParser

import matplotlib as mpl
import numpy as np
import pytest

from cssmp_agents import compare, evaluate, make_agent
from cssmp_agents.evaluation.records import Record
from cssmp_agents.evaluation.reports.page import write_report
from cssmp_agents.evaluation.reports.plots import run_plots, score_plot
from cssmp_agents.evaluation.reproduction import CLAIMS, points_of, win_counts
from cssmp_agents.evaluation.results import Results
from cssmp_env import Instance, Linear
from support import AWKWARD_NAMES, FirstLegal, random_instance


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags = set()
        self.links = []
        self.texts = []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_the_report_is_self_contained_and_names_stay_text(tmp_path):
    instances = {name: random_instance("linear", seed) for seed, name in enumerate(AWKWARD_NAMES)}
    results = evaluate(dict.fromkeys(AWKWARD_NAMES, FirstLegal()), instances, 3, out=tmp_path)
    page = Page(write_report(tmp_path, compare(tmp_path)).read_text("utf-8"))
    assert not page.tags & {"b", "script"}
    assert len(page.links) == 5
    assert all(link.startswith("data:") for link in page.links)
    assert len(list((tmp_path / "plots").iterdir())) == 8
    shown = [name.replace("\x1b", r"\x1b") for name in AWKWARD_NAMES]
    assert set(shown) <= set(page.texts)
    assert all(name in repr(results) for name in shown)
    for plot in run_plots(results):
        with mpl.rc_context({"svg.fonttype": "none"}):
            drawing = io.StringIO()
            plot.figure.savefig(drawing, format="svg")
        assert set(shown) <= set(Page(drawing.getvalue()).texts), plot.name


def test_wins_are_counted_per_setting_against_the_better_rival():
    names = [f"B={size} K=5#{index}" for size in (3, 4, 5) for index in range(3)]
    scg = np.array(
        [2.0, 2.1, 2.0, 5.0, 0.5, 0.5, 1.5, 1.5, 1.5]
    )  # a clear win, a noisy win, a loss to one rival
    means = {
        "scg": scg,
        "cg": scg - 1 + np.arange(9) / 100,
        "greedy-mean-ratio": np.ones(9),
        "greedy-ratio-of-means": np.repeat([0, 0, 2.0], 3),
    }
    rng = np.random.default_rng(0)

    def noise():
        return 0.01 * rng.normal(size=(9, 1)) * [1, -1, 2, -2]

    records = {
        name: Record(
            dict.fromkeys(("return", "metric:test_error"), mean[:, None] + noise()),
            *[np.zeros(9)] * 5,
            [[]] * 9,
        )
        for name, mean in means.items()
    }
    results = Results(names, [1] * 9, 4, 0, records)
    counts = win_counts({"recommendation": results, "active-learning": results})
    columns = ("wins", "significant_over_instances", "significant_over_episodes")
    assert [[row[name] for name in columns] for row in counts.values()] == [
        [2, 1, 2],
        [3, 3, 3],
        [2, 1, 2],
        [0, 0, 0],
    ]
    assert [point.rival for point in points_of(CLAIMS[3], results)] == pytest.approx([0, 0, 1])


def test_an_agent_that_loses_does_not_reach_the_best_where_that_is_zero():
    results = evaluate(["greedy-gain", "random"], Instance([[1]], [[1]], 1, Linear([[-5]])), 5)
    assert [line.get_ydata()[-1] for line in run_plots(results)[1].figure.axes[0].lines] == [1, 0]


def test_the_profile_shows_weak_agents_and_names_do_not_squeeze_a_plot():
    instances = [Instance([[1]] * 2, [[1]] * 2, 1, Linear([[low], [10]])) for low in (1, 2)]
    sizes = []
    for name in ("a", "runs/" + "long-" * 20):
        plots = run_plots(
            evaluate({name: FirstLegal(), "b": make_agent("greedy-gain")}, instances, 2)
        )
        assert [line.get_ydata()[0] for line in plots[1].figure.axes[0].lines] == [1, 1]
        for plot in plots:
            plot.figure.savefig(io.BytesIO())
        sizes.append(
            [
                plot.figure.axes[0].get_position().size * plot.figure.get_size_inches()
                for plot in plots
            ]
        )
    np.testing.assert_allclose(*sizes, rtol=0.05)


def test_the_score_plot_draws_an_end_at_zero_and_no_bar_without_an_interval():
    def score(mean, interval):
        return {"interquartile_mean": {"mean": mean, "ci95": interval}}

    scores = {"a": score(-0.1, [-0.3, 0.0]), "b": score(-0.2, [None, None])}
    plot = score_plot({"runs": {}, "scores": scores})
    with_interval, without = plot.figure.axes[0].containers
    (bar,) = with_interval.lines[2][0].get_segments()
    assert bar[:, 0] == pytest.approx([-0.3, 0.0])
    assert not without.has_xerr
