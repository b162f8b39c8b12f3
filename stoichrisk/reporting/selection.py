"""Picks the points of a sweep that are worth a closer look."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from stoichrisk.ensemble.scenario.scenario import model_of, settings_of, swept_at
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.model.values import whole_number

MOST_CURVES = 6
_CLEAREST_RISK = 0.25  # enough losses to show their pattern, and most paths still go on
Item = TypeVar("Item")


def swept_axes(result: Result) -> list[str]:
    """The names that really vary, with the parameters first and the volume last."""
    varying = [name for name, axis in settings_of(result.scenario).sweep.items() if len(axis) > 1]
    parameters = model_of(result.scenario).defaults
    return sorted(varying, key=lambda name: (name == "volume", name not in parameters))


def swept_parameters(result: Result) -> list[str]:
    parameters = model_of(result.scenario).defaults
    return [name for name in swept_axes(result) if name != "volume" and name in parameters]


def swept_values(result: Result) -> pd.DataFrame:
    """The swept values of every point."""
    rows = [swept_at(result.scenario, index) for index in range(len(result.points))]
    return pd.DataFrame(rows)[swept_axes(result)]


def featured_point(result: Result, point: int | None = None) -> int:
    """The given point, or else the one at which both losses and survivors are plainest to see."""
    if point is not None:
        return whole_number("point", point, 0, len(result.points) - 1)

    def interest(index: int) -> tuple[bool, bool, float]:
        found = result.points[index]
        risk = found["risk"] or 0.0
        mixed = 0 < risk < 1 and found["ode"]["cause"] != "deterministic"
        nearness = -abs(math.log(risk / _CLEAREST_RISK)) if risk else -1e3 - found["ode"]["lowest"]
        return mixed, mixed and found["attractor"]["motion"] == "cycle", nearness

    return max(range(len(result.points)), key=interest)


def slice_through(result: Result, point: int, free: list[str]) -> list[int]:
    """The points that differ from this one in the ``free`` axes only."""
    held = swept_values(result).drop(columns=free)
    return list(held.index[(held == held.iloc[point]).all(axis=1)])


def table_or_empty(result: Result, name: str, point: int) -> pd.DataFrame:
    """One point's rows of a table that only some methods and diagnostics write."""
    return result.table(name, point) if name in result.tables else pd.DataFrame()


def evenly_spaced(items: Sequence[Item]) -> list[Item]:
    """As many as one figure has room for, evenly spread from the first to the last."""
    places = np.unique(np.linspace(0, len(items) - 1, MOST_CURVES).round().astype(int))
    return [items[place] for place in places]
