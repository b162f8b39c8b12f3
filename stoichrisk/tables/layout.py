"""Tells a table's header, units and data from its titles, comments, totals and footnotes."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field

from stoichrisk.errors import InputError
from stoichrisk.tables.cells import Row, certain_mark, is_gap, is_numeric, number
from stoichrisk.tables.dates import clock_time, written_date
from stoichrisk.tables.headings import bare_name, is_bracketed, looks_like_unit

MOST_COLUMNS = 1000
SERIES_NAMES = ["jar", "id", "population", "pop", "replicate", "rep", "microcosm", "beaker"]
SERIES_NAMES += ["flask", "vial", "tank", "bottle", "culture", "series", "run", "chamber"]

_SAMPLE = 200  # rows from which the kinds of the columns are judged
_ROUNDED = 0.005  # a mean may be written with three digits
_SLIP = re.compile(r"#.+|-?inf|\?+|\D*\d[\d.,]*\W*|\d.*", re.IGNORECASE)  # of a number
_SUMMARY = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|gesamt|mean|average|avg|median|sd|se)( \D{,20})?:?",
    re.IGNORECASE,
)


@dataclass
class Layout:
    header: list[str]
    units: list[str]
    body: list[Row]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def find_layout(rows: list[Row], place: str, separator: str, quoted: bool = False) -> Layout:
    """``quoted`` says that the last line starts with a quote, as R's row names do."""
    if any(len(cells) > MOST_COLUMNS for _, cells in rows):
        raise InputError(f"{place} is too wide: at most {MOST_COLUMNS} columns are allowed.")
    rows = [row for row in rows if not all(is_gap(cell.strip("-:=")) for cell in row[1])]
    sample = rows if len(rows) <= 2 * _SAMPLE else rows[:_SAMPLE] + rows[-_SAMPLE:]
    data = [cells for _, cells in sample if _has_value(cells)]
    if not data:
        raise InputError(f"{place} has no rows of numbers or dates.")
    layout = _with_row_names(rows, place, separator, quoted) or _under_header(rows, data, place)
    _drop_footnotes(layout, place)
    for line, cells in layout.body:
        if any(cells[len(layout.header) :]):
            raise InputError(
                f"{place}, line {line} has {len(cells)} values, but the header names "
                f"{len(layout.header)}. With decimal commas, separate the columns by semicolons."
            )
    width = len(layout.header)
    layout.header = [" ".join((name.lstrip("#") or name).split()) for name in layout.header]
    layout.units = (layout.units + [""] * width)[:width]
    layout.body = [(line, (cells + [""] * width)[:width]) for line, cells in layout.body]
    _drop_totals(layout, place)
    if not layout.body:
        raise InputError(f"{place} has no rows of data under its header.")
    return layout


def _is_value(cell: str) -> bool:
    return any(map(str.isdigit, cell)) and (
        is_numeric(cell) or written_date(cell) is not None or clock_time(cell) is not None
    )


def _is_word(cell: str) -> bool:
    return not (is_gap(cell) or is_bracketed(cell) or _is_value(cell))


def _has_value(cells: list[str]) -> bool:
    return not _is_comment(cells) and any(map(_is_value, cells))


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?|#+|#\d+", cells[0])


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_gap(cell)]
    if filled and all(map(is_bracketed, filled)):
        return True
    if _has_value(cells) or not filled:
        return False
    return all(map(looks_like_unit, filled)) or 2 * sum(map(is_bracketed, filled)) >= len(filled)


def _with_row_names(rows: list[Row], place: str, separator: str, quoted: bool) -> Layout | None:
    """R's write.table gives the row names no heading, so that its header is one cell short."""
    header, *body = [row for row in rows if not _is_comment(row[1])]
    names = [cells[0] for _, cells in body]
    if not body or _has_value(header[1]) or len(set(names)) < len(names):
        return None
    if any(len(cells) != len(header[1]) + 1 or not cells[-1] for _, cells in body):
        return None
    if not all(_has_value(cells[1:]) for _, cells in body):
        return None
    layout = Layout(["", *header[1]], [], body)
    if not quoted:
        if separator == "," or names != [str(i + 1) for i in range(len(body))]:
            return None
        layout.warnings.append(
            f"{place}: the header is one name short, so the first column is read as R's row "
            "numbers. If it is not, give every column a heading."
        )
    return layout


def _under_header(rows: list[Row], data: list[list[str]], place: str) -> Layout:
    """The header is the last full row of words above the first clean row of data."""
    later = data[len(data) // 2 :]  # titles may hold numbers too
    width = min(Counter(sum(map(bool, r)) for r in rs).most_common(1)[0][0] for rs in (data, later))
    counts = Counter(i for cells in later for i, cell in enumerate(cells) if _is_value(cell))
    numeric = {i for i, count in counts.items() if 2 * count >= len(later)}
    known = {cell for cells in data for cell in enumerate(cells) if cell[1]}
    header: list[str] = []
    units: list[str] = []
    start = 0
    for i, (_, cells) in enumerate(rows):
        if _has_value(cells):
            spoilt = any(_is_word(cell) for k, cell in enumerate(cells) if k in numeric)
            if header and not spoilt and sum(map(bool, cells)) >= width:
                break
        elif header and _is_spoilt_data(cells, known, numeric):
            continue
        elif header and i == start and _is_units(cells) and not _is_title(header, cells):
            units, start = units or cells, i + 1
        elif sum(map(_is_word, cells)) >= max(width - (not cells[0]), 1):
            marked = cells[0] == "#" and len(cells) > max(map(len, later))
            if not (header and (_is_comment(cells) or marked)):
                header, units, start = cells[marked:], [], i + 1
    if not header or not any(_has_value(cells) for _, cells in rows[start:]):
        start = _numbered_header(rows, width, numeric, place) + 1
        header, units = rows[start - 1][1], []
    skipped = (header, units, ["#", *header])
    body = [row for row in rows[start:] if row[1] not in skipped and not _is_comment(row[1])]
    while body and body[0][1][0] == "#" and not _has_value(body[0][1]):
        del body[0]
    return Layout(header, units, body)


def _is_spoilt_data(cells: list[str], known: set[tuple[int, str]], numeric: set[int]) -> bool:
    """Whether a row without a number is like the ``known`` cells of the data all the same."""
    shared = len(known & {*enumerate(cells)})
    slips = [_SLIP.fullmatch(cell) for i, cell in enumerate(cells) if i in numeric]
    return 2 * shared > len(cells) or (shared > 0 and all(slips))


def _is_title(above: list[str], cells: list[str]) -> bool:
    """Whether ``above`` is too short to be the header of which ``cells`` are the units."""
    return any(cells[len(above) :])


def _numbered_header(rows: list[Row], width: int, numeric: set[int], place: str) -> int:
    """The index of a header such as day,1,2,3 or jar,0,7,14, as wide tables have."""
    for i, (_, cells) in enumerate(rows[:-1]):
        filled = [cell for cell in cells if cell]
        named = (0 in numeric and _is_word(cells[0])) or bare_name(cells[0]) in SERIES_NAMES
        if named and len(set(filled)) == len(filled) >= max(width, 3) and not _is_comment(cells):
            return i
    raise InputError(
        f"{place} has no header with {width} column names above its numbers. Add one; with "
        "decimal commas, separate the columns by semicolons."
    )


def _drop_footnotes(layout: Layout, place: str) -> None:
    """Lines of prose under the data, which a comma or a space may have split into cells."""
    while len(layout.body) > 1:
        line, cells = layout.body[-1]
        filled = [cell for cell in cells if cell]
        text = " ".join(filled)
        lone = len(filled) == 1 and _is_word(cells[0]) and len(layout.header) > 1
        if not (lone and (len(text.split()) > 2 or _is_value(layout.body[0][1][0]))):
            return
        layout.notes.append(f"{place}, line {line} is read as a footnote: {text[:60]!r}.")
        layout.body.pop()


def _drop_totals(layout: Layout, place: str) -> None:
    """A label such as "total" could also name a treatment, so the row must bear it out."""
    kept: list[Row] = []
    since = 0  # where the rows of the next subtotal start
    labels = [next(cell for cell in cells if cell) for _, cells in layout.body]
    summaries = [bool(_SUMMARY.fullmatch(label)) for label in labels]
    last = max((i for i, summary in enumerate(summaries) if not summary), default=len(labels))
    for i, (line, cells) in enumerate(layout.body):
        is_total = False
        if summaries[i] and kept:
            among_numbers = _is_value(kept[0][1][cells.index(labels[i])])
            # A summary is rarely as full as the data, or else it is their sum or mean.
            odd = since == len(kept) or sum(map(bool, cells)) < sum(map(bool, kept[-1][1]))
            closing = i > last and labels.count(labels[i]) == 1
            closing = closing and (odd or any(_sums(kept, cells) + _sums(kept, cells, mean=True)))
            subtotal = "total" in labels[i].lower() and any(_sums(kept[since:][-_SAMPLE:], cells))
            is_total = among_numbers or closing or subtotal
        elif i == last and len(kept) > 1 and (sums := _sums(kept, cells)) and all(sums):
            is_total = not cells[0] and all(row[0] for _, row in kept) and len(sums) > 1
            if not is_total and len(kept) > 2 and len(sums) > 1:
                layout.warnings.append(
                    f"{place}, line {line} holds the sums of the rows above, but is read as data. "
                    "If it is a row of totals, delete it."
                )
        if is_total:
            layout.warnings.append(f"{place}, line {line} is a row of totals, and is left out.")
            since = len(kept)
        else:
            kept.append((line, cells))
    layout.body = kept


def _sums(above: list[Row], cells: list[str], mean: bool = False) -> list[bool]:
    """For each number in a row, whether it is the sum, or the ``mean``, of those above it."""
    found = []
    for i, cell in enumerate(cells):
        if is_numeric(cell):
            column = [row[i] for _, row in above]
            mark = certain_mark([cell, *column[:_SAMPLE]]) or "."
            terms = [x for text in column if (x := number(text, mark)) and not math.isnan(x)]
            total = number(cell, mark) or math.nan
            if mean:
                close = math.isclose(sum(terms) / len(above), total, rel_tol=_ROUNDED)
                found.append(close and len(set(terms)) > 1)
            else:
                found.append(len(terms) > 1 and math.isclose(sum(terms), total))
    return found
