"""The description of a chart, which html/charts.js draws."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Chart = dict[str, Any]
Series = dict[str, Any]
_DIGITS = 3  # of a series' range: finer than a pixel, and as many as are worth reading on hover
_LEVEL = 1e-5  # of its size: a series that varies less is taken to be constant


def numbers(values: ArrayLike, digits: int | None = None) -> list[Any]:
    """Rounded, since short numbers make a small file. What is not finite becomes None."""
    given = np.asarray(values, float)
    finite = np.isfinite(given)
    if not finite.any():
        return np.full(given.shape, None).tolist()
    known = np.where(finite & (abs(given) > 1e-290), given, 0.0)
    if digits is None:  # a large population that varies little needs more
        top, spread = abs(known).max(), np.ptp(given[finite])
        digits = _DIGITS + (max(int(math.log10(top / spread)), 0) if spread > _LEVEL * top else 0)
    power = np.floor(np.log10(np.where(known == 0, 1.0, abs(known)))) - digits + 1
    scale = 10.0 ** abs(power)
    rounded = np.where(power < 0, np.round(known * scale) / scale, np.round(known / scale) * scale)
    whole = abs(rounded).max() < 2**53 and (rounded == np.floor(rounded)).all()
    kept = rounded.astype(np.int64) if whole else rounded
    if not finite.all():
        kept = kept.astype(object)
        kept[~finite] = None
    return kept.tolist()


def axis(label: str, *, log: bool = False, percent: bool = False, span: Any = None) -> dict:
    """``span`` is the least and the greatest value; either may be None, to follow the data."""
    return {"label": label, "log": log, "percent": percent, "span": span}


def chart(caption: str, x: dict, y: dict, series: list[Series], **more: Any) -> Chart:
    return {"caption": caption, "x": x, "y": y, "series": series, **more}


def series(kind: str, label: str, colour: str, x: list[Any], *y: list[Any]) -> Series:
    """A "line", "dots" or "bars" has one ``y``, a "band" or "ranges" two, and "paths" any number.
    A "trace", an "orbit" or a "scatter" has an ``x`` for each ``y``, and these may turn back."""
    return {"kind": kind, "label": label, "colour": colour, "x": x, "y": y}
