"""Lays sections of text, figures and tables out as one self-contained HTML page."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path

from jinja2 import Environment
from matplotlib.figure import Figure

from stoichrisk._version import __version__


@dataclass
class Section:
    """``figures`` come with their captions; ``table`` is headings and rows. All text is escaped."""

    heading: str
    paragraphs: list[str] = field(default_factory=list)
    figures: list[tuple[Figure, str]] = field(default_factory=list)
    table: tuple[list[str], list[list[str]]] | None = None
    listing: str = ""


def _embedded(figure: Figure) -> str:
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=150)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def page(
    *,
    answer: str,
    title: str,
    source: str,
    sections: Sequence[Section],
    warnings: Sequence[str] = (),
    version: str = __version__,
) -> str:
    """The page opens with ``answer``, the finding in plain words."""
    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters["embedded"] = _embedded
    template = environment.from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))
    return template.render(
        answer=answer,
        title=title,
        source=source,
        sections=sections,
        warnings=warnings,
        footer=f"Computed with stoichrisk {version}.",
    )
