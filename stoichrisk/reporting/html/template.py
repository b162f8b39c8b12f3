"""Lays sections of text, figures, charts and tables out as one self-contained HTML page."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment

from stoichrisk._version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FOLDER = Path(__file__).parent


@dataclass
class Section:
    """``figures`` come with their captions; ``table`` is headings and rows. All text is escaped.

    The browser draws the ``charts``. The ``key`` explains the table's columns, ``notes`` are small
    print, and each of ``folded`` is a listing that opens under its title. If the table's first
    column holds numbers of points, ``chooses`` makes them links to these.
    """

    heading: str
    paragraphs: list[str] = field(default_factory=list)
    figures: list[tuple[Figure, str]] = field(default_factory=list)
    table: tuple[list[str], list[list[str]]] | None = None
    listing: str = ""
    charts: list[dict[str, Any]] = field(default_factory=list)
    key: Mapping[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    folded: Mapping[str, str] = field(default_factory=dict)
    chooses: bool = False


@dataclass
class Explorer:
    """The sections of the point that it ``opens`` on, and the ``data`` that explorer.js reads."""

    opens: list[Section]
    data: dict[str, Any]
    has_choice: bool


def _embedded(figure: Figure) -> str:
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=150)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _own_file(name: str) -> str:
    return (_FOLDER / name).read_text("utf-8")


def page(
    *,
    answer: str,
    title: str,
    source: str,
    sections: Sequence[Section | Explorer],
    warnings: Sequence[str] = (),
    version: str = __version__,
) -> str:
    """The page opens with ``answer``, the finding in plain words."""
    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters |= {"embedded": _embedded, "own_file": _own_file}
    return environment.from_string(_own_file("template.html")).render(
        answer=answer,
        title=title,
        source=source,
        sections=sections,
        explorer=next((part for part in sections if isinstance(part, Explorer)), None),
        warnings=warnings,
        footer=f"Computed with stoichrisk {version}.",
    )
