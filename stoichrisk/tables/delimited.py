"""Splits a text file into rows of cells, at the separator that it uses."""

import csv
import io
import re

from stoichrisk.errors import InputError
from stoichrisk.tables.cells import Row, trimmed

_SAMPLE = 100_000  # characters in which the separator is looked for


def split_rows(text: str, place: str) -> tuple[str, list[Row]]:
    """The separator, and the rows that are not empty."""
    text = re.sub(r"(?m)^```\w*$", "", text)  # the fence around a table that was copied
    separator = _separator(text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    try:
        for cells in reader:
            rows.append((reader.line_num, [trimmed(cell) for cell in cells]))
    except csv.Error as error:
        raise InputError(f"{place} is not a table ({error}). Is a quote left open?") from None
    if rows and rows[-1][1] and "\n" in rows[-1][1][-1] and text.count('"') % 2:
        line = rows[-2][0] + 1 if rows[1:] else 1
        raise InputError(f"{place}, line {line}: a quote is left open, and hides the rows below.")
    return separator, [(line, cells) for line, cells in rows if any(cells)]


def _separator(text: str) -> str:
    """The first that most lines hold, or most of the later ones, under a long title.

    Commas come late, being also decimal marks.
    """
    lines = [line for line in text[:_SAMPLE].split("\n") if line.strip()]
    lines = [line for line in lines if line[0] != "#"] or lines
    lines = [re.sub(r'"[^"]*"', "_", line).strip(" ") for line in lines]
    for sample in (lines, lines[len(lines) // 2 :], lines[-3:]):
        for mark in "\t;|,":
            if 2 * sum(mark in line for line in sample) > len(sample):
                return mark
    return " " if 2 * sum(len(line.split()) > 1 for line in lines) > len(lines) else ","
