"""Loading and saving instances."""

import os
import re

from ..errors import InputError, errors_about
from ..instance import Instance
from ..utils.limits import MAX_FILE_BYTES, MAX_FILE_MIB, MAX_TABLE_ROWS
from ..utils.options import unknown_name_error
from ..utils.text import short_repr
from .storage import PathLike, content_lines, decode, read_bytes, refuse_existing, write_atomically

UNNAMED = ""  # the name of an instance in a format that holds only one


def load_instance(path: PathLike) -> Instance:
    """Read instance JSON, a knapsack text file or a BMCP text file.

    Args:
        path: The file. Its content tells the format, not its name. Of a file that holds several
            instances, name one after a "#", as in "knapPI_1_50_1000.csv#knapPI_1_50_1000_7".

    Returns:
        The instance.

    Raises:
        InputError: The file cannot be read, is malformed, or holds several instances.
    """
    instances = load_instances(path)
    first_name = next(iter(instances))
    if len(instances) > 1:
        raise InputError(
            f"{path} holds {len(instances):,} instances; name one, as in {short_repr(first_name)}"
        )
    return instances[first_name]


def load_instances(path: PathLike) -> dict[str, Instance]:
    """Read all the instances in a file, each under a path that `load_instance` takes."""
    path = os.fspath(path)
    file, wanted_name = _split_off_name(path)
    with errors_about(file):
        instances = _read_any_format(file)
        if wanted_name and wanted_name not in instances:
            raise unknown_name_error(
                "instance", wanted_name, [name for name in instances if name != UNNAMED]
            )

    if wanted_name:
        return {path: instances[wanted_name]}
    if len(instances) == 1:
        return {path: next(iter(instances.values()))}
    return {f"{file}#{name}": instance for name, instance in instances.items()}


def as_instance(source: Instance | PathLike, what: str = "instance") -> Instance:
    """Accept an instance or the path of one. An error message calls the argument `what`."""
    if isinstance(source, (str, os.PathLike)):
        return load_instance(source)
    if not isinstance(source, Instance):
        raise InputError(f"{what} must be an Instance or a path, not {short_repr(source)}")
    return source


def save_instance(instance: Instance, path: PathLike, *, overwrite: bool = False) -> None:
    """Write instance JSON, which `load_instance` reads back to an equal instance.

    Args:
        instance: An instance with a built-in objective.
        path: The file to write. Missing folders are made.
        overwrite: Whether to replace a file that exists.

    Raises:
        InputError: The file exists or cannot be written, it would be too large to load, or the
            objective is not a built-in one.
    """
    from .instance_json import write_json

    refuse_existing(path, overwrite)
    data = write_json(instance)
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: the file would be above the limit of {MAX_FILE_MIB} MiB, so not loadable"
        )
    write_atomically(path, data)


def _split_off_name(path: str) -> tuple[str, str]:
    """Split "FILE#NAME" into its parts, unless the "#" belongs to the file's own name."""
    file, _, name = path.rpartition("#")
    if os.path.isfile(file) and not os.path.lexists(path):
        return file, name
    return path, UNNAMED


def _read_any_format(path: str) -> dict[str, Instance]:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):  # a zip file
        raise InputError(
            "this is a workbook or an archive, not an instance; for a table, use `cssmp import`"
        )
    text = decode(data)
    # JSON may have other text in front, so the format's name counts too.
    if re.match(r"\s*[{\[]", text) or '"cssmp-instance"' in text[:2000]:
        from .instance_json import read_json  # pydantic is slow to import

        return {UNNAMED: read_json(text, path)}
    return _read_text_format(text, path)


def _read_text_format(text: str, path: str) -> dict[str, Instance]:
    # These are imported on first use, to keep `import cssmp_env` quick.
    from .bmcp_text import find_bmcp_header, read_bmcp
    from .knapsack_text import is_pisinger_file, read_knapsack, read_pisinger

    if text.count("\n") > MAX_TABLE_ROWS:
        raise InputError(f"it has more lines than the limit of {MAX_TABLE_ROWS:,}")
    lines = list(content_lines(text))
    bmcp_header = find_bmcp_header(lines)
    if bmcp_header is not None:
        return {UNNAMED: read_bmcp(bmcp_header, lines, path)}
    if is_pisinger_file(lines):
        return read_pisinger(lines, path)
    return {UNNAMED: read_knapsack(lines, path)}
