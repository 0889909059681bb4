"""The shipped baselines: every built-in agent's episodes on every suite, format "cssmp-baseline".

A suite has a folder, with ceilings.json and a file per agent. That file is xz of a line of JSON, and then the columns.
"""

import dataclasses
import json
import lzma
from pathlib import Path
from typing import Any

import numpy as np

from cssmp_env import InputError
from cssmp_env.errors import about
from cssmp_env.formats.documents import (
    Schema,
    document_bytes,
    parse_document,
    read_document,
    validated,
)
from cssmp_env.formats.storage import read_bytes, write_atomically

from ..combining import other_episodes
from ..records import SHIPPED, Ceiling, Record
from ..results import Results
from .run_files import AgentEntry, CeilingEntry, entry_of, record_of

FORMAT, CEILINGS_FORMAT, VERSION = "cssmp-baseline", "cssmp-ceilings", 1
FOLDER, CEILINGS = Path(__file__).with_name("shipped"), "ceilings.json"
EPISODES, SEED = 100, 0


class BaselineFile(Schema):
    suite: str
    episodes: int
    seed: int
    agent: AgentEntry
    details: dict[str, Any]  # its class and options
    columns: dict[
        str, str
    ]  # each one's type. They follow in this order, (instances, episodes) each, byte by byte


class CeilingsFile(Schema):
    suite: str
    ceilings: list[CeilingEntry]


def baselines_for(run: Results, root: Path = FOLDER) -> Results:
    """The shipped results on the very episodes of `run`, which need have no agents."""
    if run.suite is None or not (folder := root / run.suite).is_dir():
        raise InputError(
            "the shipped baselines are for a suite's test instances, all of them and in their order; "
            "on others, name the built-in agents beside your own"
        )
    if difference := other_episodes(
        run, dataclasses.replace(run, episodes=EPISODES, seed=SEED, replay=None)
    ):
        raise InputError(
            f"these are not the episodes of the shipped baselines: {difference}. "
            f"Use {EPISODES} episodes and seed {SEED}, the defaults, or name the built-in agents beside your own"
        )
    stored = read_document(folder / CEILINGS, CeilingsFile, CEILINGS_FORMAT, VERSION).ceilings
    records = dict(_read(path, run) for path in sorted(folder.glob("*.xz")))
    ceilings = [Ceiling(one.value, one.exact) for one in stored]
    return dataclasses.replace(run, records=records, ceilings=ceilings, withheld=None, failures=[])


def beside(own: dict[str, dict[str, Any]], shipped: Results) -> dict[str, Record]:
    """The shipped records to add to agents with these details. One that is among them already is left out."""
    return {
        f"{name} ({SHIPPED})" if name in own else name: record
        for name, record in shipped.records.items()
        if name not in own
        or any(own[name].get(key) != record.details[key] for key in ("class", "options"))
    }


def save_baselines(results: Results, root: Path = FOLDER) -> None:
    """Replace the files of these agents, and the ceilings if there are any. Other agents' files stay as they are."""
    if results.suite is None or (results.episodes, results.seed, results.replay) != (
        EPISODES,
        SEED,
        None,
    ):
        raise InputError(
            f"baselines are {EPISODES} episodes of a suite's test instances, with seed {SEED}"
        )
    for name, record in results.records.items():
        columns = {
            key: table.astype(table.dtype.newbyteorder("<"))
            for key, table in record.columns.items()
        }
        header = BaselineFile(
            suite=results.suite,
            episodes=EPISODES,
            seed=SEED,
            agent=entry_of(
                name, dataclasses.replace(record, curves=record.curves.round(6), twin=None)
            ),
            details=record.details,
            columns={key: table.dtype.str for key, table in columns.items()},
        )
        line = json.dumps({"format": FORMAT, "version": VERSION, **header.model_dump()}).encode()
        data = b"".join([line, b"\n", *(table.tobytes() for table in columns.values())])
        write_atomically(root / results.suite / f"{name}.xz", lzma.compress(data))
    if results.ceilings:
        content = CeilingsFile(
            suite=results.suite,
            ceilings=[CeilingEntry(**one._asdict()) for one in results.ceilings],
        )
        write_atomically(
            root / results.suite / CEILINGS, document_bytes(content, CEILINGS_FORMAT, VERSION)
        )


def _read(path: Path, run: Results) -> tuple[str, Record]:
    with about(path):
        try:
            line, _, data = lzma.decompress(read_bytes(path)).partition(b"\n")
        except lzma.LZMAError as error:
            raise InputError(f"the file is damaged ({error}); reinstall cssmp") from None
        header = validated(BaselineFile, parse_document(line.decode(), FORMAT, VERSION))
        if (header.suite, header.episodes, header.seed) != (run.suite, run.episodes, run.seed):
            raise InputError("the file is for other episodes; reinstall cssmp")
    columns, offset, count = {}, 0, len(run.instance_names)
    for name, kind in header.columns.items():
        columns[name] = (
            np.frombuffer(data, kind, count * run.episodes, offset).reshape(count, -1).copy()
        )
        offset += columns[name].nbytes
    return header.agent.name, record_of(header.agent, columns, header.details | {SHIPPED: True})
