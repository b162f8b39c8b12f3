"""The sheets of a workbook as rows of cells, each written as a CSV file would hold it."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from stoichrisk.errors import InputError
from stoichrisk.tables.cells import Row, trimmed

MOST_UNPACKED_BYTES = 100_000_000
MOST_CELLS = 5_000_000  # calamine holds the whole rectangle around a sheet's cells in memory

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^<>]*?\br="([A-Z]{1,3})(\d{1,9})"[^<>]*(?<!/)>')
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^<>]*)>")
_ODS_REPEATS = re.compile(rb'number-(?:rows|columns)-repeated="(\d{1,18})"')
_ODS_DURATION = re.compile(r"PT(\d{1,6})H(\d\d?)M(\d\d?(?:\.\d+)?)S")


class Workbook:
    """An .xlsx, .xlsm, .xlsb, .xls or .ods file. Formulas give their stored values."""

    def __init__(self, data: bytes, place: str) -> None:
        self._place = place
        try:
            if zipfile.is_zipfile(io.BytesIO(data)):
                _check_size(zipfile.ZipFile(io.BytesIO(data)), place)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        except InputError:
            raise
        except Exception as error:  # zip, zlib and calamine each have their own for a damaged file
            raise self._unreadable(error) from None
        sheets = [s for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        self.sheets = [sheet.name for sheet in sheets]
        self.visible = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]

    def rows(self, name: str) -> list[Row]:
        """Those that are not empty. A cell merged down stands in each row, except in an .ods."""
        try:
            sheet = self._book.get_sheet_by_name(name)
            grid = sheet.to_python(skip_empty_area=False) if sheet.height else []
        except Exception as error:
            raise self._unreadable(error) from None
        cells = [[_text(value) for value in row] for row in grid]
        for (top, left), (bottom, _) in getattr(sheet, "merged_cell_ranges", None) or ():
            for row in cells[top + 1 : bottom + 1]:
                row[left : left + 1] = cells[top][left : left + 1]
        margin = sheet.start[1] if sheet.start else 0
        return [(line, row[margin:]) for line, row in enumerate(cells, 1) if any(row)]

    def _unreadable(self, error: Exception) -> InputError:
        return InputError(
            f"{self._place} cannot be read as a spreadsheet ({error}). Save it as .xlsx or CSV, "
            "without a password."
        )


def _check_size(archive: zipfile.ZipFile, place: str) -> None:
    if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
        raise InputError(
            f"{place} is too large: at most {MOST_UNPACKED_BYTES / 1e6:g} MB unpacked."
        )
    for name in archive.namelist():
        reach = _ods_reach if name == "content.xml" else _reach if "worksheets/" in name else None
        for width, height in reach(archive.read(name)) if reach else ():
            if width * height > MOST_CELLS:
                raise InputError(
                    f"{place} is too large: a sheet reaches column {_letters(width)} and row "
                    f"{height}, and at most {MOST_CELLS:,} cells are allowed. Delete stray cells."
                )


def _reach(sheet: bytes) -> Iterator[tuple[int, int]]:
    """The last column and row that hold anything."""
    if filled := _FILLED_CELL.findall(sheet):
        letters = max({column for column, _ in filled}, key=lambda text: (len(text), text))
        width = sum(26**i * (code - ord("@")) for i, code in enumerate(reversed(letters)))
        yield width, max(int(row) for _, row in filled)


def _ods_reach(sheets: bytes) -> Iterator[tuple[int, int]]:
    """The same, so far, at each cell with a value. One tag can stand for many rows or cells."""
    row = column = width = 0
    for tag in _ODS_TAG.finditer(sheets):
        count = int(repeats[1]) if (repeats := _ODS_REPEATS.search(tag[2])) else 1
        if tag[1] == b"table":
            row = width = 0
        elif tag[1] == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value" in tag[2] or b"formula" in tag[2]:
                yield (width := max(width, column)), row


def _letters(column: int) -> str:
    before, last = divmod(column - 1, 26)
    return (_letters(before) if before else "") + chr(ord("A") + last)


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime):  # stored as a fraction of a day, so a little off the second
        return str((value + timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(value, str) and (span := _ODS_DURATION.fullmatch(value)):
        value = timedelta(hours=int(span[1]), minutes=int(span[2]), seconds=float(span[3]))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return trimmed(str(value))
