"""How many of the linked patches are occupied."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stoichrisk.ensemble.scenario.scenario import model_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.reporting import naming
from stoichrisk.reporting.figures import style
from stoichrisk.reporting.selection import featured_point, table_or_empty


@style.styled
def occupancy(result: Result, *, point: int | None = None, ax: Axes | None = None) -> Figure | None:
    """The share of the patches that are occupied over time, beside the share of replicates alive.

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
    Figure or None
        The figure, to show or save, or None if there is only one patch.

    Examples
    --------
    >>> result = sr.run("lke", patches={"count": 2}, volume=0.2, days=20, step=0.5, replicates=50)
    >>> figure = sr.plot.occupancy(result)
    """
    point = featured_point(result, point)
    if not len(rows := table_or_empty(result, "occupancy", point)):
        return None
    figure, ax = style.figure_and_axes(ax, 9, 4)
    colour, survival = style.PALETTE[0], result.table("survival", point)
    edges = rows["time"], rows["q05"], rows["q95"]
    ax.fill_between(*edges, color=colour, alpha=0.2, lw=0, label="90% of replicates")
    ax.plot(rows["time"], rows["mean"], color=colour, lw=2, label="patches occupied")
    ax.plot(survival["time"], 1 - survival["risk"], color=style.PALETTE[3], lw=2, label="survival")
    ax.set(xlabel=style.time_label(model_of(result.scenario)), xlim=(0, rows["time"].max()))
    ax.set(ylabel="share", ylim=(0, 1.02))
    ax.set_title(style.as_text(naming.point_label(result.scenario, point)), loc="left")
    style.side_legend(ax)
    return figure
