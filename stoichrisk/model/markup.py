"""Headings, text and tables, as plain text for a terminal or as Markdown for Jupyter."""

import html
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence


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
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in [header, *rows])

    def bullets(self, lines: Iterable[str]) -> str:
        return "\n".join(f"- {self.text(line)}" for line in lines)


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


class Displayed(ABC):
    """Shows the same blocks in a terminal and in Jupyter. Empty blocks are left out."""

    @abstractmethod
    def _blocks(self, markup: Markup) -> list[str]: ...

    def __repr__(self) -> str:
        return "\n\n".join(filter(None, self._blocks(Markup())))

    def _repr_markdown_(self) -> str:
        return "\n\n".join(filter(None, self._blocks(Markdown())))
