"""The risk under other assumptions."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stoichrisk.analysis.assumptions.ranges import Assumptions
from stoichrisk.reporting.figures import style

_WIDE = 100  # risks that span a greater ratio are drawn by their logarithms


@style.styled
def assumptions(found: Assumptions, *, ax: Axes | None = None) -> Figure:
    """The risk under each assumption, against the band of the scenario's own 95% interval.

    Parameters
    ----------
    found
        What ``assumptions`` returned.
    ax
        Matplotlib axes to draw in. By default a new figure is made.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> found = sr.assumptions("knife_edge", volume=0.2, days=30, replicates=200)
    >>> figure = sr.plot.assumptions(found)
    """
    table = found.table
    figure, ax = style.figure_and_axes(ax, 8, 1.1 + 0.4 * len(table))
    rows = table[table["reason"] == ""]
    sizes = rows["risk"].where(rows["risk"] > 0, rows["risk_high"])
    sizes = sizes[sizes > 0]
    if logarithmic := len(sizes) > 0 and sizes.max() > _WIDE * sizes.min():
        ax.set_xscale("log")
    for place, row in rows.iterrows():
        colour = style.PALETTE[3] if place else style.INK
        if not place:
            ax.axvspan(row["risk_low"], row["risk_high"], color=style.FAINT, alpha=0.25, lw=0)
        if logarithmic and row["risk"] == 0:
            ax.plot(row["risk_high"], place, "<", color=colour, mfc="white", label="upper limit")
        else:
            ax.hlines(place, row["risk_low"], row["risk_high"], lw=2, color=colour)
            ax.plot(row["risk"], place, "o", color=colour, clip_on=False)
    for place in table.index[table["reason"] != ""]:
        across = ax.get_yaxis_transform()
        ax.text(0.02, place, "no estimate", transform=across, color=style.FAINT, va="center")
    ax.set_yticks(range(len(table)), [style.as_text(text) for text in table["assumption"]])
    ax.set(xlabel="risk, with its 95% interval", ylim=(len(table) - 0.5, -0.5))
    if not logarithmic:
        ax.set_xlim(0, min(ax.get_xlim()[1], 1.0))
    style.side_legend(ax)
    return figure
