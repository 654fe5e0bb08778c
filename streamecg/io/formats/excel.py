"""Excel workbooks, through openpyxl and xlrd. The fullest sheet is read as a text table."""

import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from streamecg.errors import StreamEcgError
from streamecg.io.archives import zip_members
from streamecg.io.contents import Contents
from streamecg.io.file import File, Scratch
from streamecg.io.libraries import decoding, optional
from streamecg.io.tables import text
from streamecg.io.tables.columns import MAX_COLUMNS
from streamecg.io.tables.dialect import stated_rate

SUFFIXES = (".xlsx", ".xlsm", ".xls")
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_MAX_ROWS, _HEADER_ROWS = 2**20, 50

_Rows = Iterable[Sequence[Any]]


class _Sheet(NamedTuple):
    numbers: int
    path: Path
    fs: float | None


def recognises(file: File) -> bool:
    return file.head.startswith(_COMPOUND_FILE) or "xl/workbook.xml" in zip_members(file)


def _xlsx_sheets(file: File) -> Iterator[_Rows]:
    optional("defusedxml", "Excel")  # once it is installed, openpyxl refuses XML entities
    openpyxl = optional("openpyxl", "Excel")
    file.require_room(sum(zip_members(file).values()))
    with (
        file.path.open("rb") as content,
        closing(openpyxl.load_workbook(content, read_only=True, data_only=True)) as book,
    ):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # programs other than Excel often state a wrong size
            yield sheet.iter_rows(values_only=True)


def _xls_sheets(file: File) -> Iterator[_Rows]:
    xlrd = optional("xlrd", "Excel")
    book = xlrd.open_workbook(
        file_contents=file.path.read_bytes(), logfile=io.StringIO(), ragged_rows=True
    )

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    for sheet in book.sheets():
        yield ([value(cell) for cell in row] for row in sheet.get_rows())


def _save(rows: _Rows, path: Path) -> _Sheet:
    numbers, first_lines = 0, []
    with path.open("w", encoding="utf-8") as target:
        for index, row in enumerate(islice(rows, _MAX_ROWS)):
            cells = ["" if one is None else " ".join(str(one).split()) for one in row[:MAX_COLUMNS]]
            numbers += sum(cell[-1:].isdigit() for cell in cells)
            target.write("\t".join(cells) + "\t\n")
            if index < _HEADER_ROWS:
                first_lines.append(" ".join(cells))
    return _Sheet(numbers, path, stated_rate(first_lines))


def read(file: File) -> Contents:
    scratch, is_xls = Scratch(), file.head.startswith(_COMPOUND_FILE)
    with decoding("Excel", "openpyxl"):
        found = enumerate(_xls_sheets(file) if is_xls else _xlsx_sheets(file))
        sheets = [_save(rows, scratch.folder / str(number)) for number, rows in found]
    if not any(sheet.numbers for sheet in sheets):
        raise StreamEcgError("its sheets have no numbers")
    fullest = max(sheets, key=lambda sheet: sheet.numbers)
    if sum(sheet.numbers > fullest.numbers / 4 for sheet in sheets) > 1:
        file.warn(f"several sheets have tables; only sheet {sheets.index(fullest) + 1} is read")
    contents = text.read(replace(file, path=fullest.path, scratch=scratch))
    fs = next((sheet.fs for sheet in sheets if sheet.fs), None)
    channels = [channel._replace(fs=channel.fs or fs) for channel in contents.channels]
    return replace(contents, format="Excel", channels=channels)
