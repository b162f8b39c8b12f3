"""Where the risk comes from: the troughs, and the attractors that replicates move between."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stoichrisk.ensemble.diagnostics.switching import UNDER_WAY
from stoichrisk.ensemble.scenario.scenario import model_of, point_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.reporting.charts.troughs import LEAST_ENTERED
from stoichrisk.reporting.figures import style
from stoichrisk.reporting.naming import point_label
from stoichrisk.reporting.selection import featured_point, table_or_empty

_COLOUR = style.PALETTE[3]
_SHOWN_SHARE = 1e-3  # of the greatest risk of a trough, under which another adds nothing to it
_NEGLIGIBLE = 1e-30


@style.styled
def troughs(result: Result, point: int | None = None) -> Figure | None:
    """The depths of the troughs, the hazard of each, and the phase of the cycle at a loss.

    Parameters
    ----------
    result
        What ``run`` or ``load`` returned.
    point
        A row of ``result.summary``. By default the one that the report's headline names.

    Returns
    -------
    Figure or None
        The figure, to show or save, or None if there is no cycle.

    Examples
    --------
    >>> result = sr.run("knife_edge", volume=0.2, replicates=100, seed=1)
    >>> figure = sr.plot.troughs(result)
    """
    point = featured_point(result, point)
    found = result.points[point]
    ode = table_or_empty(result, "troughs", point)
    if len(ode):
        ode = ode[ode["pool"] == point_of(result.scenario, point).pool]
    depths, cycles, phases = (
        table_or_empty(result, name, point) for name in ("trough_depths", "cycles", "loss_phases")
    )
    formula = ode if found["risk_estimate"] is not None else ode.iloc[:0]
    if len(formula) and len(cycles):  # the horizon cuts the last trough short
        formula = formula.iloc[:-1]
    panels = []
    if len(depths):
        panels.append(partial(_depths, depths, found["ode"]["trough"]))
    if (len(cycles) and cycles["lost"].any()) or (len(formula) > 1 and formula["risk"].any()):
        panels.append(partial(_hazards, cycles, formula, model_of(result.scenario).time_unit))
    if len(phases):
        panels.append(partial(_phases, phases, ode[ode["whole"]] if len(ode) else ode))
    if not panels:
        return None
    figure = style.new_figure(max(3.7 * len(panels), 5.5), 3.9)
    for panel, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        panel(ax)
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.2)
    figure.suptitle(style.as_text(f"Troughs: {point_label(result.scenario, point)}"))
    return figure


def _depths(rows: pd.DataFrame, expected: float, ax: Axes) -> None:
    edges = np.r_[rows["low"] - 0.5, rows["high"].iloc[-1] + 0.5]
    ax.stairs(rows["share"], edges, fill=True, color=_COLOUR, alpha=0.75, label="replicates")
    ax.axvline(expected, color=style.INK, ls=":", label="ODE")
    ax.set(xlabel="depth of a trough (individuals)", ylabel="share of troughs")
    ax.locator_params(axis="x", nbins=5, integer=True)


def _hazards(cycles: pd.DataFrame, formula: pd.DataFrame, unit: str, ax: Axes) -> None:
    ax.set(xlabel=style.as_text(f"start of the trough ({unit}s)"), ylabel="risk of loss in it")
    ax.margins(0.1)
    if not (len(cycles) and cycles["lost"].any()):
        _formula_alone(formula, ax)
        return
    rows = cycles[cycles["entered"] >= LEAST_ENTERED * cycles["entered"].max()]
    bars = [rows["hazard"] - rows["hazard_low"], rows["hazard_high"] - rows["hazard"]]
    ax.errorbar(rows["start"], rows["hazard"], bars, fmt="o", color=_COLOUR, label="replicates")
    _formula(formula, ax)
    ax.set_ylim(0, None)


def _formula(rows: pd.DataFrame, ax: Axes) -> None:
    if len(rows):
        ax.plot(rows["start"], rows["risk"], "_", ms=14, mew=2, c=style.INK, label="formula")


def _formula_alone(rows: pd.DataFrame, ax: Axes) -> None:
    """A logarithmic axis about the riskiest trough. Far safer ones are marked on its lower edge."""
    top = rows["risk"].max()
    floor = 10.0 ** math.floor(math.log10(max(top * _SHOWN_SHARE, _NEGLIGIBLE)))
    ax.set(yscale="log", ylim=(floor, min(10 * top, 1.2) if top > floor else 1.0))
    _formula(rows[rows["risk"] > floor], ax)
    if len(under := rows["start"][rows["risk"] <= floor]):
        label = f"under {floor:g}"
        ax.plot(under, [floor] * len(under), "v", c=style.INK, clip_on=False, label=label)


def _phases(rows: pd.DataFrame, whole: pd.DataFrame, ax: Axes) -> None:
    low = rows["low"].to_numpy()
    edges = np.r_[low, 2 * low[-1] - low[-2]]
    ax.stairs(rows["share"], edges, fill=True, color=_COLOUR, alpha=0.75, label="replicates")
    if len(whole):
        start, bottom, end = whole.iloc[-1][["start", "time", "end"]]
        ax.axvline((bottom - start) / (end - start), color=style.INK, ls=":", label="ODE's low")
    last = max(1.0, edges[1:][rows["lost"] > 0].max())
    ax.set(xlabel="time since own peak (periods)", ylabel="share of losses", xlim=(0, last))


@style.styled
def attractor_shares(result: Result, point: int | None = None) -> Figure | None:
    """The share of replicates at each attractor over time.

    Parameters
    ----------
    result
        What ``run`` or ``load`` returned.
    point
        A row of ``result.summary``. By default the one at which most replicates switch.

    Returns
    -------
    Figure or None
        The figure, to show or save, or None unless several attractors coexist.

    Examples
    --------
    >>> result = sr.run("escape-from-coexistence", sweep={}, days=50, replicates=50)
    >>> figure = sr.plot.attractor_shares(result)
    """
    if "attractor_shares" not in result.tables:
        return None
    if point is None:
        point = int(np.argmax([-1 if (s := p["switched"]) is None else s for p in result.points]))
    rows = table_or_empty(result, "attractor_shares", featured_point(result, point))
    if not len(rows):
        return None
    figure, ax = style.figure_and_axes(None, 8, 4)
    for number, (name, own) in enumerate(rows.groupby("attractor", sort=False)):
        if own["share"].any():
            colour = style.FAINT if name == UNDER_WAY else style.PALETTE[number % 10]
            ax.fill_between(own["time"], own["share_low"], own["share_high"], fc=colour, alpha=0.2)
            ax.plot(own["time"], own["share"], color=colour, lw=2, label=str(name))
    ax.set(xlabel=style.time_label(model_of(result.scenario)), xlim=(0, rows["time"].max()))
    ax.set(ylabel="share of replicates", ylim=(0, 1.02))
    ax.set_title(
        style.as_text(f"The attractor last visited: {point_label(result.scenario, point)}")
    )
    ax.legend()
    return figure
