"""The shipped baselines, which are the built-in agents' episodes on every suite.

A suite has a folder, with ceilings.json and a file per agent. That file is compressed with xz, and
holds a line of JSON and then the bytes of the columns.
"""

import dataclasses
import json
import lzma
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from cssmp_env import InputError
from cssmp_env.errors import errors_about
from cssmp_env.formats.documents import (
    Schema,
    document_bytes,
    parse_document,
    read_document,
    validated,
)
from cssmp_env.formats.storage import read_bytes, write_atomically

from ..joining import episode_difference
from ..records import (
    SHIPPED,
    Details,
    Record,
    has_adjustments,
    is_same_configuration,
    without_adjustment,
)
from ..results import Results
from .run_files import AgentEntry, StoredCeiling

FORMAT = "cssmp-baseline"
VERSION = 2
CEILINGS_FORMAT = "cssmp-ceilings"
CEILINGS_VERSION = 1

FOLDER = Path(__file__).with_name("shipped")
CEILINGS = "ceilings.json"
EPISODES = 100
SEED = 0
CURVE_DECIMALS = 6  # rounded curves compress better


class BaselineHeader(Schema):
    """The first line of an agent's file."""

    suite: str
    episodes: int
    seed: int
    agent: AgentEntry
    details: Details
    # The dtype of each (instances, episodes) column, in the order in which their bytes follow.
    columns: dict[str, str]


class CeilingsFile(Schema):
    """The whole of ceilings.json."""

    suite: str
    ceilings: list[StoredCeiling]


def baselines_for(run: Results, root: Path = FOLDER) -> Results:
    """Read the shipped results on the very episodes of a run.

    Args:
        run: Says which episodes are meant. It need have no agents.
        root: The folder that has a subfolder per suite.

    Raises:
        InputError: The baselines did not play those episodes.
    """
    if run.suite is None or not (root / run.suite).is_dir():
        raise InputError(
            "the shipped baselines are for a suite's test instances, all of them and in their "
            "order; on others, name the built-in agents beside your own"
        )
    if difference := _difference_from_shipped_episodes(run):
        raise InputError(
            f"these are not the episodes of the shipped baselines: {difference}. "
            f"Use {EPISODES} episodes and seed {SEED}, the defaults, "
            "or name the built-in agents beside your own"
        )
    folder = root / run.suite
    stored = read_document(folder / CEILINGS, CeilingsFile, CEILINGS_FORMAT, CEILINGS_VERSION)
    records = dict(_read_agent(path, run) for path in sorted(folder.glob("*.xz")))
    return dataclasses.replace(
        run, records=records, ceilings=stored.ceilings, withheld=None, failures=[]
    )


def baselines_to_add(
    shipped: Results, own_details: Mapping[str, Details], adjust: bool
) -> dict[str, Record]:
    """Return the shipped records to put beside a run's own agents, given those agents' details.

    A baseline that is among them already is left out. One that only has the name of one of them
    gets "(shipped)" after its own. They keep their adjusted returns only if `adjust` is set, and
    then those that ship with raw returns alone are left out, or all scores would have to stay raw.
    """
    records = {}
    for name, record in shipped.records.items():
        if name not in own_details:
            records[name] = record
        elif not is_same_configuration(own_details[name], record.details):
            records[f"{name} (shipped)"] = record
    if adjust and has_adjustments(records):
        return {name: record for name, record in records.items() if record.adjustment}
    return {name: without_adjustment(record) for name, record in records.items()}


def save_baselines(results: Results, root: Path = FOLDER) -> None:
    """Replace the files of these agents, and the ceilings if there are any. Other files stay."""
    suite = results.suite
    if suite is None or _difference_from_shipped_episodes(results):
        raise InputError(
            f"baselines are {EPISODES} episodes of a suite's test instances, with seed {SEED}"
        )
    for name, record in results.records.items():
        write_atomically(
            root / suite / f"{name}.xz", _agent_bytes(suite, name, record.raw or record)
        )
    if results.ceilings:
        content = CeilingsFile(suite=suite, ceilings=results.ceilings)
        data = document_bytes(content, CEILINGS_FORMAT, CEILINGS_VERSION)
        write_atomically(root / suite / CEILINGS, data)


def _difference_from_shipped_episodes(run: Results) -> str | None:
    shipped = dataclasses.replace(run, episodes=EPISODES, seed=SEED, replay=None)
    return episode_difference(run, shipped)


def _agent_bytes(suite: str, name: str, record: Record) -> bytes:
    columns = {
        column: table.astype(table.dtype.newbyteorder("<"))
        for column, table in record.columns.items()
    }
    # A twin is an agent of the same run, and each file stands alone. Regrets would take much room.
    curves = record.curves.round(CURVE_DECIMALS)
    alone = dataclasses.replace(record, curves=curves, twin=None, regrets={})
    header = BaselineHeader(
        suite=suite,
        episodes=EPISODES,
        seed=SEED,
        agent=AgentEntry.of(name, alone),
        details=record.details,
        columns={column: table.dtype.str for column, table in columns.items()},
    )
    line = json.dumps({"format": FORMAT, "version": VERSION, **header.model_dump()})
    tables = b"".join(table.tobytes() for table in columns.values())
    return lzma.compress(line.encode() + b"\n" + tables)


def _read_agent(path: Path, run: Results) -> tuple[str, Record]:
    with errors_about(path):
        try:
            line, _, data = lzma.decompress(read_bytes(path)).partition(b"\n")
        except lzma.LZMAError as error:
            raise InputError(f"the file is damaged ({error}); reinstall cssmp") from None
        header = validated(BaselineHeader, parse_document(line.decode(), FORMAT, VERSION))
        if (header.suite, header.episodes, header.seed) != (run.suite, run.episodes, run.seed):
            raise InputError("the file is for other episodes; reinstall cssmp")

    n_instances = len(run.instance_names)
    columns = {}
    offset = 0
    for name, dtype in header.columns.items():
        values = np.frombuffer(data, dtype, count=n_instances * run.episodes, offset=offset)
        columns[name] = values.reshape(n_instances, run.episodes).copy()
        offset += values.nbytes
    return header.agent.name, header.agent.to_record(columns, header.details | {SHIPPED: True})
