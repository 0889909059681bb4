"""The rows of a text file: CSV and its kin, Markdown tables, and MovieLens' older layouts."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from functools import partial

from cssmp_env.errors import InputError

from .cells import Cell, Row, RowReader

DELIMITERS = (",", ";", "\t", "|")
MARKDOWN_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
SAMPLE_CHARACTERS = 100_000

# An id, and then the delimiter of ratings.dat or movies.dat, of u.data, or of u.item.
MOVIELENS_START = re.compile(r"\s*\d+(::|\t(?=\d+\t)|\|(?=.*(\|[01]){19}$))", re.MULTILINE)
MOVIELENS_SAMPLE_CHARACTERS = 2000
# A line of u.item has an id, a title, two dates and a link, and then a flag per genre.
U_ITEM_FIELDS = 5
U_ITEM_GENRES = (
    "",  # the genre is unknown
    "Action",
    "Adventure",
    "Animation",
    "Children's",
    "Comedy",
    "Crime",
    "Documentary",
    "Drama",
    "Fantasy",
    "Film-Noir",
    "Horror",
    "Musical",
    "Mystery",
    "Romance",
    "Sci-Fi",
    "Thriller",
    "War",
    "Western",
)


def readers_by_delimiter(text: str, movielens_titles: Sequence[str] = ()) -> dict[str, RowReader]:
    """Return a reader of the text's rows for each delimiter that it may have.

    Args:
        text: The file's content.
        movielens_titles: The titles to supply if it is a MovieLens file, which has no header.
    """
    text = MARKDOWN_FENCE.sub("", text)
    if movielens_titles:
        start = MOVIELENS_START.match(text[:MOVIELENS_SAMPLE_CHARACTERS])
        if start:
            return {start[1]: partial(_movielens_rows, text, movielens_titles, start[1])}
    sample = text[:SAMPLE_CHARACTERS]
    present = [delimiter for delimiter in DELIMITERS if delimiter in sample]
    return {delimiter: partial(_delimited_rows, text, delimiter) for delimiter in present or [","]}


def _delimited_rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = 0
    try:
        for number, cells in enumerate(reader, start=1):
            has_multiline_cells = reader.line_num > number
            if has_multiline_cells and any(_holds_rows(cell, delimiter) for cell in cells):
                raise InputError(
                    f"row {number}: a quotation mark opens a cell that swallows the rows below"
                )
            yield Row(number, cells)  # type: ignore[arg-type]
    except csv.Error as error:
        raise InputError(f"row {number + 1}: {error}; is a quotation mark left open?") from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    return "\n" in cell and cell.count(delimiter) > 1


def _movielens_rows(text: str, titles: Sequence[str], delimiter: str) -> Iterator[Row]:
    yield Row(0, list(titles))
    for number, line in enumerate(io.StringIO(text), start=1):
        fields = line.rstrip("\n").split(delimiter)
        if delimiter == "|" and line.strip():
            yield Row(number, _u_item_cells(fields, number))
        else:
            yield Row(number, list(fields))


def _u_item_cells(fields: list[str], number: int) -> list[Cell]:
    """Return the id, the title and the genres, as the later layouts have them."""
    flags = [flag.strip() for flag in fields[U_ITEM_FIELDS:]]
    if len(flags) != len(U_ITEM_GENRES) or not set(flags) <= {"0", "1"}:
        raise InputError(
            f"row {number}: expected {U_ITEM_FIELDS} fields and {len(U_ITEM_GENRES)} flags, "
            "as in MovieLens' u.item"
        )
    genres = [genre for genre, flag in zip(U_ITEM_GENRES, flags, strict=True) if flag == "1"]
    identifier, title = fields[:2]
    return [identifier, title, "|".join(genres)]
