"""The cells of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import partial
from typing import Any

from ..errors import InputError
from ..utils.limits import MAX_CELLS, MAX_FILE_BYTES
from ..utils.options import unknown

Cell = str | Decimal  # a workbook's numbers need no guess about their decimal mark
Row = tuple[int, list[Cell]]
MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):([A-Z]{1,3})(\d{1,7})"')
LITERAL = re.compile(
    r'"[^"]*"|[\\_*].|\[[^\]]*\]'
)  # the parts of a number format that do not act on the number
# A program that writes formulas without computing them asks for this, and stores a 0 as each one's result.
NEVER_COMPUTED = re.compile(rb'fullCalcOnLoad="(1|true)"')
LAST_ROW = 2**20  # of any xlsx sheet


class Percentage(Decimal):
    """A number that its cell shows with a % sign: 0.25 is shown as 25%."""


class Percent(Decimal):
    """A number that its cell shows with a % sign merely appended: 25 is shown as 25%."""


def workbook_sheets(
    data: bytes, chosen: str | None, most_rows: int | None
) -> dict[str, Callable[[], Iterator[Row]]]:
    """For each visible sheet, or the chosen one, a function that gives its rows."""
    import openpyxl

    with _as_input_error():
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(
                f"unpacked, the workbook is above the size limit of {MAX_FILE_BYTES // 2**20} MiB"
            )
        is_stale = any(
            NEVER_COMPUTED.search(archive.read(name))
            for name in archive.namelist()
            if name.endswith("workbook.xml")
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            )
        sheets = [
            sheet
            for sheet in values.worksheets
            if chosen is not None or sheet.sheet_state == "visible"
        ]
    names = [
        sheet.title
        for sheet in sheets
        if chosen is None or sheet.title.casefold() == chosen.casefold()
    ]
    if not names:
        raise unknown("sheet", chosen, [sheet.title for sheet in sheets])
    return {
        name: partial(
            _rows, values[name], formulas[name], min(most_rows or LAST_ROW, LAST_ROW), is_stale
        )
        for name in names
    }


def _rows(values: Any, formulas: Any, most_rows: int, is_stale: bool) -> Iterator[Row]:
    count, carried = (
        0,
        dict[int, tuple[int, Cell]](),
    )  # by column: the last row of a merged cell, and its content
    with _as_input_error():
        merges = _merges(values)
        for sheet in (values, formulas):
            sheet.reset_dimensions()  # some programs record a wrong size
        for number, (cells, sources) in enumerate(
            zip(values.iter_rows(), formulas.iter_rows(), strict=True), start=1
        ):
            count += len(cells)
            if number > most_rows or count > MAX_CELLS:
                raise InputError(
                    f"the sheet is above the limit of {most_rows:,} rows or {MAX_CELLS:,} cells"
                )
            row = [
                _read(cell, source, is_stale) for cell, source in zip(cells, sources, strict=True)
            ]
            for first, last, last_row in merges.get(number, ()):
                content = row[first] if first < len(row) else ""
                # A figure holds for every column that it spans. A caption would only be repeated.
                is_figure = not isinstance(content, str) or re.match(r"=|\W*\d[\W\d]*$", content)
                carried |= dict.fromkeys(
                    range(first, last + 1 if is_figure else first + 1), (last_row, content)
                )
            carried = {column: merge for column, merge in carried.items() if merge[0] >= number}
            row += [""] * (max(carried, default=-1) + 1 - len(row))
            for column, (_, content) in carried.items():
                row[column] = content
            count += len(carried)
            yield number, row


def _merges(sheet: Any) -> dict[int, list[tuple[int, int, int]]]:
    """By first row, the first column, last column and last row of merged cells. Read-only openpyxl does not tell."""
    from openpyxl.utils import column_index_from_string as index

    merges: dict[int, list[tuple[int, int, int]]] = {}
    with sheet._get_source() as source:  # noqa: SLF001
        for left, top, right, bottom in MERGE.findall(source.read()):
            merges.setdefault(int(top), []).append(
                (index(left.decode()) - 1, index(right.decode()) - 1, int(bottom))
            )
    return merges


def _read(cell: Any, source: Any, is_stale: bool) -> Cell:
    value = cell.value
    if value is None or (is_stale and source.data_type == "f" and value == 0):
        # A formula that no spreadsheet program has computed must not pass for an empty cell, or for 0.
        return str(source.value) if source.data_type == "f" and cell.data_type != "str" else ""
    if isinstance(value, (int, float)) and not isinstance(value, bool) and abs(value) < 1e300:
        kind = (
            Percentage
            if "%" in LITERAL.sub("", cell.number_format)
            else Percent
            if "%" in cell.number_format
            else Decimal
        )
        return kind(f"{value:.15g}")  # the digits that Excel keeps
    return str(value)


@contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # a damaged archive can raise nearly anything
        raise InputError(
            f"this is not a readable xlsx workbook ({type(error).__name__}: {error})"
        ) from None
