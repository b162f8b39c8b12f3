"""Sobol indices."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stoichrisk.analysis.sobol_indices import SobolIndices
from stoichrisk.reporting.figures import style


@style.styled
def sobol(found: SobolIndices, *, ax: Axes | None = None) -> Figure:
    """Each parameter's first-order and total Sobol index, with 95% intervals.

    Parameters
    ----------
    found
        What ``sobol`` returned.
    ax
        Matplotlib axes to draw in. By default a new figure is made.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> ranges = {name: {"distribution": "normal", "sd": 0.02} for name in ("a", "d")}
    >>> jar = sr.scenario("knife_edge", volume=0.2, days=30, uncertainty=ranges, seed=1)
    >>> figure = sr.plot.sobol(sr.sobol(jar, samples=64, repeats=4))
    """
    table = found.table.sort_values("total")
    figure, ax = style.figure_and_axes(ax, 7, 1.8 + 0.55 * len(table))
    rows = np.arange(len(table))
    for kind, label, shift in (("first", "alone", 0.19), ("total", "with interactions", -0.19)):
        error = table[f"{kind}_high"] - table[kind]
        ax.barh(rows + shift, table[kind], 0.36, xerr=error, ecolor=style.INK, label=label)
    ax.set_yticks(rows, [style.as_text(name) for name in table.index])
    ax.set(xlabel="share of the variance of the risk", xlim=(0, 1.02))
    ax.set_title(f"The risk has mean {found.risk:.3g} and standard deviation {found.risk_sd:.2g}")
    if found.note:
        ax.text(0.5, 0.5, found.note.split(". ")[0], ha="center", transform=ax.transAxes)
    else:
        ax.legend(loc="lower right")
    return figure
