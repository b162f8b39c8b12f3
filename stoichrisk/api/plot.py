"""Figures, as ``stoichrisk.plot``. Each function returns a Matplotlib figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stoichrisk.api.scenarios import Source, scenario
from stoichrisk.deterministic.attractors.coexistence import Basins
from stoichrisk.ensemble.scenario.scenario import base_point, model_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.reporting import overlays
from stoichrisk.reporting.figures import sweeps
from stoichrisk.reporting.figures.bifurcation import bifurcation_figure as bifurcation
from stoichrisk.reporting.figures.growth_curve import growth_curve_figure
from stoichrisk.reporting.figures.limit import limit
from stoichrisk.reporting.figures.methods import comparison
from stoichrisk.reporting.figures.observed import observed
from stoichrisk.reporting.figures.paths import paths, phase
from stoichrisk.reporting.figures.phase_plane import phase_plane_figure
from stoichrisk.reporting.figures.regimes import basins_figure
from stoichrisk.reporting.figures.regimes import regime_figure as regimes
from stoichrisk.reporting.figures.risk import survival, thresholds
from stoichrisk.reporting.figures.sobol import sobol_indices as sobol
from stoichrisk.reporting.figures.troughs import attractor_shares, troughs
from stoichrisk.reporting.figures.viable import viable_volume as viable
from stoichrisk.reporting.selection import swept_parameters

__all__ = [
    "attractor_shares",
    "basins",
    "bifurcation",
    "comparison",
    "growth_curve",
    "limit",
    "observed",
    "paths",
    "phase",
    "phase_plane",
    "regimes",
    "risk",
    "risk_map",
    "sobol",
    "survival",
    "thresholds",
    "troughs",
    "viable",
]


def risk(result: Result, *, bifurcations: bool = False) -> Figure:
    """Risk along a sweep, under the ODE's trough depth and, if asked, its bifurcation diagram."""
    wanted = bifurcations and swept_parameters(result)
    return sweeps.risk_curve(result, overlays.sweep_diagram(result) if wanted else None)


def risk_map(result: Result, *, bifurcations: bool = True, ax: Axes | None = None) -> Figure:
    """Risk over two swept axes, under the bifurcation curves."""
    swept = len(swept_parameters(result)) if bifurcations else 0
    find = overlays.sweep_curves if swept > 1 else overlays.sweep_diagram
    return sweeps.risk_map(result, find(result) if swept else None, ax=ax)


def phase_plane(
    source: Source,
    /,
    *,
    states: Sequence[str] | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Figure:
    """The ODE's nullclines, regions of limitation, equilibria and attractors."""
    point = base_point(scenario(source, **options))
    return phase_plane_figure(point.model, point.parameters, point.initial, states=states, ax=ax)


def growth_curve(
    source: Source,
    /,
    *,
    food: Sequence[float] = (0.25, 1.0),
    ax: Axes | None = None,
    **options: Any,
) -> Figure:
    """The grazer's growth against its food's P:C ratio, at these densities of ``food``."""
    point = base_point(scenario(source, **options))
    return growth_curve_figure(point.model, point.parameters, food=food, ax=ax)


def basins(source: Source, found: Basins, /, *, ax: Axes | None = None) -> Figure:
    """The basins that ``stoichrisk.basins`` found for this scenario."""
    return basins_figure(model_of(scenario(source)), found, ax=ax)
