"""Finds the row near the top of a table that is its header."""

import itertools
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from cssmp_env.errors import InputError
from cssmp_env.utils.limits import MAX_TOPICS

from .cells import FIGURE, Row, RowReader, as_text, is_figure

MAX_TITLE_ROWS = 50  # above the header
SAMPLE_CELLS = 20


@dataclass(frozen=True)
class HeaderRule:
    """How to recognize the header of one kind of table.

    Attributes:
        score: Given a row's texts, how much they look like the header. 0 is not at all.
        enough: The score that ends the search.
        usable: The score from which a sheet may be the one that is meant, even if another scores
            higher. By default only the best sheets may be.
        is_data: Given a row's texts, whether they are plainly no header.
    """

    score: Callable[[list[str]], int]
    enough: int
    usable: int | None = None
    is_data: Callable[[list[str]], bool] = lambda texts: False


class Evidence(NamedTuple):
    """What speaks for a sheet or a delimiter. The fields compare in order of importance."""

    score: int = 0
    has_several_columns: bool = False
    is_cleanly_split: bool = False
    n_agreeing_rows: int = 0
    width: int = 0


class Header(NamedTuple):
    """The row that is most like a header. In a table without one, it is the first row of data."""

    row: Row
    evidence: Evidence
    is_data: bool


class _Candidate(NamedTuple):
    row: Row
    score: int
    width: int  # the number of filled cells


def find_header(read_rows: RowReader, rule: HeaderRule) -> Header:
    """Find the header by its titles. Failing that, take the first row that is as wide as most."""
    candidates = _top_rows(read_rows, rule)
    if not candidates:
        return Header(Row(0, []), Evidence(), is_data=False)
    widths = Counter(candidate.width for candidate in reversed(candidates))
    usual_width, n_agreeing_rows = widths.most_common(1)[0]

    def merit(candidate: _Candidate) -> tuple[int, bool]:
        is_caption = candidate.width == 1 and usual_width > 1
        score = 0 if is_caption else candidate.score
        return score, candidate.width >= usual_width

    best = max(candidates, key=merit)
    # Under the wrong delimiter, such as a decimal comma, cells still hold the right one.
    holds_delimiter = any(
        re.search("[;|\t]", str(cell).strip()) for cell in best.row.cells[:SAMPLE_CELLS]
    )
    evidence = Evidence(
        score=best.score,
        has_several_columns=best.width > 1,
        is_cleanly_split=not holds_delimiter,
        n_agreeing_rows=n_agreeing_rows,
        width=best.width,
    )
    texts = [as_text(cell) for cell in best.row.cells]
    is_data = best.score == 0 and (any(map(is_figure, texts)) or rule.is_data(texts))
    return Header(best.row, evidence, is_data)


def _top_rows(read_rows: RowReader, rule: HeaderRule) -> list[_Candidate]:
    candidates: list[_Candidate] = []
    try:
        for row in itertools.islice(read_rows(), MAX_TITLE_ROWS + 1):
            texts = [as_text(cell) for cell in row.cells[: 2 * MAX_TOPICS]]
            width = sum(map(bool, texts))
            if width == 0:
                continue
            follows_full_row = bool(candidates) and candidates[-1].width >= width
            score = _score(texts, rule, follows_full_row)
            candidates.append(_Candidate(row, score, width))
            if score >= rule.enough and width > 1:
                break
    except InputError:
        pass  # The wrong delimiter can make quotes look broken. With the right one it comes again.
    return candidates


def _score(texts: list[str], rule: HeaderRule, follows_full_row: bool) -> int:
    are_figures = [bool(FIGURE.match(text)) for text in texts[:SAMPLE_CELLS] if text]
    # Where items are numbered, a row of data can pass for a header.
    if follows_full_row and (all(are_figures) or rule.is_data(texts)):
        return 0
    score = rule.score(texts)
    # A row of data may happen to hold a title, but only one.
    if any(are_figures) and score < min(2, rule.enough):
        return 0
    return score
