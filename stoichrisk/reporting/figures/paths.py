"""Replicates over the ODE's solution, in time and in the phase plane."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stoichrisk.ensemble.scenario.scenario import point_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.reporting import colours, timeline
from stoichrisk.reporting.figures import style
from stoichrisk.reporting.naming import point_label
from stoichrisk.reporting.selection import featured_point, table_or_empty

_BANDS = {"90% of survivors": ("q05", "q95", 0.16), "50% of survivors": ("q25", "q75", 0.3)}


def _samples(result: Result, point: int) -> list[pd.DataFrame]:
    if "paths" not in result.tables:
        return []
    return [rows for _, rows in result.table("paths", point).groupby("replicate")][
        : timeline.MOST_PATHS
    ]


@style.styled
def paths(result: Result, *, point: int | None = None) -> Figure:
    """Sample paths and the bands of surviving replicates, over the ODE's solution.

    Parameters
    ----------
    result
        What ``run`` or ``load`` returned.
    point
        A row of ``result.summary``. By default the one that the report's headline names.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> result = sr.run("knife_edge", volume=0.2, replicates=100, seed=1)
    >>> figure = sr.plot.paths(result)
    """
    point = featured_point(result, point)
    own = point_of(result.scenario, point)
    model, names = own.model, timeline.shown_states(own)
    solution, samples = result.table("solution", point), _samples(result, point)
    bands = table_or_empty(result, "bands", point)
    figure = style.new_figure(9, 0.9 + 2.5 * len(names))
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for ax, name in zip(panels, names, strict=True):
        colour = style.state_colour(model, name)
        if len(bands):
            band = bands[(bands["over"] == "surviving") & (bands["state"] == name)]
            for label, (low, high, alpha) in _BANDS.items():
                edges = band["time"], band[low], band[high]
                ax.fill_between(*edges, color=colour, alpha=alpha, lw=0, label=label)
        for rows in samples:
            ax.plot(rows["time"], rows[name], color=colour, lw=0.7, alpha=0.8, label="replicates")
        ax.plot(solution["time"], solution[name], color=style.INK, lw=1.8, label="ODE")
        if floor := timeline.log_floor(solution[name], timeline.density_of_one(own, name)):
            ax.set_yscale("log")
            ax.set_ylim(floor, solution[name].max() * 2)
        for label, times in timeline.event_marks(own).items():
            span = {"ymin": 0, "ymax": 1, "transform": ax.get_xaxis_transform(), "zorder": 0}
            ax.vlines(times, **span, color=colours.EVENT, lw=0.7, label=style.as_text(label))
        ax.set(ylabel=style.state_label(model, name), xlim=(0, solution["time"].max()))
        _count_axis(ax, timeline.density_of_one(own, name))
    panels[-1].set_xlabel(style.time_label(model))
    figure.legend(
        *style.legend_entries(panels[-1]),
        loc="outside lower center",
        ncols=2 if model.events else 4,
    )
    panels[0].set_title(
        style.as_text(f"{model.id}, {point_label(result.scenario, point)}"), loc="left"
    )
    return figure


def _count_axis(ax: Axes, unit: float) -> None:
    if unit:
        functions = (lambda density: np.divide(density, unit), lambda n: np.multiply(n, unit))
        ax.secondary_yaxis("right", functions=functions).set_ylabel("individuals")


@style.styled
def phase(result: Result, *, point: int | None = None, ax: Axes | None = None) -> Figure:
    """Sample paths around the attractor, in the plane of the first watched pool and one other.

    Parameters
    ----------
    result
        What ``run`` or ``load`` returned.
    point
        A row of ``result.summary``. By default the one that the report's headline names.
    ax
        Matplotlib axes to draw in. By default a new figure is made.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> result = sr.run("knife_edge", volume=0.2, replicates=100, seed=1)
    >>> figure = sr.plot.phase(result)
    """
    point = featured_point(result, point)
    own = point_of(result.scenario, point)
    model, watched = own.model, own.watched
    y = watched.pools[0]
    ranked = [*(pool.name for pool in model.living), *model.state_names]
    x = next((name for name in ranked if name != y), y)
    figure, ax = style.figure_and_axes(ax, 7, 4.8)
    solution, orbit = result.table("solution", point), result.table("attractor", point)
    colour = style.state_colour(model, y)
    for rows in _samples(result, point):
        alive = rows[watched.count(rows) > 0]
        ax.plot(alive[x], alive[y], color=colour, lw=0.6, alpha=0.5, label="replicates")
        if 0 < len(alive) < len(rows):
            ax.plot(
                alive[x].iloc[-1], alive[y].iloc[-1], "X", c=colour, ms=9, label="last seen alive"
            )
    ax.plot(solution[x], solution[y], c=style.FAINT, lw=1.2, ls="--", label="ODE from the start")
    if (motion := result.points[point]["attractor"]["motion"]) != "undetermined":
        style.draw_attractor(ax, model, motion, orbit[[x, y]].to_numpy(), "attractor")
    for name, scale, limit in ((x, ax.set_xscale, ax.set_xlim), (y, ax.set_yscale, ax.set_ylim)):
        if floor := timeline.log_floor(solution[name], timeline.density_of_one(own, name)):
            scale("log")
            limit(floor, solution[name].max() * 2)
    ax.set(xlabel=style.state_label(model, x), ylabel=style.state_label(model, y))
    ax.set_title(style.as_text(f"{model.id}, {point_label(result.scenario, point)}"), loc="left")
    style.side_legend(ax)
    return figure
