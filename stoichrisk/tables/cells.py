"""Numbers and missing values in a table's cells, with either decimal mark."""

import math
import re
from collections import Counter
from collections.abc import Iterable

Row = tuple[int, list[str]]  # a line's number, and its cells

_GAPS = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "\u2013", "\u2014", "."})
_GAPS |= {"<na>", "nat", "--", "#nv"}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_BLANKS = " \t\u00a0\u200b\ufeff"
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?", re.ASCII)
_THOUSANDS = r"[-+]?[1-9]\d{{0,2}}(?:[{}]\d{{3}})+"


def trimmed(cell: str) -> str:
    """Also with the full-width digits and brackets of East Asian keyboards made plain."""
    return cell.strip() if cell.isascii() else cell.translate(_FULL_WIDTH).strip(_BLANKS).strip()


def is_gap(cell: str) -> bool:
    return cell.lower() in _GAPS


def is_numeric(cell: str) -> bool:
    """Whether the cell is made of digits and marks, even if these are ambiguous."""
    return bool(_NUMERIC.fullmatch(_plain(cell)))


def _plain(cell: str) -> str:
    """A cell with an ordinary minus sign, and without spaces between thousands."""
    if cell.isascii() and " " not in cell and "'" not in cell:
        return cell
    cell = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", cell)
    return re.sub(r"[\u2212\u2013]", "-", cell)


def certain_mark(cells: Iterable[str]) -> str:
    """The decimal mark that most cells prove. 1,234 and 1.234 prove nothing."""
    either = re.compile(_THOUSANDS.format(".,"))
    certain = Counter[str]()
    for cell in map(_plain, cells):
        marks = re.findall("[.,]", cell) if _NUMERIC.fullmatch(cell) else []
        if marks and marks.count(marks[-1]) == 1 and (marks[1:] or not either.fullmatch(cell)):
            certain[marks[-1]] += 1
    return certain.most_common(1)[0][0] if certain else ""


def decimal_mark(cells: list[str], separator: str) -> str:
    """The decimal mark of a whole file, or "" if it is left open."""
    if mark := certain_mark(cells):
        return mark
    usual, other = (",", ".") if separator == ";" else (".", ",")
    doubtful = (c for c in cells if c.count(other) == 1 and _NUMERIC.fullmatch(c))
    return "" if any(doubtful) else usual


def number(cell: str, mark: str) -> float | None:
    """A cell's value, NaN for a gap, and None if it is not plainly a number."""
    if is_gap(cell):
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
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None
