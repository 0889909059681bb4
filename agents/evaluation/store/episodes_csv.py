"""episodes.csv, which has a row per agent, instance and episode."""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cssmp_env import InputError
from cssmp_env.errors import errors_about
from cssmp_env.formats.storage import atomic_file, marked_encoding
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import printable

from ..records import COLUMN_TYPES
from ..results import Results

NAME_COLUMNS = ("agent", "instance")  # for people; only the indices are read back
INDEX_COLUMNS = ("agent_id", "instance_id", "episode")
FORMULA_STARTS = ("=", "+", "-", "@")
ROWS_AT_A_TIME = 50_000
FEWEST_BYTES_PER_ROW = 10


def as_cell(text: str) -> str:
    """Return text as a cell that a spreadsheet does not run as a formula."""
    text = printable(text)
    if text.lstrip().startswith(FORMULA_STARTS):
        return f"'{text}"
    return text


def write_episodes(path: Path, results: Results, columns: Sequence[str]) -> None:
    """Write these columns of every agent's episodes."""
    with atomic_file(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow([*NAME_COLUMNS, *INDEX_COLUMNS, *map(printable, columns)])
        by_column = [results.column(name) for name in columns]
        for agent_id, agent in enumerate(results.agents):
            for instance_id, instance in enumerate(results.instance_names):
                keys = (as_cell(agent), as_cell(instance), agent_id, instance_id)
                arrays = [tables[agent][instance_id] for tables in by_column]
                writer.writerows(_rows(keys, arrays))
        text.detach()


def _rows(keys: tuple[str | int, ...], arrays: Sequence[Array]) -> Iterator[tuple[Any, ...]]:
    """Yield the rows of one agent on one instance, given an (episodes,) array for each column."""
    for first in range(0, len(arrays[0]), ROWS_AT_A_TIME):
        block = [array[first : first + ROWS_AT_A_TIME].tolist() for array in arrays]
        for episode, values in enumerate(zip(*block, strict=True), first):
            yield (*keys, episode, *values)


def read_episodes(
    path: Path, shape: tuple[int, int, int], columns: Sequence[str]
) -> dict[str, Array]:
    """Read the episodes back. The rows may have been sorted, or saved again by a spreadsheet.

    Args:
        path: The file.
        shape: The numbers of agents, instances and episodes that it must hold.
        columns: The columns to read, beginning with those of `COLUMN_TYPES`.

    Returns:
        An (agents, instances, episodes) array for each column.

    Raises:
        InputError: The file is damaged, or lacks an episode.
    """
    with errors_about(path):
        try:
            if path.stat().st_size < FEWEST_BYTES_PER_ROW * math.prod(shape):
                sizes = " × ".join(map(str, shape))
                raise InputError(f"the file is too short for the {sizes} episodes in run.json")
            with open(path, "rb") as file:
                encoding = marked_encoding(file.peek()) or "utf-8"
                text = io.TextIOWrapper(file, encoding, errors="replace", newline="")
                table = _read_table(text, shape, columns)
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror or error}") from None
    return {
        name: table[..., position].astype(COLUMN_TYPES.get(name, np.float64))
        for position, name in enumerate(columns)
    }


def _read_table(
    text: io.TextIOWrapper, shape: tuple[int, int, int], columns: Sequence[str]
) -> Array:
    """Return the (agents, instances, episodes, columns) numbers."""
    first_line = text.readline()
    try:
        delimiter = csv.Sniffer().sniff(first_line, ",;\t").delimiter
    except csv.Error:
        raise InputError("line 1: the columns' titles are missing") from None
    header = next(csv.reader([first_line], delimiter=delimiter), [])
    index_places = _places(header, INDEX_COLUMNS)
    value_places = _places(header, columns)

    table = np.zeros((*shape, len(columns)))
    is_filled = np.zeros(shape, bool)
    reader = csv.reader(text, delimiter=delimiter)
    try:
        for row in reader:
            if not any(row):
                continue
            index = tuple([int(row[place]) for place in index_places])
            if min(index) < 0 or is_filled[index]:
                raise ValueError("this episode is there twice")
            table[index] = [_number(row[place]) for place in value_places]
            is_filled[index] = True
    except (ValueError, IndexError, OverflowError, csv.Error) as error:
        raise InputError(f"line {reader.line_num + 1} is damaged: {error}") from None

    is_complete = is_filled & np.isfinite(table[..., : len(COLUMN_TYPES)]).all(axis=-1)
    if not is_complete.all():
        agent, instance, episode = np.argwhere(~is_complete)[0]
        raise InputError(
            f"episode {episode} of agent_id {agent} on instance_id {instance} "
            "is missing or incomplete"
        )
    return table


def _places(header: Sequence[str], columns: Sequence[str]) -> list[int]:
    """Return the position of each column in the header, whose letter case may have changed."""
    titles = [title.strip() for title in header]
    lower_titles = [title.lower() for title in titles]
    places = []
    for column in columns:
        title = printable(column).strip()
        if title in titles:  # first, since two metrics' names may differ in case alone
            places.append(titles.index(title))
        elif title.lower() in lower_titles:
            places.append(lower_titles.index(title.lower()))
        else:
            raise InputError(f"line 1: the column {title!r} is missing")
    return places


def _number(cell: str) -> float:
    return float(cell.replace(",", ".")) if cell else math.nan
