"""Reads users' text, TOML and CSV files as people, Windows and spreadsheets save them."""

from __future__ import annotations

import codecs
import csv
import io
import math
import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stoichrisk.errors import InputError, unknown_name

if TYPE_CHECKING:
    import pandas as pd

MOST_BYTES = 10_000_000
MOST_TOML_CHARACTERS = 1_000_000
MOST_COLUMNS = 1000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet, a Word document or a zip archive",
    b"\xd0\xcf\x11\xe0": "an old Excel or Word document",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF document",
    b"{\\rtf": "rich text (RTF)",
}
_TOML_SLIPS = {
    r"[\u2018\u2019\u201a\u201c\u201d\u201e]": 'Use straight quotes ("), not curly ones.',
    r"[\u00a0\u2000-\u200d\u202f\u2060\u3000\ufeff]": "Delete the non-breaking or invisible space.",
    r"[\u2010-\u2015\u2212]": "Use a plain minus sign (-), not a dash.",
    r"=\s*[-+]?\d+,\d": "Write decimals with a point, and no separator between thousands.",
    r"[=,\[]\s*[-+]?(\.\d|\d+\.(?!\d))": "A decimal point needs a digit on each side, as in 0.5.",
    r'"[^"]*\\': "Write a path with forward slashes, or between single quotes.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*(?!true|false|inf|nan)[A-Za-z_]": "Put text between quotes.",
    r"^\s*(;|//|%)": "Start a comment with #.",
    r"^\s*\w+\s*:": "Write key = value, with an equals sign.",
}
_GAPS = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "\u2013", "\u2014", "."})
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?", re.ASCII)
_UNIT = re.compile(r"[(\[].*[)\]]")
_THOUSANDS = r"[-+]?[1-9]\d{{0,2}}(?:[{}]\d{{3}})+"

Row = tuple[int, list[str]]


def read_text(path: str | Path) -> str:
    """A file's text, with plain line ends. Whatever is not Unicode is read as Windows-1252."""
    try:
        with open(Path(path).expanduser(), "rb") as file:
            data = file.read(MOST_BYTES + 1)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{str(path)!r} cannot be read: {reason}.") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"{path} is too large: at most {MOST_BYTES / 1e6:g} MB is allowed.")
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path} is {kind}. Save it as plain text or CSV.")
    text = _decoded(data, path).lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file: it holds zero bytes.")
    return unicodedata.normalize("NFC", re.sub(r"\r*\n|\r", "\n", text))


def _decoded(data: bytes, path: str | Path) -> str:
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if not marked and abs(even - odd) > len(data[:2000]) / 4:
        marked = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(
                f"{path} starts as {marked} text, but is damaged at byte {error.start}. "
                "Save it again as UTF-8."
            ) from None
        return data.decode("cp1252", errors="replace")


def read_toml(path: str | Path) -> dict[str, Any]:
    return parse_toml(read_text(path), str(path))


def parse_toml(text: str, place: str) -> dict[str, Any]:
    """The tables of a TOML text. An error names ``place``, the line and the likely slip."""
    if len(text) > MOST_TOML_CHARACTERS:
        raise InputError(f"{place} is too long: at most {MOST_TOML_CHARACTERS:,} characters.")
    if re.search(r"""^[\s\[]{0,20}(?:[\w"' -]{1,99}\.){20}""", text, re.MULTILINE):
        raise InputError(f"{place} is nested too deeply.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{place} is nested too deeply.") from None
    except ValueError as error:
        message = f"{place} is not valid TOML: {error}."
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
        line = line[:200]
        code = line.partition("#")[0]
        hint = next((hint for slip, hint in _TOML_SLIPS.items() if re.search(slip, code)), "")
        raise InputError(f"{message} The line is {line!r}. {hint}".strip()) from None


def matching_name(field: str, name: str, allowed: Iterable[str]) -> str:
    """The one of ``allowed`` that ``name`` means, whatever its case, spaces and bracketed unit."""
    choices = list(allowed)

    def folded(text: str) -> str:
        return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", text).casefold())

    def bare(text: str) -> str:
        return folded(text).replace("[", "(").partition("(")[0]

    for wanted, key in ((name, str), (folded(name), folded), (folded(name), bare)):
        found = [choice for choice in choices if key(choice) == wanted]
        if len(found) > 1:
            raise InputError(f"{field}: {name!r} could mean any of {', '.join(map(repr, found))}.")
        if found:
            return found[0]
    raise unknown_name(field, name, choices)


def read_table(path: str | Path) -> pd.DataFrame:
    """A CSV file, indexed by line number. Columns of numbers are floats, with NaN in the gaps.

    The separator and the decimal mark are found from the file. Titles above the header, empty
    rows and comment lines are skipped. ``numbers_in`` picks a column and says what is wrong in it.
    """
    import pandas as pd

    separator, rows = _split(read_text(path), path)
    header, body = _header_and_body(rows, path)
    everywhere = _decimal_mark([cell for _, cells in body for cell in cells], separator)
    marks = {}
    columns: dict[int, list[float] | list[str]] = {}
    for i, name in enumerate(header):
        texts = [cells[i] if i < len(cells) else "" for _, cells in body]
        mark = marks[name or f"column {i + 1}"] = _certain_mark(texts) or everywhere
        numbers = [number for text in texts if (number := _number(text, mark)) is not None]
        if name or any(texts):
            columns[i] = numbers if len(numbers) == len(texts) else texts
    table = pd.DataFrame(columns, index=pd.Index([line for line, _ in body], name="line"))
    table.columns = [header[i] or f"column {i + 1}" for i in columns]
    table.attrs.update(path=str(path), decimal_marks=marks)
    return table


def numbers_in(table: pd.DataFrame, column: str) -> pd.Series:
    """A column of ``read_table``, found as by ``matching_name``, that must hold only numbers."""
    path = table.attrs["path"]
    found = table[matching_name(f"columns of {path}", column, table.columns)]
    mark = table.attrs["decimal_marks"][found.name]
    for line, cell in found.items():
        if isinstance(cell, str) and _number(cell, mark) is None:
            problem = "is not a number"
            if _NUMERIC.fullmatch(_plain(cell)) and re.search("[.,]", cell):
                problem = "is ambiguous: use one decimal mark, and none between thousands"
            raise InputError(f"{path}, line {line}: {cell[:60]!r} in {found.name!r} {problem}.")
    return found


def _rows(text: str, separator: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = [
        (reader.line_num, [cell.strip().strip("\u200b\ufeff") for cell in row]) for row in reader
    ]
    return [(line, cells) for line, cells in rows if any(cells)]


def _split(text: str, path: str | Path) -> tuple[str, list[Row]]:
    """Split at the first separator that most lines hold. Commas come late, being also decimal."""
    sample = [line for line in text[:100_000].split("\n") if line.strip() and line[0] != "#"]
    sample = [re.sub(r'"[^"]*"', "", line).strip(" ") for line in sample]
    common = (mark for mark in "\t;|," if 2 * sum(mark in line for line in sample) > len(sample))
    spaced = sum(len(line.split()) > 1 for line in sample) * 2 > len(sample)
    separator = next(common, " " if spaced else ",")
    try:
        return separator, _rows(text, separator)
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Is a quote left open?") from None


def _header_and_body(rows: list[Row], path: str | Path) -> tuple[list[str], list[Row]]:
    """The header is the last full row of words above the first row that holds a number."""

    def numeric(cells: list[str]) -> bool:
        return not _comment(cells) and any(_NUMERIC.fullmatch(_plain(c)) for c in cells)

    if any(len(cells) > MOST_COLUMNS for _, cells in rows):
        raise InputError(f"{path} is too wide: at most {MOST_COLUMNS} columns are allowed.")
    widths = Counter(sum(map(bool, cells)) for _, cells in rows if numeric(cells))
    if not widths:
        raise InputError(f"{path} has no rows of numbers.")
    width = widths.most_common(1)[0][0]
    data = {
        cell for _, cells in rows[:200] if numeric(cells) for cell in enumerate(cells) if cell[1]
    }
    header: list[str] = []
    early: list[Row] = []  # under the header but without a number, such as a row with a gap
    for start, (line, cells) in enumerate(rows):  # noqa: B007
        words = [cell for cell in cells if not (cell.lower() in _GAPS or _UNIT.fullmatch(cell))]
        if numeric(cells):
            if header:
                break
        elif header and 2 * len(data & {*enumerate(cells)}) > len(cells):
            early.append((line, cells))  # a row of data whose only number is spoilt
        elif len(words) >= max(width - (not cells[0]), 1) and not (header and cells[0][:1] == "#"):
            header, early = cells[1:] if cells[0] == "#" else cells, []
        elif not any(map(_UNIT.fullmatch, cells)):
            early.append((line, cells))
    else:
        raise InputError(
            f"{path} has no header with {width} column names above its numbers. Add one; with "
            "decimal commas, separate the columns by semicolons."
        )
    below = early + rows[start:]
    body = [(line, cells) for line, cells in below if cells != header and not _comment(cells)]
    for line, cells in body:
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line} has {len(cells)} values, but the header names {len(header)}. "
                "With decimal commas, separate the columns by semicolons."
            )
    return [" ".join(name.lstrip("#").split()) for name in header], body


def _comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?|#+|#\d+", cells[0])


def _plain(cell: str) -> str:
    """A cell with an ordinary minus sign, and without spaces between thousands."""
    if cell.isascii() and " " not in cell and "'" not in cell:
        return cell
    cell = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", cell)
    return re.sub(r"[\u2212\u2013]", "-", cell)


def _certain_mark(cells: list[str]) -> str:
    """The decimal mark that most cells prove. 1,234 and 1.234 prove nothing."""
    either = re.compile(_THOUSANDS.format(".,"))
    certain = Counter[str]()
    for cell in map(_plain, cells):
        marks = re.findall("[.,]", cell) if _NUMERIC.fullmatch(cell) else []
        if marks and marks.count(marks[-1]) == 1 and (marks[1:] or not either.fullmatch(cell)):
            certain[marks[-1]] += 1
    return certain.most_common(1)[0][0] if certain else ""


def _decimal_mark(cells: list[str], separator: str) -> str:
    """The decimal mark of a whole file, or "" if it is left open."""
    if mark := _certain_mark(cells):
        return mark
    usual, other = (",", ".") if separator == ";" else (".", ",")
    return "" if any(other in cell and _NUMERIC.fullmatch(cell) for cell in cells) else usual


def _number(cell: str, mark: str) -> float | None:
    """A cell's value, NaN for a gap, and None if it is not plainly a number."""
    if cell.lower() in _GAPS:
        return math.nan
    text, other = _plain(cell), "," if mark == "." else "."
    if not _NUMERIC.fullmatch(text) or (not mark and "," in text):
        return None
    if other in text:
        whole, found, rest = text.partition(mark or " ")
        if not (found and re.fullmatch(_THOUSANDS.format(other), whole)):
            return None
        text = whole.replace(other, "") + found + rest
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None
