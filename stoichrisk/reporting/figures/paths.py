"""Replicates over the ODE's solution, in time and in the phase plane."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stoichrisk.ensemble.scenario.scenario import model_of, settings_of, watched_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.reporting.figures import style
from stoichrisk.reporting.selection import focus
from stoichrisk.reporting.sentences import place

_MOST_PATHS, _MOST_PANELS = 8, 4


def _samples(result: Result, point: int) -> list[pd.DataFrame]:
    if "paths" not in result.tables:
        return []
    return [rows for _, rows in result.table("paths", point).groupby("replicate")][:_MOST_PATHS]


def _unit(result: Result, point: int, name: str) -> float:
    return settings_of(result.scenario).habitat.mass.get(name, 0) / result.points[point]["volume"]


def _log_floor(result: Result, point: int, name: str, solution: pd.Series) -> float | None:
    """Where a logarithmic axis should end, or None if the troughs do not call for one."""
    low, high = solution.min(), solution.max()
    if not (low > 0 and high > 20 * low):
        return None
    return max(low / 30, 0.6 * _unit(result, point, name), high * 1e-12)


@style.styled
def paths(result: Result, *, point: int | None = None) -> Figure:
    """Sample paths and the bands of surviving replicates, over the ODE's solution."""
    point, model = focus(result, point), model_of(result.scenario)
    pools = watched_of(result.scenario).pools[:_MOST_PANELS]
    others = [living.name for living in model.living if living.name not in pools]
    names = [*others[: _MOST_PANELS - len(pools)], *pools]
    solution, samples = result.table("solution", point), _samples(result, point)
    bands = result.table("bands", point) if "bands" in result.tables else None
    figure = style.new_figure(9, 0.9 + 2.5 * len(names))
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for ax, name in zip(panels, names, strict=True):
        colour = style.state_colour(model, name)
        if bands is not None:
            band = bands[(bands["over"] == "surviving") & (bands["state"] == name)]
            for low, high, alpha, words in (
                ("q05", "q95", 0.16, "90%"),
                ("q25", "q75", 0.3, "50%"),
            ):
                label = f"{words} of survivors"
                ax.fill_between(
                    band["time"],
                    band[low],
                    band[high],
                    color=colour,
                    alpha=alpha,
                    lw=0,
                    label=label,
                )
        for number, rows in enumerate(samples):
            first = None if number else "replicates"
            ax.plot(rows["time"], rows[name], color=colour, lw=0.7, alpha=0.8, label=first)
        ax.plot(solution["time"], solution[name], color=style.INK, lw=1.8, label="ODE")
        if floor := _log_floor(result, point, name, solution[name]):
            ax.set_yscale("log")
            ax.set_ylim(floor, solution[name].max() * 2)
        ax.set(ylabel=style.state_label(model, name), xlim=(0, solution["time"].max()))
        _count_axis(ax, _unit(result, point, name))
    panels[-1].set_xlabel(style.time_label(model))
    figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    panels[0].set_title(style.as_text(f"{model.id}, {place(result, point)}"), loc="left")
    return figure


def _count_axis(ax: Axes, unit: float) -> None:
    if unit:
        functions = (lambda density: np.divide(density, unit), lambda n: np.multiply(n, unit))
        ax.secondary_yaxis("right", functions=functions).set_ylabel("individuals")


@style.styled
def phase(result: Result, *, point: int | None = None, ax: Axes | None = None) -> Figure:
    """Sample paths around the attractor, in the plane of the first watched pool and one other."""
    point, model = focus(result, point), model_of(result.scenario)
    watched = watched_of(result.scenario)
    y = watched.pools[0]
    ranked = [*(pool.name for pool in model.living), *model.state_names]
    x = next((name for name in ranked if name != y), y)
    figure, ax = style.canvas(ax, 7, 4.8)
    solution, orbit = result.table("solution", point), result.table("attractor", point)
    colour, labelled = style.state_colour(model, y), False
    for number, rows in enumerate(_samples(result, point)):
        alive = rows[watched.count(rows) > 0]
        ax.plot(
            alive[x],
            alive[y],
            color=colour,
            lw=0.6,
            alpha=0.5,
            label=None if number else "replicates",
        )
        if 0 < len(alive) < len(rows):
            label, labelled = None if labelled else "last seen alive", True
            ax.plot(alive[x].iloc[-1], alive[y].iloc[-1], "X", color=colour, ms=9, label=label)
    ax.plot(
        solution[x], solution[y], color=style.FAINT, lw=1.2, ls="--", label="ODE from the start"
    )
    reached = result.points[point]["attractor"]
    if reached["motion"] == "cycle" and not model.discrete:
        closed = pd.concat([orbit, orbit.iloc[:1]])
        ax.plot(closed[x], closed[y], color=style.INK, lw=2.2, label="attractor")
    elif reached["motion"] != "undetermined":
        size = 9 if len(orbit) < 20 else 1.5
        ax.plot(orbit[x], orbit[y], "o", color=style.INK, ms=size, label="attractor")
    for name, scale, limit in ((x, ax.set_xscale, ax.set_xlim), (y, ax.set_yscale, ax.set_ylim)):
        if floor := _log_floor(result, point, name, solution[name]):
            scale("log")
            limit(floor, solution[name].max() * 2)
    ax.set(xlabel=style.state_label(model, x), ylabel=style.state_label(model, y))
    ax.set_title(style.as_text(f"{model.id}, {place(result, point)}"), loc="left")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
