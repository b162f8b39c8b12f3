"""Picks the points of a sweep that are worth a closer look."""

import math

import pandas as pd

from stoichrisk.ensemble.results import Result
from stoichrisk.ensemble.scenario import settings_of
from stoichrisk.errors import InputError


def axes_of(result: Result) -> list[str]:
    """The names that really vary, with the volume last."""
    varying = [name for name, axis in settings_of(result.scenario).sweep.items() if len(axis) > 1]
    return sorted(varying, key=lambda name: name == "volume")


def grid(result: Result) -> pd.DataFrame:
    """The swept values of every point."""
    rows = [point["parameters"] | {"volume": point["volume"]} for point in result.points]
    return pd.DataFrame(rows)[axes_of(result)]


def focus(result: Result, point: int | None = None) -> int:
    """The given point, or else the one at which both losses and survivors are plainest to see."""
    if point is not None:
        if point not in range(len(result.points)):
            last = len(result.points) - 1
            raise InputError(f"point = {point!r} is not allowed: it must be 0 to {last}.")
        return point

    def interest(index: int) -> tuple[bool, bool, float]:
        found = result.points[index]
        risk = found["risk"] or 0.0
        mixed = 0 < risk < 1 and found["ode"]["cause"] != "deterministic"
        nearness = -abs(math.log(risk / 0.25)) if risk else -1e3 - found["ode"]["lowest"]
        return mixed, mixed and found["attractor"]["motion"] == "cycle", nearness

    return max(range(len(result.points)), key=interest)


def alongside(result: Result, point: int, free: list[str]) -> list[int]:
    """The points that differ from this one in the ``free`` axes only."""
    held = grid(result).drop(columns=free)
    return list(held.index[(held == held.iloc[point]).all(axis=1)])
