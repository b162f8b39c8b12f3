"""Observed survival, alone or over a simulated curve."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stoichrisk.analysis.observations import Observations, group_rows
from stoichrisk.analysis.observed_files.reading import shared_time_unit
from stoichrisk.ensemble.scenario.scenario import model_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.reporting.figures import style
from stoichrisk.reporting.figures.survival_curves import survival

_BOUNDS = ("survival_low", "survival_high")
_COLOURS = [style.INK, *(style.PALETTE[i] for i in (4, 5, 9, 7, 6))]  # unlike the simulated


@style.styled
def observed(
    observations: Observations,
    result: Result | None = None,
    *,
    point: int | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Kaplan-Meier curves with 95% intervals. A tick marks each censored population.

    Parameters
    ----------
    observations
        What ``observed`` returned.
    result
        A run whose survival curves are drawn underneath.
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
    >>> with open("jars.csv", "w") as file:
    ...     for row in ("day,extinct", "12,yes", "31,yes", "60,no"):
    ...         print(row, file=file)
    >>> figure = sr.plot.observed(sr.observed("jars.csv"))
    """
    simulated_unit = None if result is None else model_of(result.scenario).time_unit
    unit = shared_time_unit([observations.time_unit, simulated_unit]) or "day"
    figure, ax = style.figure_and_axes(ax, 8, 4.5)
    end = observations.table["time"].max()
    if result is not None:
        drawn = len(ax.lines)
        survival(result, point=point, ax=ax)
        for line in ax.lines[drawn:]:
            line.set_label(f"simulated, {line.get_label()}")
        end = max(end, ax.get_xlim()[1])
    _draw_observations(observations, ax)
    ax.set(xlabel=ax.get_xlabel() or f"time ({unit}s)", ylabel="share of populations surviving")
    ax.set(xlim=(0, 1.02 * end or 1), ylim=(-0.02, 1.03))
    ax.legend()
    return figure


def _draw_observations(observations: Observations, ax: Axes) -> None:
    for number, (group, curve) in enumerate(observations.survival.groupby("group", sort=False)):
        rows, colour = group_rows(observations, group), _COLOURS[number % len(_COLOURS)]
        name = f", {observations._grouped_by} = {group}" if observations._grouped_by else ""
        times, shares = np.r_[0, curve["time"]], np.r_[1, curve["survival"]]
        label = style.as_text(f"observed{name} (n = {len(rows):,})")
        ax.step(times, shares, where="post", color=colour, lw=1.6, label=label)
        # A bound that is missing at a step would take the band from the stretch before it too.
        low, high = (curve[bound].fillna(curve["survival"]) for bound in _BOUNDS)
        ax.fill_between(curve["time"], low, high, step="post", color=colour, alpha=0.15, lw=0)
        ticks = curve[curve["time"].isin(rows["time"][~rows["extinct"]])]
        ax.plot(ticks["time"], ticks["survival"], "|", color=colour, ms=9, mew=1.6)
