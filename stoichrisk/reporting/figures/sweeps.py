"""Risk across a sweep: a curve along one axis, or a map over two."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from stoichrisk.deterministic.bifurcation import Curves, Diagram
from stoichrisk.ensemble.scenario.scenario import model_of, point_of, settings_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.errors import InputError
from stoichrisk.reporting.figures import style
from stoichrisk.reporting.figures.attractor_maps import curves_figure
from stoichrisk.reporting.figures.bifurcation_diagram import bifurcation_figure, bifurcation_style
from stoichrisk.reporting.naming import axis_of
from stoichrisk.reporting.selection import (
    evenly_spaced,
    featured_point,
    slice_through,
    swept_axes,
    swept_values,
)
from stoichrisk.units import with_unit

_MARKED = 40  # a curve with more points than this has no markers


def _rows(result: Result, free: list[str]) -> pd.DataFrame:
    """The summary, with the swept values as ``axis 0`` and ``axis 1``, other axes held."""
    chosen = slice_through(result, featured_point(result), free)
    values = swept_values(result)[free].set_axis([f"axis {i}" for i in range(len(free))], axis=1)
    return result.summary.join(values).loc[chosen].sort_values(list(values.columns))


def _is_geometric(values: Sequence[float]) -> bool:
    ordered = np.unique(values)
    return bool(ordered[0] > 0 and len(ordered) > 2 and ordered[-1] > 4 * np.median(ordered))


def _is_tiny(rows: pd.DataFrame) -> bool:
    """Whether the risks call for a logarithmic scale."""
    return bool(
        rows["risk"].between(0, 1e-4, inclusive="neither").any() or 0 < rows["risk"].max() < 0.01
    )


def _risk_label(result: Result) -> str:
    if "days" in settings_of(result.scenario).sweep:
        return "risk of loss within the horizon"
    days, unit = settings_of(result.scenario).days, model_of(result.scenario).time_unit
    return style.as_text(f"risk of loss in {with_unit(f'{days:g}', f'{unit}s')}")


def _value_label(result: Result, axis: str, value: float) -> str:
    return style.as_text(axis_of(result.scenario, axis).brief(value))


def _held_label(result: Result, axes: list[str]) -> str:
    held = swept_values(result).iloc[featured_point(result)]
    return ", ".join(_value_label(result, axis, held[axis]) for axis in axes)


def _name_held_axes(ax: Axes, result: Result, free: list[str]) -> None:
    """Say which slice of the sweep is shown, if it is not the whole."""
    if held := [axis for axis in swept_axes(result) if axis not in free]:
        ax.set_title(f"At {_held_label(result, held)}", loc="right")


@style.styled
def risk_curve(result: Result, diagram: Diagram | None = None) -> Figure:
    """Risk along the first swept axis, under the ODE's trough depth and, if given, the diagram."""
    axes = swept_axes(result)
    if not axes:
        raise InputError("a risk curve needs a sweep with at least two values.")
    free = [axes[0], *(["volume"] if "volume" in axes[1:] else axes[1:2])]
    rows = _rows(result, free)
    rows["risk_estimate"] = rows["risk_estimate"].where(rows["risk_estimate_note"].isna())
    groups: list[tuple[Any, pd.DataFrame]] = [(None, rows)]
    if len(free) > 1:
        groups = evenly_spaced(list(rows.groupby("axis 1")))
    heights = [*([2.6] if diagram else []), 2.1, 3.0]
    figure = style.new_figure(9.5, sum(heights) + 0.7)
    *above, depth, risk = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    joined = rows["axis 0"].nunique() > 2  # two treatments say nothing of what lies between them
    lowest: dict[str, Any] = {"ls": ":"} if joined else {"ls": "", "marker": "v", "mfc": "none"}
    formula: dict[str, Any] = {"ls": "--", "lw": 1} if joined else {"ls": "", "marker": "x"}
    for colour, (value, own) in zip(style.ordered_colours(len(groups)), groups, strict=True):
        label = "simulated" if value is None else _value_label(result, free[1], value)
        x, trough = own["axis 0"], own["ode_trough"]
        line = {"color": colour, "marker": "o" if len(own) <= _MARKED else None, "ms": 4}
        line |= {} if joined else {"ls": "", "ms": 6}
        depth.plot(x, trough.where(trough > 0), **line, label="on the attractor")
        depth.plot(x, own["ode_lowest"], color=colour, **lowest, label="least from the start")
        if joined:
            risk.fill_between(x, own["risk_low"], own["risk_high"], color=colour, alpha=0.25, lw=0)
        else:
            risk.vlines(x, own["risk_low"], own["risk_high"], color=colour)
        risk.plot(x, own["risk"], **line, lw=2, label=label)
        if own["risk_estimate"].notna().any():
            risk.plot(x, own["risk_estimate"], color=colour, **formula)
    if rows["risk_estimate"].notna().any():
        risk.plot([], [], color=style.FAINT, **formula, label="trough formula")
    depth.set_ylabel("ODE trough\n(individuals)")
    highest, counts = rows["ode_lowest"].max(), rows[["ode_lowest", "ode_trough"]].to_numpy()
    if np.nanmax(counts) < 10 * rows["ode_lowest"].min():
        depth.set_ylim(0, 1.1 * np.nanmax(counts))
    elif highest > 0:
        depth.set_yscale("log")
        depth.set_ylim(max(depth.get_ylim()[0], min(0.1, highest / 10)), None)
    else:
        depth.set_ylim(-0.05, 1)
    risk.set(xlabel=style.axis_label(result.scenario, free[0]), ylabel=_risk_label(result))
    if _is_tiny(rows):
        risk.set_yscale("log", nonpositive="mask")
        risk.set_ylim(rows["risk"][rows["risk"] > 0].min() / 10, min(1.5, 10 * rows["risk"].max()))
    else:
        risk.set_ylim(0, min(1.03, 1.1 * rows["risk_high"].max()))
    if diagram:
        shown = point_of(result.scenario, featured_point(result)).pools[0]
        bifurcation_figure(diagram, shown, ax=above[0])
        above[0].set_xlabel("")
        if free[1:] and free[1] != "volume":  # the diagram is that of one of the curves
            above[0].set_title(f"Bifurcations at {_held_label(result, free[1:])}", loc="left")
        for ax, event in product((depth, risk), diagram.bifurcations):
            ax.axvline(event.value, color=style.FAINT, lw=0.6, zorder=0)
    if not joined:
        first, last = rows["axis 0"].min(), rows["axis 0"].max()
        risk.set_xlim(first - (last - first) / 10, last + (last - first) / 10)
    if _is_geometric(rows["axis 0"]):
        risk.set_xscale("log")
    for ax in (depth, risk):
        style.side_legend(ax)
    _name_held_axes(figure.axes[0], result, free)
    figure.align_ylabels()
    return figure


@style.styled
def risk_map(
    result: Result, overlay: Curves | Diagram | None = None, *, ax: Axes | None = None
) -> Figure:
    """Risk over the first two swept axes, under their bifurcation curves if given."""
    free = swept_axes(result)[:2]
    if len(free) < 2:
        raise InputError("a risk map needs a sweep over two axes, each with at least two values.")
    rows = _rows(result, free)
    table = rows.pivot(index="axis 1", columns="axis 0", values="risk")
    figure, ax = style.figure_and_axes(ax, 9.5, 5.8)
    least = rows["risk"][rows["risk"] > 0].min()
    norm = LogNorm(least, 1, clip=True) if _is_tiny(rows) else Normalize(0, 1)
    across, up = _edges(table.columns), _edges(table.index)
    mesh = ax.pcolormesh(across, up, table.to_numpy(), cmap=style.RISK_COLOURS, norm=norm)
    figure.colorbar(mesh, ax=ax, label=_risk_label(result), location="top", shrink=0.7, aspect=30)
    ax.set(
        xlabel=style.axis_label(result.scenario, free[0]),
        ylabel=style.axis_label(result.scenario, free[1]),
    )
    for values, scale in ((table.columns, ax.set_xscale), (table.index, ax.set_yscale)):
        if _is_geometric(values):
            scale("log")
    _name_held_axes(ax, result, free)
    if isinstance(overlay, Curves):
        curves_figure(overlay, ax=ax)
    elif overlay:
        for event in overlay.bifurcations:
            label, _, colour = bifurcation_style(event.type)
            ax.axvline(event.value, color=colour, lw=2, label=label)
        style.side_legend(ax)
    return figure


def _edges(values: Sequence[float]) -> np.ndarray:
    """Cell borders halfway between the values, on the scale that the axis will have."""
    geometric = _is_geometric(values)
    centres = np.log(values) if geometric else np.asarray(values)
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if geometric else edges
