"""Figures. A notebook shows the one that a function returns; a script calls its ``savefig``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stoichrisk.api.scenarios import ScenarioOptions, Source, scenario
from stoichrisk.deterministic.attractors.coexistence import Basins
from stoichrisk.ensemble.scenario.scenario import base_point, model_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.reporting import overlays
from stoichrisk.reporting.arguments import type_checked
from stoichrisk.reporting.figures import sweeps
from stoichrisk.reporting.figures.assumption_ranges import assumptions
from stoichrisk.reporting.figures.attractor_maps import basins_figure, regimes
from stoichrisk.reporting.figures.bifurcation_diagram import bifurcation_figure as bifurcation
from stoichrisk.reporting.figures.fits import censuses, forecast, posterior, predictive_checks
from stoichrisk.reporting.figures.growth_curve import growth_curve_figure
from stoichrisk.reporting.figures.individuals import individuals
from stoichrisk.reporting.figures.kaplan_meier import observed
from stoichrisk.reporting.figures.limit_errors import limit
from stoichrisk.reporting.figures.mean_times import mean_time
from stoichrisk.reporting.figures.method_costs import comparison
from stoichrisk.reporting.figures.occupancy import occupancy
from stoichrisk.reporting.figures.paths import paths, phase
from stoichrisk.reporting.figures.phase_plane import phase_plane_figure
from stoichrisk.reporting.figures.sobol_bars import sobol
from stoichrisk.reporting.figures.survival_curves import survival, thresholds
from stoichrisk.reporting.figures.trough_hazards import attractor_shares, troughs
from stoichrisk.reporting.figures.viable_volume import viable
from stoichrisk.reporting.selection import swept_parameters

__all__ = [
    "assumptions",
    "attractor_shares",
    "basins",
    "bifurcation",
    "censuses",
    "comparison",
    "forecast",
    "growth_curve",
    "individuals",
    "limit",
    "mean_time",
    "observed",
    "occupancy",
    "paths",
    "phase",
    "phase_plane",
    "posterior",
    "predictive_checks",
    "regimes",
    "risk",
    "risk_map",
    "sobol",
    "survival",
    "thresholds",
    "troughs",
    "viable",
]


@type_checked
def risk(result: Result, *, bifurcations: bool = False) -> Figure:
    """The risk along the first swept axis, under the depth of the ODE's trough.

    Parameters
    ----------
    result
        What ``run`` or ``load`` returned for a sweep.
    bifurcations
        Put the bifurcation diagram on top.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> result = sr.run("knife_edge", sweep={"volume": [0.2, 0.4]}, replicates=100, seed=1)
    >>> sr.plot.risk(result).savefig("risk.png")
    """
    wanted = bifurcations and swept_parameters(result)
    return sweeps.risk_curve(result, overlays.sweep_diagram(result) if wanted else None)


@type_checked
def risk_map(result: Result, *, bifurcations: bool = True, ax: Axes | None = None) -> Figure:
    """The risk over the first two swept axes.

    Parameters
    ----------
    result
        What ``run`` or ``load`` returned for a sweep of two or more axes.
    bifurcations
        Draw the bifurcation curves over the risk.
    ax
        Matplotlib axes to draw in. By default a new figure is made.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> sweep = {"P": [0.04, 0.05], "volume": [0.2, 0.4]}
    >>> result = sr.run("knife_edge", sweep=sweep, days=30, replicates=50, seed=1)
    >>> figure = sr.plot.risk_map(result, bifurcations=False)
    """
    swept = len(swept_parameters(result)) if bifurcations else 0
    find = overlays.sweep_curves if swept > 1 else overlays.sweep_diagram
    return sweeps.risk_map(result, find(result) if swept else None, ax=ax)


@type_checked
def phase_plane(
    source: Source,
    /,
    *,
    states: Sequence[str] | None = None,
    ax: Axes | None = None,
    **options: Unpack[ScenarioOptions],
) -> Figure:
    """The ODE's nullclines, regions of limitation, equilibria and attractors.

    Parameters
    ----------
    source
        A scenario or a model, in any form that ``scenario`` takes.
    states
        The two states on the axes. By default the first population and the grazer.
    ax
        Matplotlib axes to draw in. By default a new figure is made.
    **options
        Changes to the scenario; see ``ScenarioOptions``.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> figure = sr.plot.phase_plane("lke", parameters={"K": 0.25})
    """
    point = base_point(scenario(source, **options))
    return phase_plane_figure(point.model, point.parameters, point.initial, states=states, ax=ax)


@type_checked
def growth_curve(
    source: Source,
    /,
    *,
    food: Sequence[float] = (0.25, 1.0),
    ax: Axes | None = None,
    **options: Unpack[ScenarioOptions],
) -> Figure:
    """The grazer's net growth rate against its food's P:C ratio: the knife edge.

    Parameters
    ----------
    source
        A scenario or a model, in any form that ``scenario`` takes.
    food
        The densities of food, in mg C/L, each of which gets a curve.
    ax
        Matplotlib axes to draw in. By default a new figure is made.
    **options
        Changes to the scenario; see ``ScenarioOptions``.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> figure = sr.plot.growth_curve("knife_edge", food=[0.5])
    """
    point = base_point(scenario(source, **options))
    return growth_curve_figure(point.model, point.parameters, food=food, ax=ax)


@type_checked
def basins(source: Source, found: Basins, /, *, ax: Axes | None = None) -> Figure:
    """The basins of attraction. Starts with more nutrient than there is are left white.

    Parameters
    ----------
    source
        The scenario that was given to ``basins``.
    found
        What ``basins`` returned.
    ax
        Matplotlib axes to draw in. By default a new figure is made.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> found = sr.basins("lke", {"x": [0.2, 0.6], "y": [0.2, 0.6]})
    >>> figure = sr.plot.basins("lke", found)
    """
    return basins_figure(model_of(scenario(source)), found, ax=ax)
