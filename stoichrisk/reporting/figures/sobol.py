"""Sobol indices."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stoichrisk.reporting.figures import style

if TYPE_CHECKING:
    from stoichrisk.analysis.sobol import SobolIndices


@style.styled
def sobol_indices(found: SobolIndices, *, ax: Axes | None = None) -> Figure:
    """Each parameter's first-order and total index, with 95% intervals."""
    table = found.table.sort_values("total")
    figure, ax = style.canvas(ax, 7, 1.8 + 0.55 * len(table))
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
