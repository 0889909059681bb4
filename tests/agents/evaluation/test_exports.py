"""Names stay text in Markdown, LaTeX and CSV."""

import csv
import io
import re
import shutil
import string
import subprocess
from xml.etree import ElementTree

import markdown
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from cssmp_agents import compare, evaluate
from cssmp_agents.evaluation.exports import escape_latex, escape_markdown
from cssmp_agents.evaluation.formatting import estimate_cell
from support import AWKWARD_NAMES, FirstLegal, random_instance

NAMES = (
    *AWKWARD_NAMES[:-1],
    *("a|b", "50% & #1", "*x*", "~y^z\\", "`c`--{d}", "www.example.org"),
    *("me@example.org", "http://a.b", "a:b:c", "&amp;"),
)
UNICODE_NAMES = ("ε-greedy", "Q(λ) ΩΑ ά", "Erdős–Rényi ß", "x² ≤ y₁", "Жук 贪心 🙂", "ą ế a\u20dd")
RENDERERS = {
    "CommonMark": MarkdownIt("commonmark").enable(["table", "strikethrough"]).render,
    "MkDocs": lambda text: markdown.markdown(text, extensions=["tables", "attr_list"]),
}


def comparison_of(names, n_runs):
    agents = dict.fromkeys(names, FirstLegal())
    runs = [
        evaluate(agents, {names[seed]: random_instance("linear", seed)}, 20)
        for seed in range(n_runs)
    ]
    return compare(*runs)


def cell_texts(html):
    """The text of each cell of a table, in which nothing may have become markup."""
    cells = list(ElementTree.fromstring(f"<body>{html}</body>").iter("td"))
    assert not any(len(cell) for cell in cells)
    return [cell.text for cell in cells]


@pytest.mark.parametrize("n_runs", [1, 2])
@pytest.mark.parametrize("renderer", RENDERERS)
def test_markdown_shows_the_very_names(renderer, n_runs):
    names = NAMES + UNICODE_NAMES
    html = RENDERERS[renderer](comparison_of(names, n_runs).to_markdown())
    assert set(names) <= set(cell_texts(html))
    assert "\\" not in html.partition("</table>")[2]


@pytest.mark.parametrize("renderer", RENDERERS)
@given(st.text(string.punctuation + "aw", min_size=1))
def test_any_punctuation_survives_markdown(renderer, text):
    table = f"| a | b |\n| -- | -- |\n| {escape_markdown(text)} | x |\n"
    assert cell_texts(RENDERERS[renderer](table)) == [text, "x"]


@pytest.mark.parametrize("n_runs", [1, 2])
def test_latex_has_no_special_character_but_its_own(n_runs):
    lines = comparison_of(NAMES, n_runs).to_latex().splitlines()
    rows = [line for line in lines if line.endswith(r"\\")]
    own_markup = (
        r"\\[&%$#_{}]|\\text\w+\{\}|\$(-|\\pm|\^\{\+[\d.]+\}_\{-[\d.]+\})\$|\{[*[]?\}|\\\\$"
    )
    bare = [re.sub(own_markup, "", row) for row in rows]
    assert len(rows) == len(NAMES) + 1
    assert len({row.count("&") for row in bare}) == 1
    assert not set("".join(bare)) & set("\\%$#_{}~^<>|[*`")


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("ε-greedy", r"$\varepsilon$-greedy"),
        ("ΩΑά", r"$\Omega$A$\acute{\alpha}$"),
        ("Erdős e\u0301", r"Erd\H{o}s \'{e}"),
        ("x²", r"x\textsuperscript{2}"),
        ("贪", r"\cssmpchar{贪}{8D2A}"),
    ],
)
def test_unicode_becomes_commands(text, latex):
    assert escape_latex(text) == latex


@pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")
@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdfLaTeX")
def test_pdflatex_compiles_any_name(tmp_path):
    # Latin, Greek, and the blocks of punctuation, scripts, arrows and mathematics.
    characters = "".join(map(chr, [*range(0x20, 0x400), *range(0x2000, 0x2300)]))
    names = NAMES + UNICODE_NAMES + ("λ seed-1", "λ seed-2")
    names += tuple(characters[start : start + 32] for start in range(0, len(characters), 32))
    tables = "\n\n".join(comparison_of(names, n_runs).to_latex() for n_runs in (1, 2))
    assert r"\multicolumn" in tables
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{preamble}\n{tables}\\end{{document}}\n", "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert done.returncode == 0, done.stdout[-1000:]


@pytest.mark.parametrize("n_runs", [1, 2])
def test_the_csv_has_no_formula_and_the_dataframe_has_its_rows(n_runs):
    comparison = comparison_of(NAMES, n_runs)
    table = list(csv.DictReader(io.StringIO(comparison.to_csv())))
    frame = comparison.to_dataframe()
    assert {row["agent"] for row in table} == {"'=1+1", *NAMES} - {"=1+1"}
    assert set(frame["agent"]) == set(NAMES)
    assert list(frame.columns) == list(table[0])
    assert [float(row["mean"]) for row in table] == list(frame["mean"])


@pytest.mark.parametrize(
    ("interval", "cell"),
    [
        ([4.0, 6.0], "5.0 ± 1.0"),
        ([3.9, 6.0], "5.0 ± 1.1"),
        ([4.0, 8.0], "5.0 +3.0/-1.0"),
        ([0.0, 6.0], "5.0 +1.0/-5.0"),
        ([None, None], "5.0"),
    ],
)
def test_a_cell_never_shows_less_than_its_interval(interval, cell):
    assert estimate_cell({"mean": 5.0, "ci95": interval}, 1) == cell
