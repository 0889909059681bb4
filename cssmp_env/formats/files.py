"""Loading and saving instances."""

import os
import re

from ..errors import InputError, about
from ..instance import Instance
from ..limits import MAX_FILE_BYTES
from ..text import shown
from .storage import PathLike, decode, read_bytes, refuse_existing, write_atomically


def load_instance(path: PathLike) -> Instance:
    """Read instance JSON, a knapsack text file or a BMCP text file. The content tells which, not the name."""
    with about(path):
        data = read_bytes(path)
        if data.startswith(b"PK\x03\x04"):
            raise InputError("this is a workbook or an archive, not an instance; for a table, use `cssmp import`")
        text = decode(data)
        if re.match(r"\s*[{\[]", text) or '"cssmp-instance"' in text[:2000]:
            from .instance_json import read_json  # pydantic is slow to import

            return read_json(text, path)
        from .public_text import read_public_text

        return read_public_text(text)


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
        raise InputError(f"{path}: the file would be above the limit of {MAX_FILE_BYTES // 2**20} MiB, so not loadable")
    write_atomically(path, data)
