"""Picks the points of a sweep that are worth a closer look."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from stoichrisk.ensemble.scenario.scenario import model_of, settings_of, swept_at
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.model.values import whole_number

MOST_CURVES = 6
Item = TypeVar("Item")


def swept_axes(result: Result) -> list[str]:
    """The names that really vary: the parameters, other keys by length, and last the volume."""
    sweep, parameters = settings_of(result.scenario).sweep, model_of(result.scenario).defaults
    varying = [name for name, axis in sweep.items() if len(axis) > 1]
    return sorted(
        varying,
        key=lambda n: (n == "volume", n not in parameters, -len(sweep[n]) * (n not in parameters)),
    )


def swept_parameters(result: Result) -> list[str]:
    parameters = model_of(result.scenario).defaults
    return [name for name in swept_axes(result) if name != "volume" and name in parameters]


def swept_values(result: Result) -> pd.DataFrame:
    """The swept values of every point."""
    rows = [swept_at(result.scenario, index) for index in range(len(result.points))]
    return pd.DataFrame(rows)[swept_axes(result)]


def kept_by_ode(result: Result) -> list[int]:
    """The points at which the ODE stays above the threshold, so that any loss is one of chance."""
    return [index for index, point in enumerate(result.points) if point["ode"]["cause"] == "noise"]


def featured_point(result: Result, point: int | None = None) -> int:
    """The given point, or else that of the headline: the riskiest that the ODE keeps, if any."""
    if point is not None:
        return whole_number("point", point, 0, len(result.points) - 1)

    def rank(index: int) -> tuple[bool, bool, float, float]:
        found = result.points[index]
        risk, ode = found["risk"], found["ode"]
        # Of certain losses, the most surprising; of points without a loss, the nearest to one.
        return (
            risk is not None,
            ode["cause"] == "noise",
            risk or 0,
            ode["lowest"] * (1 if risk else -1),
        )

    return max(range(len(result.points)), key=rank)


def slice_through(result: Result, point: int, free: list[str]) -> list[int]:
    """The points that differ from this one in the ``free`` axes only."""
    sweep = settings_of(result.scenario).sweep
    grid = np.arange(len(result.points)).reshape([len(axis) for axis in sweep.values()])
    places = zip(sweep, np.unravel_index(point, grid.shape) if sweep else (), strict=True)
    return np.ravel(grid[tuple(slice(None) if n in free else i for n, i in places)]).tolist()


def table_or_empty(result: Result, name: str, point: int) -> pd.DataFrame:
    """One point's rows of a table that only some methods and diagnostics write."""
    return result.table(name, point) if name in result.tables else pd.DataFrame()


def along(result: Result, point: int, axis: str) -> dict[float, int]:
    """The points of the line through this one, by their rising value on the axis."""
    indices = slice_through(result, point, [axis])
    return dict(sorted((swept_at(result.scenario, index)[axis], index) for index in indices))


def evenly_spaced(items: Sequence[Item], most: int = MOST_CURVES) -> list[Item]:
    """As many as there is room for, evenly spread from the first to the last."""
    places = np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))
    return [items[place] for place in places]
