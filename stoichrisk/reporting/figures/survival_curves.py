"""Risk against time and against the threshold of loss."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stoichrisk.ensemble.methods.statistics import risk_below
from stoichrisk.ensemble.scenario.scenario import model_of, point_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.reporting.figures import style
from stoichrisk.reporting.naming import point_label
from stoichrisk.reporting.selection import evenly_spaced, featured_point, slice_through, swept_axes


def _curves(result: Result, point: int | None) -> list[tuple[int, Any]]:
    """The given point, or a few along the last axis of the sweep, each with a colour."""
    chosen = [featured_point(result, point)]
    if point is None:
        chosen = evenly_spaced(slice_through(result, chosen[0], swept_axes(result)[-1:]))
    return list(zip(chosen, style.ordered_colours(len(chosen)), strict=True))


@style.styled
def survival(result: Result, *, point: int | None = None, ax: Axes | None = None) -> Figure:
    """The survival curve: the share of replicates not yet lost, with its 95% interval.

    Risks under 0.1% are drawn as risks, on a logarithmic axis.

    Parameters
    ----------
    result
        What ``run`` or ``load`` returned.
    point
        A row of ``result.summary``. By default up to six along the last swept axis.
    ax
        Matplotlib axes to draw in. By default a new figure is made.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> result = sr.run("knife_edge", volume=0.2, replicates=100, seed=1)
    >>> sr.plot.survival(result).savefig("survival.png")
    """
    given_axes, curves = ax is not None, _curves(result, point)
    figure, ax = style.figure_and_axes(ax, 8, 4)
    largest = max(result.points[index]["risk"] or 0 for index, _ in curves)
    tiny = 0 < largest < 1e-3 and not given_axes
    horizon = max(point_of(result.scenario, index).settings.days for index, _ in curves)
    for index, colour in curves:
        rows = result.table("survival", index)
        shown = rows[["risk", "risk_low", "risk_high"]]
        middle, low, high = (shown.where(shown > 0) if tiny else 1 - shown).to_numpy().T
        ax.fill_between(rows["time"], low, high, color=colour, alpha=0.2, lw=0)
        ax.plot(
            rows["time"],
            middle,
            color=colour,
            lw=2,
            label=style.as_text(point_label(result.scenario, index)),
        )
    ax.set(xlabel=style.time_label(model_of(result.scenario)), xlim=(0, horizon))
    if tiny:
        ax.set(ylabel="risk of loss by then", yscale="log", ylim=(largest * 1e-4, None))
    else:
        ax.set_ylabel("share of replicates surviving")
    if len(curves) == 1:
        ax.legend()
    else:
        style.side_legend(ax)
    return figure


@style.styled
def thresholds(result: Result, *, point: int | None = None, ax: Axes | None = None) -> Figure:
    """The quasi-extinction curve: the risk of falling to each number of individuals.

    A dotted line marks the least number in the ODE.

    Parameters
    ----------
    result
        What ``run`` or ``load`` returned.
    point
        A row of ``result.summary``. By default up to six along the last swept axis.
    ax
        Matplotlib axes to draw in. By default a new figure is made.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> result = sr.run("knife_edge", volume=0.2, replicates=100, seed=1)
    >>> figure = sr.plot.thresholds(result)
    """
    figure, ax = style.figure_and_axes(ax, 8, 4)
    for index, colour in _curves(result, point):
        watched = point_of(result.scenario, index).watched
        rows = result.table("replicates", index)
        lowest = rows[f"min_{watched.name}"].to_numpy()
        stopped = rows[f"final_{watched.pools[0]}"].isna().to_numpy()
        levels = np.unique([0, *np.quantile(lowest, np.linspace(0, 1, 500), method="lower")])
        risks = risk_below(lowest, stopped, levels)["risk"]
        label = style.as_text(point_label(result.scenario, index))
        ax.step(levels, risks, where="post", color=colour, lw=2, label=label)
        ax.axvline(result.points[index]["ode"]["lowest"], color=colour, ls=":")
    ax.plot([], [], color=style.FAINT, ls=":", label="least in the ODE")
    ax.set(xlabel="threshold (individuals)", ylabel="risk of falling to the threshold")
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    style.side_legend(ax)
    return figure
