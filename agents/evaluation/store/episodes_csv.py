"""episodes.csv: a row per agent, instance and episode."""

import codecs
import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cssmp_env import InputError
from cssmp_env.errors import about
from cssmp_env.formats.storage import atomic_file
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import printable

from ..records import METRIC
from ..results import Results

KEYS = ("agent", "instance", "agent_id", "instance_id", "episode")
TYPES = {"return": np.float64, "spent": np.int64, "picks": np.int32, "illegal": np.int8}
ROWS_AT_A_TIME = 50_000


def as_cell(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula; an apostrophe in front keeps it text."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_episodes(path: Path, results: Results) -> None:
    names = [*TYPES, *(METRIC + metric for metric in results.metrics)]
    with atomic_file(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow([*KEYS, *map(printable, names)])
        by_name = [results.column(name) for name in names]
        for agent_id, agent in enumerate(results.agents):
            tables = [by_agent[agent] for by_agent in by_name]
            for instance_id, instance in enumerate(results.instance_names):
                keys = as_cell(agent), as_cell(instance), agent_id, instance_id
                for first in range(0, results.episodes, ROWS_AT_A_TIME):
                    columns = [
                        table[instance_id, first : first + ROWS_AT_A_TIME].tolist()
                        for table in tables
                    ]
                    writer.writerows(
                        (*keys, at, *row)
                        for at, row in enumerate(zip(*columns, strict=True), first)
                    )
        text.detach()


def read_episodes(
    path: Path, shape: tuple[int, int, int], metrics: Sequence[str]
) -> dict[str, Array]:
    """Each column as (agents, instances, episodes). The rows may have been sorted, or saved again by a spreadsheet."""
    names = [*TYPES, *(METRIC + metric for metric in metrics)]
    with about(path):
        try:
            if path.stat().st_size < 10 * int(np.prod(shape, dtype=object)):
                raise InputError(
                    f"the file is too short for the {shape[0]} × {shape[1]} × {shape[2]} episodes in run.json"
                )
            with open(path, "rb") as file:
                is_wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            with open(
                path, encoding="utf-16" if is_wide else "utf-8-sig", errors="replace", newline=""
            ) as text:
                return _read_rows(text, shape, names)
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror or error}") from None


def _read_rows(
    text: io.TextIOWrapper, shape: tuple[int, int, int], names: list[str]
) -> dict[str, Array]:
    first_line = text.readline()
    delimiter = max(",;\t", key=first_line.count)
    header = [title.strip() for title in next(csv.reader([first_line], delimiter=delimiter), [])]
    folded, wanted = (
        [title.lower() for title in header],
        [printable(name).strip() for name in (*KEYS[2:], *names)],
    )
    if missing := [name for name in wanted if name.lower() not in folded]:
        raise InputError(f"line 1: the column {missing[0]!r} is missing")
    # Two metrics' names may differ in case alone.
    places = [
        header.index(name) if name in header else folded.index(name.lower()) for name in wanted
    ]
    reader = csv.reader(text, delimiter=delimiter)
    table, filled = np.zeros((*shape, len(names))), np.zeros(shape, bool)
    try:
        for row in filter(any, reader):
            cells = [row[place].replace(",", ".") for place in places]
            index = tuple(map(int, cells[:3]))
            if min(index) < 0 or filled[index]:
                raise ValueError("this episode is there twice")
            table[index], filled[index] = [float(cell or "nan") for cell in cells[3:]], True
    except (ValueError, IndexError, OverflowError, csv.Error) as error:
        raise InputError(f"line {reader.line_num + 1} is damaged: {error}") from None
    filled &= np.isfinite(table[..., : len(TYPES)]).all(axis=-1)
    if not filled.all():
        agent, instance, episode = np.argwhere(~filled)[0]
        raise InputError(
            f"episode {episode} of agent_id {agent} on instance_id {instance} is missing or incomplete"
        )
    return {
        name: table[..., at].astype(TYPES.get(name, np.float64)) for at, name in enumerate(names)
    }
