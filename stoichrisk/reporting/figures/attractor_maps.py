"""Maps of where a model goes: over two parameters, and over two starting states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from stoichrisk.deterministic.attractors.coexistence import UNDETERMINED, Basins
from stoichrisk.deterministic.bifurcation import Curves, RegimeMap
from stoichrisk.model.model import Model
from stoichrisk.reporting.figures import style
from stoichrisk.reporting.figures.bifurcation_diagram import bifurcation_style

_USUAL = {"equilibrium": "#8de5a1", "cycle": "#ffb482", "grazer_extinction": "#e6e6e6"}
_OTHERS = ["#a1c9f4", "#d0bbff", "#fffea3", "#b9f2f0", "#fab0e4", "#debb9b", "#ff9f9b", "#66c2a5"]
_OTHERS += ["#fc8d62", "#8da0cb", "#e78ac3", "#a6d854", "#ffd92f", "#e5c494", "#b3b3b3"]
_POINTS = {
    "hopf_corner": ("Hopf corner", "o"),
    "nonsmooth_cusp": ("nonsmooth cusp", "v"),
    "cusp": ("cusp", "^"),
    "generalised_hopf": ("generalised Hopf", "s"),
    "bogdanov_takens": ("Bogdanov-Takens", "D"),
}


@style.styled
def curves_figure(
    curves: Curves, *, ax: Axes | None = None, switches: bool = False, legend: bool = True
) -> Figure:
    """The bifurcation curves alone. A given ``ax`` that holds a plot keeps its limits and labels.

    A curve is thin and dashed where no stable equilibrium takes part. With ``switches``, changes
    of limiting factor are dotted in.
    """
    figure, ax = style.figure_and_axes(ax, 9.0, 5.5)
    fresh = not ax.has_data()
    limits = (curves.first[1:], curves.second[1:]) if fresh else (ax.get_xlim(), ax.get_ylim())
    for _, rows in curves.table.sort_values("attracting", kind="stable").groupby(
        "segment", sort=False
    ):
        name, attracting = rows["type"].iloc[0], rows["attracting"].iloc[0]
        label, marker, colour = bifurcation_style(name)
        line: dict[str, Any] = {"lw": 2.2} if attracting else {"lw": 1.0, "ls": "--"}
        if name.startswith("switch"):
            label, colour, line = "change of limiting factor", style.FAINT, {"lw": 1.0, "ls": ":"}
        elif len(rows) == 1:
            line = {"ls": "", "marker": marker, "markeredgecolor": style.INK}
        if switches or not name.startswith("switch"):
            ax.plot(rows["first"], rows["second"], color=colour, label=label, **line)
    for name, rows in curves.points.groupby("type"):
        label, marker = _POINTS[name]
        place = rows["first"], rows["second"]
        ax.plot(*place, marker, color="white", mec=style.INK, markersize=5, label=label, zorder=5)
    ax.set(xlim=limits[0], ylim=limits[1])
    if fresh:
        _label_axes(ax, curves)
    if legend:
        style.side_legend(ax)
    return figure


@style.styled
def regimes(regimes: RegimeMap, *, ax: Axes | None = None, switches: bool = False) -> Figure:
    """The attractors in each cell of a plane of parameters, under the bifurcation curves.

    Parameters
    ----------
    regimes
        What ``regimes`` returned.
    ax
        Matplotlib axes to draw in. By default a new figure is made.
    switches
        Also draw where the limiting factor changes.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> found = sr.regimes("rosenzweig_macarthur", ("K", 0.3, 0.8), ("d", 0.2, 0.3), count=3)
    >>> figure = sr.plot.regimes(found)
    """
    figure, ax = style.figure_and_axes(ax, 10.0, 5.5)
    table = regimes.grid.pivot(index="second", columns="first", values="regime")
    names, codes = np.unique(table.to_numpy(str), return_inverse=True)
    _cells(ax, table.columns, table.index, codes.reshape(table.shape), names.tolist())
    _label_axes(ax, regimes.curves)
    curves_figure(regimes.curves, ax=ax, switches=switches)
    return figure


@style.styled
def basins_figure(model: Model, basins: Basins, *, ax: Axes | None = None) -> Figure:
    """The attractor reached from each start. Starts that overdraw a total are left white."""
    figure, ax = style.figure_and_axes(ax, 8.5, 5.0)
    kinds = [found.kind for found in basins.attractors]
    names = [
        kind if kinds.count(kind) == 1 else f"{kind} {kinds[: i + 1].count(kind)}"
        for i, kind in enumerate(kinds)
    ]
    undetermined = basins.labels == UNDETERMINED
    codes = np.ma.masked_less(np.where(undetermined, len(names), basins.labels), 0)
    _cells(ax, basins.across, basins.up, codes, names + ["undetermined"] * bool(undetermined.any()))
    columns = [model.state_names.index(name) for name in basins.names]
    for found in basins.attractors:
        style.draw_attractor(ax, model, found.motion, found.orbit[:, columns], "attractor")
    ax.set_xlabel(f"starting {style.state_label(model, basins.names[0])}")
    ax.set_ylabel(f"starting {style.state_label(model, basins.names[1])}")
    style.side_legend(ax)
    return figure


def _cells(ax: Axes, across: ArrayLike, up: ArrayLike, codes: Any, names: Sequence[str]) -> None:
    others = [name for name in names if name not in _USUAL]
    colours = [_USUAL.get(name) or _OTHERS[others.index(name) % len(_OTHERS)] for name in names]
    palette = ListedColormap(colours)
    ax.pcolormesh(
        across, up, codes, cmap=palette, vmin=-0.5, vmax=len(names) - 0.5, rasterized=True
    )
    for name, colour in zip(names, colours, strict=True):
        label = style.as_text(name.replace("_extinction", " extinction").replace("i_p", "i-p"))
        ax.fill([], [], color=colour, label=label)


def _label_axes(ax: Axes, curves: Curves) -> None:
    ax.set_xlabel(style.parameter_label(curves.model, curves.first[0]))
    ax.set_ylabel(style.parameter_label(curves.model, curves.second[0]))
