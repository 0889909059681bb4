"""A plan as text for a terminal: the likeliest part of the tree, and the top of each table."""

import math
import textwrap
from collections.abc import Iterator

from cssmp_agents.evaluation.formatting import as_columns

from ...notation import percent
from ..figures import Node, PlanFigures
from .charts import histogram
from .wording import Wording

MAX_SHOWN_BRANCHES = 30
MAX_SHOWN_ALTERNATIVES = 8
MAX_SHOWN_ESTIMATES = 6
LONGEST_BAR = 30


def as_text(plan: PlanFigures) -> str:
    """Return the text, in paragraphs and tables."""
    words = Wording(plan)
    paragraphs = [words.recommendation()]
    paragraphs.append(_wrapped(*words.situation(), *words.standing(), *words.meaning()))
    if plan.tree.pick is not None:
        paragraphs += _tree(plan, words)
        paragraphs += _results(plan, words)
    if plan.methods:
        paragraphs += _alternatives(plan, words)
        paragraphs += _budgets(plan, words)
        paragraphs += _sensitivities(plan, words)
    return "\n\n".join(paragraphs)


def _tree(plan: PlanFigures, words: Wording) -> list[str]:
    most_rank = max(MAX_SHOWN_BRANCHES, plan.tree.rank)

    def lines_after(node: Node, indent: str, follows_fork: bool) -> Iterator[str]:
        assert node.pick is not None
        is_sure = len(node.outcomes) == 1
        if follows_fork or not is_sure:  # a run of sure picks is indented only once
            indent += "  "
        for outcome in node.outcomes:
            following = outcome.next
            lead = f"{words.event(node.pick, outcome.state)} ({percent(outcome.probability)}) ->"
            lead = indent + (words.sure_step(node) if is_sure else lead)
            if outcome.cut:
                yield f"{lead} ..."
            elif following is None or following.pick is None:
                yield f"{lead} {words.ending(outcome)}"
            elif following.rank > most_rank:
                yield f"{lead} pick {words.item(following.pick)} ..."
            else:
                yield f"{lead} pick {words.item(following.pick)}"
                yield from lines_after(following, indent, follows_fork=not is_sure)

    assert plan.tree.pick is not None
    lines = [f"Pick {words.item(plan.tree.pick)}", *lines_after(plan.tree, "", follows_fork=True)]
    note = words.cut(most_rank)
    if plan.tree.cut_chance(most_rank) > plan.tree.cut_chance():
        note = (
            'The text is cut at each "...". The page (--out) and the JSON (--json) go further. '
            "The figures cover the whole plan."
        )
    return [_heading("The plan"), "\n".join(lines), _wrapped(note)]


def _results(plan: PlanFigures, words: Wording) -> list[str]:
    key_figures = words.key_figures()
    label_width = max(len(key_figure.label) for key_figure in key_figures)
    lines = [
        f"{label:{label_width}}  {value} {interval}".rstrip()
        for label, value, interval in key_figures
    ]

    rows = histogram(plan)
    tallest = max(row.probability for row in rows)
    cells = [[row.label, percent(row.probability), percent(row.or_better)] for row in rows]
    titles = [words.scale.noun, "chance", "this or better"]
    header, rule, *table = as_columns(titles, cells, 0).splitlines()
    bars = ["#" * round(LONGEST_BAR * row.probability / tallest) for row in rows]
    table = [f"{line}  {bar}".rstrip() for line, bar in zip(table, bars, strict=True)]
    return [
        _heading("How it may end"),
        "\n".join(lines),
        "\n".join([header, rule, *table]),
        _wrapped(words.spread(), words.results_basis()),
    ]


def _alternatives(plan: PlanFigures, words: Wording) -> list[str]:
    if len(plan.alternatives) == 1:
        return []
    rows = [
        [words.action(other.pick), words.scale.expected(other.expected), words.shortfall(other)]
        for position, other in enumerate(plan.alternatives)
        if position < MAX_SHOWN_ALTERNATIVES or other.pick == plan.tree.pick
    ]
    table = as_columns(["first pick", f"expected {words.scale.noun}", "difference"], rows)
    return [
        _heading("Other first picks"),
        table + _more(len(plan.alternatives) - len(rows)),
        _wrapped(words.closest_rivals(), words.basis("alternatives")),
    ]


def _budgets(plan: PlanFigures, words: Wording) -> list[str]:
    rows = [
        [words.cost(point.budget), words.scale.expected(point.expected)] for point in plan.budgets
    ]
    return [
        _heading("Other budgets"),
        as_columns(["budget", f"expected {words.scale.noun}"], rows, left=0),
        _wrapped(words.budget_slope(), words.basis("budgets")),
    ]


def _sensitivities(plan: PlanFigures, words: Wording) -> list[str]:
    paragraphs = [_heading("What would change the first pick"), _wrapped(words.robustness())]
    decisive = [found for found in plan.sensitivities if math.isfinite(found.room)]
    lines = []
    for found in decisive[:MAX_SHOWN_ESTIMATES]:
        lines.append(f"{words.estimate(found)}, now {words.estimate_value(found, found.estimate)}")
        for side, limit in {"lower: ": found.lower, "higher:": found.upper}.items():
            lines.append(_wrapped(f"  {side}", words.limit(found, limit), indent=10))
    if lines:
        paragraphs.append("\n".join(lines) + _more(len(decisive[MAX_SHOWN_ESTIMATES:])))
    if plan.sensitivities:
        paragraphs.append(_wrapped(words.basis("sensitivities")))
    return paragraphs


def _heading(title: str) -> str:
    return f"{title}\n{'=' * len(title)}"


def _more(count: int) -> str:
    return f"\n(and {count:,} more)" if count else ""


def _wrapped(*sentences: str, indent: int = 0) -> str:
    text = " ".join(sentences)
    return textwrap.fill(text, width=100, subsequent_indent=" " * indent, break_on_hyphens=False)
