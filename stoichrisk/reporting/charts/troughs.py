"""The troughs of one point: the ODE's in a table, and the replicates' in charts."""

from __future__ import annotations

import math

import numpy as np

from stoichrisk import digits
from stoichrisk.reporting import colours, naming
from stoichrisk.reporting.charts.chart import Chart, axis, chart, numbers, series
from stoichrisk.reporting.charts.over_time import PointCharts

LEAST_ENTERED = 0.02  # the hazard of a trough that a smaller share entered is too noisy to draw
_LEAST_FALL = 1.25  # peak over bottom: a shallower dip is no trough
_NEGLIGIBLE = 1e-3  # of the watched pool's risk, under which another pool's trough is not listed
_MOST_ROWS = 20


def trough_charts(own: PointCharts) -> list[Chart]:
    return [found for found in (_depths(own), _hazards(own), _phases(own)) if found]


def _depths(own: PointCharts) -> Chart | None:
    if not (rows := own.rows("trough_depths")):
        return None
    middles, shares = numbers((rows["low"] + rows["high"]) / 2, 9), numbers(rows["share"], 2)
    expected = own.found["ode"]["trough"]
    return chart(
        "How low the replicates fall, each on its own cycle.",
        axis("depth of a trough (individuals)"),
        axis("share of troughs", percent=True, span=[0, None]),
        [series("bars", "replicates", colours.RISK, middles, shares)],
        marks=[{"label": "ODE", "colour": colours.INK, "x": numbers([expected])}],
    )


def _hazards(own: PointCharts) -> Chart | None:
    if not (rows := own.rows("cycles")) or not rows["lost"].any():
        return None
    kept = rows["entered"] >= LEAST_ENTERED * rows["entered"].max()
    places = numbers(rows["trough"][kept], 6)
    middle, *edges = numbers([rows[f"hazard{end}"][kept] for end in ("", "_low", "_high")], 2)
    return chart(
        "The risk of loss in each trough, for a replicate that enters it.",
        axis("trough") | {"whole": True},
        axis("risk of loss in it", percent=True, span=[0, None]),
        [
            series("ranges", "95% interval", colours.RISK, places, *edges),
            series("dots", "replicates", colours.RISK, places, middle),
        ],
    )


def _phases(own: PointCharts) -> Chart | None:
    if not own.detail.full or not (rows := own.rows("loss_phases")):
        return None
    kept = slice(max(np.flatnonzero(rows["lost"]).max() + 1, np.searchsorted(rows["low"], 1)))
    middles = rows["low"] + (rows["low"][1] - rows["low"][0]) / 2
    return chart(
        "When in its cycle a replicate is lost."
        + " The last bar holds all later losses." * bool(rows["lost"][-1]),
        axis("time since its last peak (periods)"),
        axis("share of losses", percent=True, span=[0, None]),
        [
            series(
                "bars",
                "replicates",
                colours.RISK,
                numbers(middles[kept], 4),
                numbers(rows["share"][kept], 2),
            )
        ],
    )


def trough_rows(own: PointCharts) -> tuple[list[str], list[list[str]]] | None:
    """The deepest troughs of the ODE. A stretch in which it only rises, or only falls, is none."""
    if not (rows := own.rows("troughs")):
        return None
    model, watched = own.point.model, rows["pool"] == own.point.pool
    real = (rows["start"] < rows["time"]) & (rows["time"] < rows["end"])
    real &= rows["peak"] >= _LEAST_FALL * rows["depth"]
    risks = np.nan_to_num(rows["risk"].astype(float))
    real &= watched | (risks > _NEGLIGIBLE * max(risks[watched].max(initial=0), _NEGLIGIBLE))
    places = np.flatnonzero(real)
    places = np.sort(places[np.argsort(rows["depth"][places], kind="stable")[:_MOST_ROWS]])
    if not len(places):
        return None
    kept = {name: column[places] for name, column in rows.items()}
    names = {pool.name: naming.bare(naming.named(model, pool.name)) for pool in model.living}
    deep = kept["peak"] >= 2 * kept["depth"]  # the duration is that under twice the bottom
    formula = own.found["risk_estimate"] is not None
    columns = {
        "population": [names.get(pool, "all watched") for pool in kept["pool"]],
        f"lowest on {model.time_unit}": [*map(digits.amount, kept["time"])],
        "falls from": [*map(digits.amount, kept["peak"])],
        "to": [*map(digits.amount, kept["depth"])],
        f"{model.time_unit}s under twice that": [
            f"{time:.2g}" if time < 99 else digits.amount(time) for time in kept["duration"]
        ],
        "limited by": [limit if isinstance(limit, str) else "" for limit in kept["limit"]],
        "risk by formula": [
            digits.predicted(risk) if formula and not math.isnan(risk) else ""
            for risk in kept["risk"]
        ],
    }
    lasting = list(columns)[4]
    columns[lasting] = [
        cell * bool(is_deep) for cell, is_deep in zip(columns[lasting], deep, strict=True)
    ]
    columns = {heading: cells for heading, cells in columns.items() if any(cells)}
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]
