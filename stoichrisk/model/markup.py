"""Headings, text and tables, as plain text for a terminal or as Markdown or HTML for Jupyter."""

import html
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence

from stoichrisk.text_layout import fitted_table, wrapped
from stoichrisk.units import INDIVIDUALS, with_unit

_LONGEST_COUNT = 1e12  # that is written out in full
_MOST_ITEMS = 6  # of a list: a longer one shows its first three and its last


def brief(value: object, nested: bool = False, digits: int = 12) -> str:
    """Tables, lists and numbers on one line."""
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{key} = {brief(item, True, digits)}" for key, item in value.items())
        return f"{{{pairs}}}" if nested else pairs
    if isinstance(value, list):
        shown = value if len(value) <= _MOST_ITEMS else [*value[:3], "...", value[-1]]
        return f"[{', '.join(brief(item, True, digits) for item in shown)}]"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def with_units(values: Mapping[str, object], units: Mapping[str, str]) -> str:
    return ", ".join(f"{name} = {brief(v)} {units[name]}".rstrip() for name, v in values.items())


def head_counts(counts: Mapping[str, int]) -> str:
    """As "12,500 individuals of x and 10 of y"."""
    parts: list[str] = []
    for name, count in counts.items():
        number = format(count, "," if count < _LONGEST_COUNT else ".3g")
        parts.append(f"{with_unit(number, '' if parts else INDIVIDUALS)} of {name}")
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


class Markup:
    """Plain text. Whatever a user wrote goes through ``text`` before it joins a table."""

    def text(self, text: str) -> str:
        """On one line, and without the characters that would control a terminal."""
        return re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", text).strip()

    def code(self, text: str) -> str:
        return text

    def heading(self, text: str) -> str:
        return self.text(text)

    def table(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
        return fitted_table(header, rows, rule=False)

    def bullets(self, lines: Iterable[str]) -> str:
        return "\n".join(f"- {self.text(line)}" for line in lines)

    def outline(self, heading: str, lines: Mapping[str, str]) -> str:
        """A heading over labelled lines."""
        rows = (f"{label:<13}{self.text(text)}" for label, text in lines.items())
        return "\n".join([self.heading(heading), *rows])


class Markdown(Markup):
    def text(self, text: str) -> str:
        special = r"[\\`*\[\]|$#~]|(?<![^\W_])_|_(?![^\W_])"  # "_" inside a word is harmless
        return html.escape(re.sub(special, r"\\\g<0>", super().text(text)), quote=False)

    def code(self, text: str) -> str:
        return "`" + text.replace("|", r"\|") + "`"

    def heading(self, text: str) -> str:
        return f"### {self.text(text)}"

    def table(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
        return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])

    def math(self, latex: str) -> str:
        return f"$$\n{latex}\n$$"


class Html(Markup):
    """Outlines only. Jupyter cannot show Markdown together with a table of pandas."""

    def text(self, text: str) -> str:
        return html.escape(super().text(text))

    def outline(self, heading: str, lines: Mapping[str, str]) -> str:
        row = '<tr><th>{}</th><td style="text-align: left">{}</td></tr>'
        rows = "".join(row.format(*map(self.text, line)) for line in lines.items())
        return f"<table><caption>{self.heading(heading)}</caption>{rows}</table>"


class Displayed(ABC):
    """Shows the same blocks in a terminal and in Jupyter. Empty blocks are left out."""

    @abstractmethod
    def _blocks(self, markup: Markup) -> list[str]: ...

    def __repr__(self) -> str:
        return wrapped("\n\n".join(filter(None, self._blocks(Markup()))))

    def _repr_markdown_(self) -> str:
        return "\n\n".join(filter(None, self._blocks(Markdown())))
