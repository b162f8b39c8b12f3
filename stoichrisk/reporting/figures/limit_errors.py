"""The deterministic limit."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stoichrisk.analysis.limit.attraction import Damping
from stoichrisk.analysis.limit.convergence import Limit
from stoichrisk.model.model import Model
from stoichrisk.reporting.figures import style


@style.styled
def limit(found: Limit) -> Figure:
    """Paths about the ODE, their error against volume, and their variance against theory.

    Parameters
    ----------
    found
        What ``limit`` returned.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> found = sr.limit("knife_edge", horizon=2, replicates=16, seed=1)
    >>> figure = sr.plot.limit(found)
    """
    figure = style.new_figure(10, 7.5)
    (paths, errors), (deviations, variances) = figure.subplots(2, 2)
    _errors(found, errors)
    theory, point = found._series.theory, found._series.levels[0].point
    model, times, pool = point.model, theory.times, point.pools[0]
    index = model.state_names.index(pool)
    volumes, colours = found.table["volume"], style.ordered_colours(len(found.table))
    for volume, level, colour in zip(volumes, found._measures, colours, strict=True):
        shown = level.paths[index]
        paths.plot(times, shown, color=colour, lw=0.8)
        deviations.plot(times, shown - theory.solution[index, :, None], color=colour, lw=0.8)
        variances.plot(
            times, level.variance[index] * volume, color=colour, label=f"{volume:,.10g} L"
        )
    paths.plot(times, theory.solution[index], color=style.INK, ls="--", lw=1.2, label="ODE")
    variances.plot(times, theory.variance[index], color=style.INK, ls="--", label="linear noise")
    name, unit = style.as_text(pool), style.as_text(model.describe(pool)[1] or "1")
    paths.set(ylabel=style.state_label(model, pool), title="A few paths in each volume")
    deviations.set(ylabel=f"{name} less the ODE's ({unit})", title="The same, less the ODE")
    variances.set(ylabel=f"({unit})² L", title=f"Variance of {name}, times volume")
    for ax in (paths, deviations, variances):
        ax.set(xlabel=style.time_label(model), xlim=(0, times[-1]))
    handles, labels = variances.get_legend_handles_labels()
    labels[-1] = "ODE, or linear noise"
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 4))
    return figure


def _errors(found: Limit, ax: Axes) -> None:
    table = found.table
    ax.plot(table["volume"], table["theory"], color=style.INK, ls="--", label="linear noise")
    series = [("error", "o", f"from the ODE: slope {found.slope:.3f}")]
    if found.distance_slope is not None:
        series.append(("distance", "s", f"from the attractor: slope {found.distance_slope:.3f}"))
    for column, marker, label in series:
        spread = np.minimum(1.96 * table[f"{column}_se"], 0.9 * table[column])
        ax.errorbar(table["volume"], table[column], spread, fmt=marker, label=label)
    ax.set(xscale="log", yscale="log", xlabel="volume (L)", ylabel="RMS distance (share of peak)")
    ax.set_title(f"Method {found.method}: {'passed' if found.passed else 'failed'}")
    low, high = ax.get_ylim()
    ax.set_ylim(low, high * (high / low) ** 0.2)
    ax.legend(loc="upper right", fontsize="small")


@style.styled
def damping(model: Model, drifting: Damping) -> Figure:
    figure, ax = style.figure_and_axes(None, 10, 3.6)
    colour = style.state_colour(model, drifting.state)
    ax.plot(drifting.times, drifting.path, color=colour, lw=1, label="one replicate")
    ax.plot(drifting.times, drifting.mean, color=style.INK, lw=2, label="ensemble mean")
    ax.set(xlabel=style.time_label(model), ylabel=style.state_label(model, drifting.state))
    ax.set_xlim(0, drifting.times[-1])
    figure.legend(loc="outside upper center", ncols=2)
    return figure
