"""Files as users have them: reading any common encoding, and writing without losing what was there."""

import codecs
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError, notify
from ..utils.limits import MAX_FILE_BYTES
from ..utils.text import shown

PathLike = str | os.PathLike[str]
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike) -> bytes:
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = (
                b""
                if size > MAX_FILE_BYTES
                else file.read(size + 1 if size else MAX_FILE_BYTES + 1)
            )
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from None
    if max(size, len(data)) > MAX_FILE_BYTES:
        raise InputError(f"the file is above the size limit of {MAX_FILE_BYTES // 2**20} MiB")
    return data


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with "\\n" line ends. Without a mark or `encoding`: UTF-16 or UTF-8 if it is that, else Windows-1252."""
    encoding = next(
        (name for mark, name in MARKS if data.startswith(mark)), encoding
    ) or _unmarked_encoding(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {shown(encoding)}") from None
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        raise InputError(
            f"line {line} is not valid {encoding} text; save the file as UTF-8"
        ) from None
    if "\0" in text:
        raise InputError("this is not a text file: it contains zero bytes")
    if not text.strip():
        raise InputError("the file is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _unmarked_encoding(data: bytes) -> str:
    """Not charset-normalizer, which garbled 8 of 12 short Windows-1252 tables that we tried."""
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if data.isascii():
        return "utf-8"
    lenient = data.decode("utf-8", "surrogateescape")
    stray = re.search("[\udc80-\udcff]", lenient)
    if stray is None:
        return "utf-8"
    sample = lenient[:1_000_000]
    if len(re.findall("[\x80-\ud7ff]", sample)) > len(re.findall("[\udc80-\udcff]", sample)):
        return "utf-8"  # mostly UTF-8: a code page would garble the rest, so let the stray byte be reported
    if b"\0" not in data:
        nearby = data[max(stray.start() - 20, 0) :][:60].decode("cp1252", "replace")
        word = "".join(re.findall(r"\w*[^\x00-\x7f]\w*", nearby)[:1])
        notify(
            f"a file is not UTF-8, so it was read as Windows-1252; check that {shown(word)} is spelled right"
        )
    return "cp1252"


def refuse_existing(path: PathLike, overwrite: bool) -> None:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; give the name of a file")
    if not overwrite and os.path.lexists(path):
        raise InputError(
            f"{path} already exists; choose another name, or pass `overwrite=True` to replace it"
        )


@contextmanager
def atomic_file(path: PathLike) -> Iterator[BinaryIO]:
    """After a crash at any moment, `path` holds either what it held before or all that was written."""
    path = Path(path)
    scratch = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(scratch, "wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror or error}") from None


def write_atomically(path: PathLike, data: bytes) -> None:
    with atomic_file(path) as file:
        file.write(data)
