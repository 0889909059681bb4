"""Files as users have them: reading any common encoding, and writing without losing data."""

import codecs
import os
import re
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ..errors import InputError, notify
from ..utils.limits import MAX_FILE_BYTES, MAX_FILE_MIB
from ..utils.text import short_repr

PathLike = str | os.PathLike[str]

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
DOS_END_OF_FILE = "\x1a"
MAX_TITLE_LINES = 10  # how many lines of other text may stand above a file's content

# What valid UTF-8 beyond ASCII, and an invalid byte, become when decoded with "surrogateescape".
NON_ASCII_CHARACTER = re.compile("[\x80-\ud7ff]")
INVALID_BYTE = re.compile("[\udc80-\udcff]")


def read_bytes(path: PathLike) -> bytes:
    """Read a file, or raise an InputError, to which the caller adds the path."""
    too_large = InputError(f"the file is above the size limit of {MAX_FILE_MIB} MiB")
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size > MAX_FILE_BYTES:
                raise too_large
            if size == 0:  # a pipe does not tell its size
                size = MAX_FILE_BYTES
            data = file.read(size + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from None
    if len(data) > MAX_FILE_BYTES:
        raise too_large
    return data


def decode(data: bytes, encoding: str | None = None) -> str:
    """Turn a file's bytes into text whose lines end in a line feed.

    Args:
        data: The file's content.
        encoding: The encoding of a file that has no byte order mark. By default that is UTF-16 or
            UTF-8 if the bytes look so, and otherwise Windows-1252, with a notice.

    Raises:
        InputError: The file is empty, is not text, or is not valid in its encoding.
    """
    encoding = marked_encoding(data) or encoding or _guess_encoding(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {short_repr(encoding)}") from None
    except UnicodeError as error:
        valid_part = data[: getattr(error, "start", 0)]
        line = valid_part.count(b"\n") + 1
        raise InputError(
            f"line {line} is not valid {encoding} text; save the file as UTF-8"
        ) from None
    if "\0" in text:
        raise InputError("this is not a text file: it contains zero bytes")
    if not text.strip():
        raise InputError("the file is empty")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\N{BYTE ORDER MARK}").rstrip(DOS_END_OF_FILE)


class TextLine(NamedTuple):
    """A line of a file, with its number counted from 1."""

    number: int
    text: str


class Token(NamedTuple):
    """One entry of a line, with that line's number."""

    line_number: int
    text: str


def content_lines(text: str) -> Iterator[TextLine]:
    """Yield the lines that are not blank, comments or code fences.

    The quotes and the outer separators that a spreadsheet adds are removed.
    """
    for number, raw_line in enumerate(text.split("\n"), start=1):
        line = raw_line.replace('"', "").strip().strip(";,").strip()
        if line and not line.startswith(("#", "```")):
            yield TextLine(number, line)


def split_line(line: TextLine, separator: str) -> list[str]:
    """Split a line at the regular expression `separator`, and strip each part."""
    return [part.strip() for part in re.split(separator, line.text)]


def refuse_existing(path: PathLike, overwrite: bool) -> None:
    """Raise an InputError if `path` cannot be written, or is a file that may not be replaced.

    Call it before the work whose result goes there.
    """
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; give the name of a file")
    if not overwrite and os.path.lexists(path):
        raise InputError(
            f"{path} already exists; choose another name, or pass `overwrite=True` to replace it"
        )
    folder = next(filter(os.path.lexists, Path(path).absolute().parents))
    with _writing(path):
        tempfile.TemporaryFile(dir=folder).close()


@contextmanager
def atomic_file(path: PathLike, scratch_name: str | None = None) -> Iterator[BinaryIO]:
    """Open a file that replaces `path` once it is complete.

    After a crash at any moment, `path` holds either what it held before or all that was written.

    Args:
        path: The file.
        scratch_name: What it is called until then. By default the name is new. A writer that holds
            a lock can give a fixed one, and so write over what a killed writer has left.
    """
    path = Path(path)
    scratch = path.with_name(scratch_name or f".{uuid.uuid4().hex}.part")
    with _writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(scratch, "wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror or error}") from None


def write_atomically(path: PathLike, data: bytes) -> None:
    """Replace `path` with `data`, in one step. See `atomic_file`."""
    with atomic_file(path) as file:
        file.write(data)


def remove_unfinished_writes(folder: Path) -> None:
    """Remove what killed writers have left in a folder, to which nobody else is writing."""
    for path in folder.glob(f".{'[0-9a-f]' * 32}.part"):
        path.unlink(missing_ok=True)


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte order mark at the start of the data names, if any."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    return None


def _guess_encoding(data: bytes) -> str:
    # We do not use charset-normalizer, which garbled 8 of 12 short Windows-1252 tables in a trial.
    utf16 = _guess_utf16(data)
    if utf16 is not None:
        return utf16
    if data.isascii():
        return "utf-8"

    text = data.decode("utf-8", "surrogateescape")
    first_invalid = INVALID_BYTE.search(text)
    if first_invalid is None:
        return "utf-8"
    sample = text[:1_000_000]
    if len(NON_ASCII_CHARACTER.findall(sample)) > len(INVALID_BYTE.findall(sample)):
        # A code page would garble the valid majority, so let the invalid byte be reported.
        return "utf-8"

    if b"\0" not in data:  # a binary file gets an error, and needs no notice
        word = _non_ascii_word_near(data, first_invalid.start())
        notify(
            "a file is not UTF-8, so it was read as Windows-1252; "
            f"check that {short_repr(word)} is spelled right"
        )
    return "cp1252"


def _guess_utf16(data: bytes) -> str | None:
    """Recognize UTF-16 by the zero byte that each of its ASCII characters has."""
    sample = data[:400]
    even_zeros = sample[::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if abs(even_zeros - odd_zeros) <= len(sample) // 8:
        return None
    return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"


def _non_ascii_word_near(data: bytes, position: int, before: int = 20, length: int = 60) -> str:
    start = max(position - before, 0)
    nearby = data[start : start + length].decode("cp1252", "replace")
    word = re.search(r"\w*[^\x00-\x7f]\w*", nearby)
    return word.group() if word else ""
