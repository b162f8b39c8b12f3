"""Risks as text."""

import math
from collections.abc import Mapping
from typing import Any


def chance(risk: float | None) -> str:
    """A risk as a percentage, or in powers of ten when it is tiny."""
    if risk is None:
        return "unknown"
    if 0 < risk < 1e-4:
        return f"{risk:.2g}"
    if 0.99 < risk < 1:
        return f"{100 * risk:.{min(9, 1 - math.floor(math.log10(100 - 100 * risk)))}f}%"
    return f"{100 * risk:.3g}%"


def interval(point: Mapping[str, Any]) -> str:
    return f"{chance(point['risk_low'])} to {chance(point['risk_high'])}"
