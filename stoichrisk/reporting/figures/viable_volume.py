"""The search for the viable volume."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from stoichrisk.analysis.viable.viability import Viability
from stoichrisk.ensemble.scenario.scenario import settings_of
from stoichrisk.reporting.figures import style

_COLOUR = style.PALETTE[3]


class _Plain(LogFormatter):
    """Labels the ticks that a log axis would, as 0.4 and not in powers of ten."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


@style.styled
def viable(found: Viability, *, ax: Axes | None = None) -> Figure:
    """The risk in each volume tried; for a sweep, the viable volume along its first axis.

    Parameters
    ----------
    found
        What ``viable`` returned.
    ax
        Matplotlib axes to draw in. By default a new figure is made.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> found = sr.viable("knife_edge", risk=0.2, days=30, target_error=0.3, seed=1)
    >>> figure = sr.plot.viable(found)
    """
    figure, ax = style.figure_and_axes(ax, 7, 4.2)
    if len(found.table) > 1:
        _along_sweep(found, ax)
    else:
        _trials(found, ax)
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "log":
            axis.set_major_formatter(_Plain())
            axis.set_minor_formatter(_Plain(minor_thresholds=(1.5, 0.5)))
    return figure


def _bars(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    gaps = [rows[name] - rows[f"{name}_low"], rows[f"{name}_high"] - rows[name]]
    return pd.DataFrame(gaps).clip(lower=0)


def _trials(found: Viability, ax: Axes) -> None:
    tried = found.trials.dropna(subset="method")
    rows, empty = tried[tried["risk"] > 0], tried[tried["risk"] == 0]
    ax.errorbar(
        rows["volume"], rows["risk"], _bars(rows, "risk"), fmt="o", ms=4, c=_COLOUR, label="trials"
    )
    if len(empty):
        ax.plot(empty["volume"], empty["risk_high"], "v", c=_COLOUR, label="no loss: upper bound")
    ax.axhline(found.target, color=style.INK, ls=":", label=f"target, {found.target:g}")
    if found.volume and found.volume_low and found.volume_high:
        ax.axvspan(found.volume_low, found.volume_high, color=style.PALETTE[0], alpha=0.25, lw=0)
        ax.axvline(found.volume, color=style.PALETTE[0], label=f"viable, {found.volume:.4g} L")
    ax.set(xscale="log", yscale="log", xlabel="volume (L)", ylabel="risk")
    ax.legend()


def _along_sweep(found: Viability, ax: Axes) -> None:
    names, table = list(settings_of(found.scenario).sweep), found.table
    first, *others = table.columns[: len(names)]
    groups = table.groupby(others) if others else [((), table)]
    for colour, (values, rows) in zip(style.ordered_colours(len(groups)), groups, strict=True):
        rows = rows.sort_values(first).loc[:, :"volume_high"].astype(float)
        label = ", ".join(f"{n} = {value:g}" for n, value in zip(names[1:], values, strict=True))
        bars = _bars(rows, "volume")
        ax.errorbar(
            rows[first], rows["volume"], bars, fmt="o-", c=colour, label=style.as_text(label)
        )
    none = table[table["volume"].isna()]
    if len(none):
        top = ax.get_xaxis_transform()
        ax.plot(
            none[first], [0.97] * len(none), "^", c=style.INK, transform=top, label="none will do"
        )
    ax.set(xlabel=style.axis_label(found.scenario, names[0]))
    ax.set(ylabel=f"least volume for a risk of {found.target:g} (L)")
    if len(none) < len(table):
        ax.set_yscale("log")
    if (others and len(groups) <= 12) or len(none):
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
