"""The manual's code and the examples run, and its links lead somewhere."""

import importlib
import json
import re
import runpy
import shlex
import sys

import pytest
import typer

from cssmp_agents.cli import app
from cssmp_env import import_table, load_instance
from cssmp_env.observations.features import FEATURE_VERSIONS
from cssmp_env.utils import limits
from support import ROOT

PAGES = {page.name: page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
EXAMPLES = {
    "play_an_episode.py": "spent",
    "own_agent.py": "mine",
    "own_objective.py": "not lattice-submodular",
    "masked_ppo.py": "masked-ppo",
    "train_maskable_ppo.py": "maskable-ppo",
}


def blocks(page):
    return re.findall(
        r"^```(\w+)\n(.*?)^```", PAGES[page].read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)])
def test_code_in_the_manual(page, cli, tmp_path):
    names = {"__name__": "manual"}
    for language, code in blocks(page):
        commands = [
            shlex.split(line, comments=True)[1:]
            for line in code.splitlines()
            if line.startswith("cssmp ")
        ]
        if language == "python":
            exec(compile(code, page, "exec"), names)
        elif language == "py":
            compile(code, page, "exec")
        elif language == "bash":
            assert len(commands) == len(code.splitlines())
            assert [cli(*command)[0] for command in commands] == [0] * len(commands)
        elif language == "sh":
            for name, *arguments in commands:
                typer.main.get_command(app).commands[name].make_context(name, arguments)
        elif language in ("json", "csv"):
            (tmp_path / "block").write_text(code, "utf-8")
            assert (
                load_instance("block") if language == "json" else import_table("block", 500)
            ).n_items == 2
        else:
            assert language == "text"


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, anchor in re.findall(
        r"\]\((?!https:)([^)#]*)#?([^)]*)\)", PAGES[page].read_text("utf-8")
    ):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
            ]


def test_the_manual_states_the_features_and_limits_that_the_code_has():
    rows = re.findall(
        r"^\| (\d+) \| `(\w+)`", PAGES["features.md"].read_text("utf-8"), re.MULTILINE
    )
    assert rows == [(str(column), name) for column, name in enumerate(FEATURE_VERSIONS[2])]
    for name in ("ITEMS", "STATES", "TOPICS", "SCENARIOS", "CELLS", "POOL_POINTS", "TABLE_ROWS"):
        assert f"| {getattr(limits, f'MAX_{name}'):,} |" in PAGES["formats.md"].read_text("utf-8")


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "examples").glob("*.py")))
def test_examples(name, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, "2000"])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    assert EXAMPLES[name] in capsys.readouterr().out


def test_the_api_pages_show_every_public_name():
    shown = set(
        re.findall(
            r"^::: .*\.(\w+)$",
            "".join(page.read_text("utf-8") for page in PAGES.values()),
            re.MULTILINE,
        )
    )
    for package in (
        "cssmp_env",
        "cssmp_env.wrappers",
        "cssmp_agents",
        "cssmp_agents.relaxation",
        "cssmp_agents.learned",
    ):
        assert set(importlib.import_module(package).__all__) <= shown


def test_the_notebook_in_a_shortened_form(capsys):
    cells = json.loads((ROOT / "examples" / "from_agent_to_table.ipynb").read_text("utf-8"))[
        "cells"
    ]
    install, *sources = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    code, shortened = re.subn(r"STEPS = \S+", "STEPS = 1", "\n".join(sources))
    assert (install.split()[:2], shortened) == (["%pip", "install"], 1)
    exec(compile(code, "notebook", "exec"), {})
    assert re.search(
        r"\\toprule.*mine \(3 seeds\) &.*\\bottomrule", capsys.readouterr().out, re.DOTALL
    )


def test_the_readme_shows_the_room_that_the_manual_does():
    def rows(page, title):
        table = PAGES[page].read_text("utf-8").partition(title)[2].partition("\n\n")[0]
        header, _, *lines = (line.strip(" |").split(" | ") for line in (title + table).splitlines())
        return {
            line[0].split(",")[0].strip("`"): dict(zip(header, line, strict=True)) for line in lines
        }

    exact, sampled = (
        rows("bounds.md", "| suite | `greedy-slack`"),
        rows("leaderboard.md", "| agent | recommendation"),
    )
    room = rows("README.md", "| suite | best greedy rule")
    assert len(room) == 4
    for suite, row in room.items():
        shares = exact.get(suite) or {
            f"`{agent}`": cells[suite] for agent, cells in sampled.items()
        }
        best = max(
            (share for agent, share in shares.items() if "greedy" in agent),
            key=lambda text: float(text[:-1]),
        )
        assert [*row.values()][1:5] == [
            best,
            shares["`ppo`"],
            shares["`lookahead`"],
            shares["`ppo-search`"],
        ]


def test_the_leaderboard_page_is_what_the_shipped_baselines_say(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    page = runpy.run_path(str(ROOT / "benchmarks" / "leaderboard.py"))["page"]()
    written = PAGES["leaderboard.md"].read_text("utf-8")
    # The overall intervals are resampled, with a random stream that NumPy is free to change.
    assert page.partition("## Share")[2] == written.partition("## Share")[2] != ""
