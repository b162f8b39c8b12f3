"""The mean time to extinction, and the hazard from which it follows."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stoichrisk.analysis.mean_time.result import MeanTime
from stoichrisk.ensemble.scenario.scenario import model_of, settings_of
from stoichrisk.reporting.figures import style


@style.styled
def mean_time(found: MeanTime, *, ax: Axes | None = None) -> Figure:
    """The hazard over time, with its settled level; for a sweep, the mean times along it.

    Parameters
    ----------
    found
        What ``mean_time`` returned.
    ax
        Matplotlib axes to draw in. By default a new figure is made.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> jar = sr.scenario("lke", parameters={"K": 0.25}, mass={"x": 0.04, "y": 0.03}, seed=1)
    >>> figure = sr.plot.mean_time(sr.mean_time(jar, method="exact"))
    """
    figure, ax = style.figure_and_axes(ax)
    (_along_sweep if len(found.table) > 1 else _over_time)(found, ax)
    return figure


def _over_time(found: MeanTime, ax: Axes) -> None:
    model, point, spans = model_of(found.scenario), found.table.iloc[0], found.hazards
    ax.set(xlabel=style.time_label(model), ylabel=style.as_text(f"hazard (per {model.time_unit})"))
    ax.set_title(style.as_text(found.answer.split(". ")[0].rstrip(".")), fontsize="medium")
    if spans.empty or not spans["hazard"].max() > 0:
        ax.text(0.5, 0.5, "No simulated losses to show", ha="center", transform=ax.transAxes)
        return
    ax.stairs(spans["hazard"].fillna(0), [0, *spans["end"]], color=style.PALETTE[3], lw=1.5)
    if point["transient"] > 0:
        ax.axvspan(0, point["transient"], color=style.FAINT, alpha=0.15, lw=0, label="transient")
        ends = point["transient"], point["horizon"]
        ax.hlines(point["hazard"], *ends, color=style.INK, ls="--", label="settled average")
        if spans["hazard"].max() > 30 * point["hazard"]:
            ax.set_yscale("symlog", linthresh=point["hazard"])
        style.side_legend(ax)
    ax.set(xlim=(0, spans["end"].max()), ylim=(0, None))


def _along_sweep(found: MeanTime, ax: Axes) -> None:
    """Along the first axis, with a line for each value of the others."""
    names, table = list(settings_of(found.scenario).sweep), found.table
    first, *others = table.columns[: len(names)]
    groups = list(table.groupby(others)) if others else [((), table)]
    for (values, rows), colour in zip(groups, style.ordered_colours(len(groups)), strict=True):
        rows, pairs = rows.sort_values(first), zip(names[1:], values, strict=True)
        label = style.as_text(", ".join(f"{name} = {value:g}" for name, value in pairs))
        errors = np.abs(rows[["mean_time_low", "mean_time_high"]].T - rows["mean_time"])
        ax.errorbar(rows[first], rows["mean_time"], errors, fmt="o-", color=colour, label=label)
        rest = rows[rows["mean_time"].isna() & (rows["restricted_mean"] > 0)]
        if len(rest):
            bound = rest[first], rest["restricted_mean"]
            ax.plot(*bound, "^", color=colour, mfc="none", label="withheld: at least")
    if (table[["mean_time", "restricted_mean"]] > 0).any(axis=None):
        ax.set_yscale("log")
    ax.set_xlabel(style.axis_label(found.scenario, names[0]))
    ax.set_ylabel(f"mean {style.time_label(model_of(found.scenario))} to the loss")
    style.side_legend(ax)
