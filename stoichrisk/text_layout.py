"""Fits prose and tables into the width of a terminal, without cutting a word or a number."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from statistics import median

WIDTH = 80
_GAP = "  "
_NARROWEST_PROSE = 16  # a column of cells shorter than this is not folded
_HANGING = re.compile(r"\s*- |\S.{0,24}? {2,}|\s+")  # what the further lines of a paragraph clear
_UNBROKEN = re.compile(r"\([^()]{1,12}\)|(?<=\w) = (?=[\d.-])")  # a unit in brackets; a value
_GLUE = "\0"
_EQUATION = re.compile(r"\S+ (=|->) ")


def wrapped(text: str) -> str:
    """Each long line is folded, and hangs under its bullet, label or indentation."""
    lines = []
    for line in text.split("\n"):
        start = _HANGING.match(line)
        indent = min(start.end(), WIDTH // 3) if start else 4 * bool(_EQUATION.match(line))
        lines += _folded(line, WIDTH, " " * indent) if len(line) > WIDTH else [line]
    return "\n".join(lines)


def _glued(text: str) -> str:
    return _UNBROKEN.sub(lambda found: found[0].replace(" ", _GLUE), text)


def _folded(text: str, width: int, indent: str = "") -> list[str]:
    wrapper = textwrap.TextWrapper(
        max(width, 1), "", indent, break_long_words=False, break_on_hyphens=False
    )
    lines = wrapper.wrap(_glued(text))
    return [line.replace(_GLUE, " ") for line in lines]


def explained(meanings: Mapping[str, str]) -> str:
    """The key to a table: each heading beside its meaning."""
    width = max(map(len, meanings), default=0)
    return wrapped("\n".join(f"{name:<{width}}{_GAP}{text}" for name, text in meanings.items()))


def fitted_table(headings: Sequence[str], rows: Sequence[Sequence[str]], rule: bool = True) -> str:
    """Headings are folded first, and then prose. Columns that still do not fit go on below, each
    block beside the first column."""
    columns = list(zip(headings, *rows, strict=True))
    widths = _widths(columns)
    blocks = [[0]]
    for place in range(1, len(columns)):
        if len(blocks[-1]) > 1 and _total([widths[i] for i in (*blocks[-1], place)]) > WIDTH:
            blocks.append([0])
        blocks[-1].append(place)
    parts = [[columns[place] for place in block] for block in blocks]
    return "\n\n".join(_block(part, _widths(part), rule) for part in parts)


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _longest_word(cells: Sequence[str]) -> int:
    return max((len(word) for cell in cells for word in _glued(cell).split()), default=0)


def _widths(columns: Sequence[Sequence[str]]) -> list[int]:
    widths = [max(map(len, column)) for column in columns]
    usual = [median(map(len, column)) for column in columns]
    for longest_cell in (None, _NARROWEST_PROSE):
        least = []
        for column in columns:
            cells = max(map(len, column[1:]), default=0)
            least.append(max(_longest_word(column), min(cells, longest_cell or cells)))
        while _total(widths) > WIDTH and widths != least:
            foldable = [place for place, width in enumerate(widths) if width > least[place]]
            widths[max(foldable, key=lambda place: widths[place] - usual[place])] -= 1
    return widths


def _block(columns: Sequence[Sequence[str]], widths: Sequence[int], rule: bool) -> str:
    header, *rows = (
        [_folded(cell, w) if len(cell) > w else [cell] for cell, w in zip(row, widths, strict=True)]
        for row in zip(*columns, strict=True)
    )
    lines: list[tuple[str, ...]] = [*zip_longest(*(cell[::-1] for cell in header), fillvalue="")][
        ::-1
    ]
    lines += [tuple("-" * width for width in widths)] * rule
    lines += [line for row in rows for line in zip_longest(*row, fillvalue="")]
    return "\n".join(_GAP.join(map(str.ljust, line, widths)).rstrip() for line in lines)
