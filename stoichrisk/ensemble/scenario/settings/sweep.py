"""The values along one axis of a sweep."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from stoichrisk.model.validation import AnyCase, Number, Section, Whole

MOST_POINTS = 100_000


class Span(Section):
    first: Number = Field(alias="from")
    """The first value, in the swept quantity's unit."""
    last: Number = Field(alias="to")
    """The last value, in the same unit."""
    count: Whole = Field(ge=1, le=MOST_POINTS)
    """The number of values."""
    scale: Annotated[Literal["linear", "log"], AnyCase] = "linear"
    """Whether the values or their logarithms are evenly spaced."""


def _listed(given: Any) -> Any:
    if isinstance(given, dict):
        span = Span.model_validate(given)
        if span.scale == "log" and min(span.first, span.last) <= 0:
            raise ValueError("a log scale needs from and to above 0")
        spaced = np.geomspace if span.scale == "log" else np.linspace
        # Rounded, so that a point is the very one that typing its value gives.
        return [float(f"{value:.12g}") for value in spaced(span.first, span.last, span.count)]
    if isinstance(given, str) or not hasattr(given, "__len__"):
        return [given]
    if not 0 < len(given) <= MOST_POINTS:
        raise ValueError(f"it must have 1 to {MOST_POINTS:,} values")
    return list(given)


Axis = Annotated[tuple[Number, ...], BeforeValidator(_listed)]
