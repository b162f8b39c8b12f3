"""What was found at one point."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass
class Findings:
    """``summary`` becomes the point's JSON. ``tables`` gain a column ``point`` when stored."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def add(self, other: "Findings") -> None:
        self.summary |= other.summary
        self.tables |= other.tables
        self.warnings += other.warnings
