"""The rows of an xlsx workbook, with what its cells show.

A merged cell holds for all its rows, and a percentage is what its format shows. A formula that was
never computed is marked, so that it is refused where its value is needed.
"""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from cssmp_env.errors import InputError
from cssmp_env.formats.numbers import CURRENCY
from cssmp_env.utils.limits import MAX_CELLS, MAX_FILE_BYTES
from cssmp_env.utils.options import unknown_name_error

from .cells import (
    Cell,
    CoveredCell,
    FormattedMoney,
    FormattedPercent,
    Row,
    RowReader,
    SuffixedPercent,
    UncomputedFormula,
)

MERGED_RANGE = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
MERGED_FIGURE = re.compile(r"=|\W*\d[\W\d]*$")
# The parts of a number format that do not act on the number.
FORMAT_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
# A program that writes formulas without computing them asks for this, and stores 0 as each result.
RECOMPUTE_ON_LOAD = re.compile(rb'fullCalcOnLoad="(1|true)"')
# The format's escape for a control character. openpyxl's `unescape` would also decode users' own
# text of this form, since its reader has already dropped the escapes that protect such text.
ESCAPED_CONTROL = re.compile(r"_x(00[01][0-9A-Fa-f])_")
MAX_SHEET_ROWS = 2**20


class _Span(NamedTuple):
    """Content that applies to a range of cells: a merged cell's, or an array formula's."""

    columns: range
    last_row: int
    content: Cell


def readers_by_sheet(data: bytes, chosen: str | None, max_rows: int | None) -> dict[str, RowReader]:
    """Return a reader of rows for each visible sheet, or for the chosen one alone."""
    with _as_input_error():
        has_stale_results = _inspect_archive(data)
        values = _load(data, results=True)
        formulas = _load(data, results=False)
        sheets = values.worksheets
    if chosen is None:
        names = [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]
    else:
        names = [sheet.title for sheet in sheets if sheet.title.casefold() == chosen.casefold()]
    if not names:
        raise unknown_name_error("sheet", chosen, [sheet.title for sheet in sheets])
    max_rows = min(max_rows or MAX_SHEET_ROWS, MAX_SHEET_ROWS)
    return {
        name: partial(_rows, values[name], formulas[name], max_rows, has_stale_results)
        for name in names
    }


def _inspect_archive(data: bytes) -> bool:
    """Check the unpacked size, and return whether formulas' stored results may be placeholders."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_BYTES:
        raise InputError(
            f"unpacked, the workbook is above the size limit of {MAX_FILE_BYTES // 2**20} MiB"
        )
    settings = [name for name in archive.namelist() if name.endswith("workbook.xml")]
    return any(RECOMPUTE_ON_LOAD.search(archive.read(name)) for name in settings)


def _load(data: bytes, results: bool) -> Any:
    """Open the workbook with either its formulas' results or their text: openpyxl gives one."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)


def _rows(values: Any, formulas: Any, max_rows: int, has_stale_results: bool) -> Iterator[Row]:
    n_cells = 0
    merges: list[_Span] = []
    arrays: list[_Span] = []
    with _as_input_error():
        merges_by_row = _merges_by_first_row(values)
        values.reset_dimensions()  # some programs record a wrong size
        formulas.reset_dimensions()
        pairs = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
        for number, (value_cells, formula_cells) in enumerate(pairs, start=1):
            n_cells += len(value_cells)
            if number > max_rows or n_cells > MAX_CELLS:
                raise InputError(
                    f"the sheet is above the limit of {max_rows:,} rows or {MAX_CELLS:,} cells"
                )
            cells = [
                _read_cell(value_cell, formula_cell, has_stale_results)
                for value_cell, formula_cell in zip(value_cells, formula_cells, strict=True)
            ]

            arrays = [span for span in arrays if span.last_row >= number]
            arrays += _array_formulas(formula_cells)
            for span in arrays:
                _mark_uncomputed(cells, value_cells, span, has_stale_results)

            merges = [span for span in merges if span.last_row >= number]
            for span in merges_by_row.get(number, ()):
                _pad(cells, span.columns.stop)
                merges.append(span._replace(content=cells[span.columns.start]))
            for span in merges:
                _fill_merged(cells, span)

            n_cells += sum(len(span.columns) for span in arrays + merges)
            yield Row(number, cells)


def _read_cell(cell: Any, formula_cell: Any, has_stale_results: bool) -> Cell:
    value = cell.value
    if formula_cell.data_type == "f" and _lacks_result(cell, has_stale_results):
        return UncomputedFormula(formula_cell.value)
    if value is None:
        return ""
    if isinstance(value, datetime) and value.year == 1900:  # a duration of a day or more
        value -= datetime(1899, 12, 31)
    is_number = isinstance(value, (int, float)) and not isinstance(value, bool)
    if not is_number or abs(value) >= 1e300:
        return ESCAPED_CONTROL.sub(lambda escape: chr(int(escape[1], 16)), str(value))
    digits = f"{value:.15g}"  # as many as Excel keeps
    if "%" in FORMAT_LITERAL.sub("", cell.number_format):
        return FormattedPercent(digits)
    if "%" in cell.number_format:
        return SuffixedPercent(digits)
    style = cell.number_format.replace("[$", "")  # which opens a currency or a locale
    if CURRENCY.search(style):
        money = FormattedMoney(digits)
        money.style = style
        return money
    return Decimal(digits)


def _lacks_result(cell: Any, has_stale_results: bool) -> bool:
    """Return whether a formula's cell is empty, or 0, only because nothing has computed it."""
    if cell.value is None:
        return cell.data_type != "str"  # which would be a result of empty text
    return has_stale_results and cell.value == 0


def _array_formulas(formula_cells: Any) -> Iterator[_Span]:
    """Yield the array formulas that start in a row. Only their first cell holds the formula."""
    for cell in formula_cells:
        if cell.data_type == "f" and hasattr(cell.value, "ref"):
            formula = getattr(cell.value, "text", None) or "=TABLE()"
            _, span = _parse_range(cell.value.ref)
            yield span._replace(content=UncomputedFormula(f"{formula} in {cell.value.ref}"))


def _mark_uncomputed(
    cells: list[Cell], value_cells: Any, array: _Span, has_stale_results: bool
) -> None:
    _pad(cells, array.columns.stop)
    for column in array.columns:
        if column >= len(value_cells) or _lacks_result(value_cells[column], has_stale_results):
            cells[column] = array.content


def _merges_by_first_row(sheet: Any) -> dict[int, list[_Span]]:
    """Find the merged ranges in the sheet's XML, since read-only openpyxl does not report them."""
    merges = defaultdict(list)
    with sheet._get_source() as source:  # noqa: SLF001
        for reference in MERGED_RANGE.findall(source.read()):
            first_row, span = _parse_range(reference.decode())
            merges[first_row].append(span)
    return merges


def _parse_range(reference: str) -> tuple[int, _Span]:
    """Return the first row of a range such as "C2:C4", and its span without content."""
    from openpyxl.utils import range_boundaries

    first_column, first_row, last_column, last_row = range_boundaries(reference)
    return first_row, _Span(range(first_column - 1, last_column), last_row, content="")


def _fill_merged(cells: list[Cell], merge: _Span) -> None:
    """Fill in a merged cell. A figure holds for all its columns, but a caption for the first."""
    further_content = merge.content
    if isinstance(merge.content, str) and not MERGED_FIGURE.match(merge.content):
        further_content = CoveredCell()
        further_content.caption = merge.content
    _pad(cells, merge.columns.stop)
    for column in merge.columns:
        cells[column] = further_content
    cells[merge.columns.start] = merge.content


def _pad(cells: list[Cell], width: int) -> None:
    cells.extend([""] * (width - len(cells)))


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
