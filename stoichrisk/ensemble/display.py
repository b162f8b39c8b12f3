"""A heading over labelled lines, for a terminal and for Jupyter."""

from collections.abc import Mapping
from html import escape

from stoichrisk.units import INDIVIDUALS, with_unit

_MOST_ITEMS = 6  # of a list: a longer one shows its first three and its last
_LONGEST_COUNT = 1e12  # that is written out in full


def brief(value: object, nested: bool = False) -> str:
    """Tables, lists and numbers on one line."""
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{key} = {brief(item, True)}" for key, item in value.items())
        return f"{{{pairs}}}" if nested else pairs
    if isinstance(value, list):
        shown = value if len(value) <= _MOST_ITEMS else [*value[:3], "...", value[-1]]
        return f"[{', '.join(brief(item, True) for item in shown)}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def with_units(values: Mapping[str, object], units: Mapping[str, str]) -> str:
    return ", ".join(f"{name} = {brief(v)} {units[name]}".rstrip() for name, v in values.items())


def head_counts(counts: Mapping[str, int]) -> str:
    """As "12,500 individuals of x and 10 of y"."""
    parts: list[str] = []
    for name, count in counts.items():
        number = format(count, "," if count < _LONGEST_COUNT else ".3g")
        parts.append(f"{with_unit(number, '' if parts else INDIVIDUALS)} of {name}")
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


def as_text(heading: str, lines: Mapping[str, str]) -> str:
    return "\n".join([heading, *(f"{label:<13}{text}" for label, text in lines.items())])


def as_html(heading: str, lines: Mapping[str, str]) -> str:
    row = '<tr><th>{}</th><td style="text-align: left">{}</td></tr>'
    rows = "".join(row.format(escape(label), escape(text)) for label, text in lines.items())
    return f"<table><caption>{escape(heading)}</caption>{rows}</table>"
