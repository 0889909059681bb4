"""Loading and saving instances."""

import os
import re

from ..errors import InputError, about
from ..instance import Instance
from ..utils.limits import MAX_FILE_BYTES, MAX_TABLE_ROWS
from ..utils.options import unknown
from ..utils.text import shown
from .storage import PathLike, decode, read_bytes, refuse_existing, write_atomically
from .text_lines import MOST_TITLE_LINES, lines_of


def load_instance(path: PathLike) -> Instance:
    """Read instance JSON, a knapsack text file or a BMCP text file. The content tells which, not the name.

    Of a file that holds several instances, name one after a "#", as in "knapPI_1_50_1000.csv#knapPI_1_50_1000_7".
    """
    instances = load_instances(path)
    if len(instances) > 1:
        raise InputError(
            f"{path} holds {len(instances):,} instances; name one, as in {shown(next(iter(instances)))}"
        )
    return next(iter(instances.values()))


def load_instances(path: PathLike) -> dict[str, Instance]:
    """All the instances in a file, each under a name that `load_instance` takes."""
    file, _, wanted = os.fspath(path).rpartition("#")
    if os.path.lexists(path) or not os.path.isfile(file):
        file, wanted = os.fspath(path), ""
    with about(file):
        found = _read(file)
        if wanted and wanted not in found:
            raise unknown("instance", wanted, filter(None, found))
    if wanted or len(found) == 1:
        return {os.fspath(path): found[wanted or next(iter(found))]}
    return {f"{file}#{name}": instance for name, instance in found.items()}


def _read(path: str) -> dict[str, Instance]:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        raise InputError(
            "this is a workbook or an archive, not an instance; for a table, use `cssmp import`"
        )
    text = decode(data)
    if re.match(r"\s*[{\[]", text) or '"cssmp-instance"' in text[:2000]:
        from .instance_json import read_json  # pydantic is slow to import

        return {"": read_json(text, path)}
    from .bmcp_text import BMCP_HEADER, read_bmcp
    from .knapsack_text import read_knapsacks

    if text.count("\n") > MAX_TABLE_ROWS:
        raise InputError(f"it has more lines than the limit of {MAX_TABLE_ROWS:,}")
    lines = list(lines_of(text))
    for at, (number, line) in enumerate(lines[: MOST_TITLE_LINES + 1]):
        if header := BMCP_HEADER.search(line[:500]):
            return {"": read_bmcp(number, header, lines[at + 1 :])}
    return read_knapsacks(lines, path)


def as_instance(source: Instance | PathLike, what: str = "instance") -> Instance:
    """For arguments that take an instance or the path of one."""
    if isinstance(source, (str, os.PathLike)):
        return load_instance(source)
    if not isinstance(source, Instance):
        raise InputError(f"{what} must be an Instance or a path, not {shown(source)}")
    return source


def save_instance(instance: Instance, path: PathLike, *, overwrite: bool = False) -> None:
    """Write instance JSON, which `load_instance` reads back to an equal instance."""
    from .instance_json import write_json

    refuse_existing(path, overwrite)
    data = write_json(instance)
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: the file would be above the limit of {MAX_FILE_BYTES // 2**20} MiB, so not loadable"
        )
    write_atomically(path, data)
