"""What the user says about a file, and what the user is told of how it was read."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, runtime_checkable

from cssmp_env.errors import InputError
from cssmp_env.formats.storage import PathLike, decode
from cssmp_env.utils.options import unknown_name_error
from cssmp_env.utils.text import short_repr

from ..progress import Report
from .cells import title_key


@runtime_checkable
class DataFrame(Protocol):
    """What is used of pandas' class, which need not be installed."""

    axes: Any
    index: Any
    to_csv: Callable[..., Any]


Table = PathLike | DataFrame
Columns = Mapping[str, str | int | Sequence[str | int]]  # by role, titles or positions from 1


class FrameName(str):
    """Stands for a DataFrame where a file's path would. `csv` is the content of that file."""

    csv: bytes


def as_file(table: Table, argument: str) -> PathLike:
    """Return a path as it is, and a DataFrame as its CSV. Messages name the `argument`."""
    if isinstance(table, (str, os.PathLike)):
        return table
    if not isinstance(table, DataFrame):
        raise InputError(
            f"{argument} must be a path or a pandas DataFrame, not {type(table).__name__}"
        )
    name = FrameName("the DataFrame" if argument == "path" else f"the DataFrame of {argument}")
    if any(axis.nlevels > 1 for axis in table.axes[1:]):  # a Series has one axis
        raise InputError(f"{name}: its columns have several levels; give each a single title")
    only_numbers_rows = not any(table.index.names) and table.index.dtype.kind in "iu"
    name.csv = table.to_csv(index=not only_numbers_rows, lineterminator="\n").encode("utf-8-sig")
    return name


@dataclass
class ColumnRequest:
    """One entry of the `columns` argument.

    Attributes:
        key: The role as the user wrote it, with any file in front, as in "cases.item".
        role: The role alone.
        title: The column's title, or its position from 1.
        files: The files that may have the column, in the order in which they are read.
        was_found: Whether a file that has been read had the column.
    """

    key: str
    role: str
    title: str
    files: list[str]
    was_found: bool = False


class ColumnRequests:
    """The `columns` argument of one call, which all files of that call share.

    A title applies to the files that have such a column, and a position to the first file that
    has such a role. A role such as "cases.item" applies to the file that it names.

    Args:
        columns: The argument.
        roles_by_file: The roles of each file's columns, with the files in reading order.
        repeatable_roles: The roles that several columns of one file may share.
    """

    def __init__(
        self,
        columns: Columns | None,
        roles_by_file: Mapping[str, Sequence[str]],
        repeatable_roles: Sequence[str] = ("topic", "ignore", "case"),
    ) -> None:
        if not isinstance(columns, Mapping | None):
            raise InputError(f"columns must map roles to titles, not be {short_repr(columns)}")
        self.repeatable_roles = repeatable_roles
        self._roles_by_file = roles_by_file
        self._requests: list[ColumnRequest] = []
        for key, titles in (columns or {}).items():
            key = re.sub(r"[\s_]+", "-", str(key).strip().lower())
            self._add(key, [titles] if isinstance(titles, (str, int)) else list(titles))

    def for_file(self, file: str) -> list[ColumnRequest]:
        """Return the requests that may concern a file, with those for it alone first."""
        requests = [request for request in self._requests if file in request.files]
        return sorted(requests, key=lambda request: len(request.files))

    def roles_of(self, file: str) -> Sequence[str]:
        """Return the roles that a file's columns can have."""
        return self._roles_by_file[file]

    def with_choice(self, file: str, choice: Mapping[str, list[str | int]]) -> dict[str, Any]:
        """Return the whole `columns` argument, with further roles for one file's columns."""
        titles_by_key: dict[str, list[str | int]] = {}
        for request in self._requests:
            title = int(request.title) if is_position(request.title) else request.title
            titles_by_key.setdefault(request.key, []).append(title)
        for role, chosen in choice.items():
            key = role if self._files_with(role)[0] == file else f"{file}.{role}"
            titles = titles_by_key.setdefault(key, [])
            titles += [title for title in chosen if title not in titles]
        return {
            key: titles[0] if len(titles) == 1 else titles for key, titles in titles_by_key.items()
        }

    def _add(self, key: str, titles: list[str | int]) -> None:
        named_file, _, role = key.rpartition(".")
        files = self._files_with(role)
        if not files:
            all_roles = [role for roles in self._roles_by_file.values() for role in roles]
            raise unknown_name_error("column role", role, all_roles)
        if named_file:
            if named_file not in files:
                raise unknown_name_error("column role", key, [f"{file}.{role}" for file in files])
            files = [named_file]
        if len(titles) > len(files) and role not in self.repeatable_roles:
            raise InputError(f"only one column can be the {role}, not {short_repr(titles)}")
        for title in titles:
            text = str(title).strip()
            own_files = files[:1] if is_position(text) else files
            self._requests.append(ColumnRequest(key, role, text, own_files))

    def _files_with(self, role: str) -> list[str]:
        return [file for file, roles in self._roles_by_file.items() if role in roles]


@dataclass(frozen=True)
class Source:
    """A file to read, with the user's options for it.

    Attributes:
        path: The file. A workbook's sheet may follow a "#", as in "faults.xlsx#Past".
        name: What the call names this file, such as "cases". Remedies use it.
        requests: The roles that the user gave to columns.
        encoding: The `encoding` argument.
        sheet: The `sheet` argument.
        has_sheet_argument: Whether `sheet` is for this file. Otherwise only a "#" names its sheet.
        shares_encoding: Whether `encoding` may be meant for another file of the call.
        taken_sheet: A sheet of this workbook that has been read as something else.
    """

    path: PathLike
    name: str
    requests: ColumnRequests
    encoding: str | None = None
    sheet: str | None = None
    has_sheet_argument: bool = True
    shares_encoding: bool = False
    taken_sheet: str | None = None

    def file_and_sheet(self) -> tuple[str, str | None]:
        """Return the file's own path, and the sheet that the user named."""
        file, sheet = split_sheet(self.path)
        if not self.has_sheet_argument:
            return file, sheet
        if sheet is not None and self.sheet not in (None, sheet):
            raise InputError(
                f"two sheets are named: {short_repr(sheet)} and {short_repr(self.sheet)}"
            )
        return file, sheet or self.sheet

    def sheet_remedy(self, sheet: str) -> dict[str, str]:
        """Return the argument that names a sheet of this file."""
        if self.has_sheet_argument:
            return {"sheet": sheet}
        file, _ = split_sheet(self.path)
        return {self.name: f"{file}#{sheet}"}

    def decode(self, data: bytes) -> str:
        """Return the text. An encoding that is meant for another file must not garble UTF-8."""
        if self.encoding and self.shares_encoding and not data.isascii() and b"\0" not in data:
            with suppress(InputError):
                return decode(data, "utf-8")
        return decode(data, self.encoding)

    def requested_roles(self) -> dict[str, str]:
        """Return the role that the user gave to each title, by its `title_key`."""
        return {
            title_key(request.title): request.role
            for request in self.requests.for_file(self.name)
            if not is_position(request.title)
        }


def split_sheet(path: PathLike) -> tuple[str, str | None]:
    """Split "book.xlsx#Sheet" into the file and the sheet. Either name may hold a "#" itself."""
    text = os.fspath(path)
    if not os.path.lexists(text):
        for mark in re.finditer("#", text):
            file = text[: mark.start()]
            if os.path.isfile(file):
                return file, text[mark.end() :] or None
    return text, None


def is_position(title: str) -> bool:
    """Return whether a requested title can be a column's position."""
    return bool(re.fullmatch(r"[1-9][0-9]{0,7}", title))


class FileReading(NamedTuple):
    """How a file was read. `columns` has each column's title, and what it was read as."""

    path: str
    sheet: str | None
    columns: list[tuple[str, str]]


@dataclass
class Listener:
    """Hears what an import has to tell beside its instance and its notices. The command shows it.

    Attributes:
        progress: Is told the share of a slow step that is done.
        readings: How each file was read, in the order of reading.
    """

    progress: Report | None = None
    readings: list[FileReading] = field(default_factory=list)

    @staticmethod
    def current() -> "Listener":
        """Return the one that is listening, or else one that nobody reads."""
        return _LISTENER.get(Listener())

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Listen to the imports that are made inside."""
        token = _LISTENER.set(self)
        try:
            yield
        finally:
            _LISTENER.reset(token)


_LISTENER: ContextVar[Listener] = ContextVar("listener")
