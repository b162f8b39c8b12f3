"""The deterministic model alone. A scenario's sweep, habitat and noise play no part."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, Unpack

import pandas as pd
from numpy.typing import ArrayLike

from stoichrisk.analysis.keywords import listed
from stoichrisk.analysis.solution import Solution
from stoichrisk.api.scenarios import ScenarioOptions, Source, scenario
from stoichrisk.api.warn import warn_caller
from stoichrisk.deterministic import bifurcation
from stoichrisk.deterministic.attractors import coexistence
from stoichrisk.deterministic.conserved import at_start_totals
from stoichrisk.deterministic.sensitivity import Quantity
from stoichrisk.deterministic.sensitivity import sensitivity as sensitivity_indices
from stoichrisk.deterministic.steady.equilibria import equilibria as find_equilibria
from stoichrisk.deterministic.steady.field import held_totals
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.quantities import in_unit
from stoichrisk.ensemble.scenario.scenario import base_point, settings_of, spelled_parameter
from stoichrisk.ensemble.support import require
from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.formats import to_sbml, to_xpp
from stoichrisk.model.model import Model
from stoichrisk.model.validation import AS_PARAMETER, IN_TIME

Range = tuple[str, float | str, float | str]


def _point(analysis: str, source: Source, options: ScenarioOptions) -> Point:
    """The scenario without its sweep, if the analysis supports it."""
    point = base_point(scenario(source, **options))
    require(analysis, point)
    return point


def _range(model: Model, field: str, given: object) -> tuple[str, float, float]:
    if len(parts := listed(given)) != 3:
        raise InputError(f"{field} = {given!r} is not allowed: it must be (name, low, high).")
    name = spelled_parameter(model, str(parts[0]))
    low, high = (in_unit(model, AS_PARAMETER, end, field, name) for end in parts[1:])
    return name, low, high


def solve(source: Source, /, **options: Unpack[ScenarioOptions]) -> Solution:
    """The ODE's solution over the scenario's days, and the attractor that it reaches.

    Parameters
    ----------
    source
        A scenario or a model, in any form that ``scenario`` takes.
    **options
        Changes to the scenario, such as ``days=50``; see ``ScenarioOptions``.

    Returns
    -------
    Solution
        The states over time, in the model's units, and the attractor.

    Examples
    --------
    >>> solution = sr.solve("lke", parameters={"K": 0.75}, days=50)
    >>> solution.attractor.kind, round(solution.attractor.period, 1)
    ('cycle', 21.0)
    """
    solution = Solution(base_point(scenario(source, **options)))
    warn_caller(solution.warnings)
    return solution


def equilibria(source: Source, /, **options: Unpack[ScenarioOptions]) -> pd.DataFrame:
    """Every feasible equilibrium, with its stability and limiting factors.

    Totals that the model conserves are those of the start; ``attrs["totals"]`` lists them.

    Parameters
    ----------
    source
        A scenario or a model, in any form that ``scenario`` takes.
    **options
        Changes to the scenario, such as ``days=50``; see ``ScenarioOptions``.

    Returns
    -------
    pandas.DataFrame
        A row for each equilibrium: states in the model's units, and eigenvalues per day.

    Examples
    --------
    >>> table = sr.equilibria("lke", parameters={"K": 0.25})
    >>> list(table.loc[table["stability"] == "stable", "kind"])
    ['coexistence']
    """
    point = _point("equilibria", source, options)
    model = at_start_totals(point.model, point.parameters, point.settings.initial)
    shown = ("kind", "stability", "shape", "isolated", "eigenvalues")
    table = pd.DataFrame(
        {
            **found.state,
            **{name: getattr(found, name) for name in shown},
            **{f"{pool}_limit": factor for pool, factor in found.limiting.items()},
        }
        for found in find_equilibria(model, point.parameters)
    )
    table.attrs["totals"] = [held.element for held in held_totals(model)]
    return table


def attractors(
    source: Source, /, *, starts: int = 48, **options: Unpack[ScenarioOptions]
) -> coexistence.Coexistence:
    """The attractors reached from many starts, and the unstable cycles between them.

    Parameters
    ----------
    source
        A scenario or a model, in any form that ``scenario`` takes.
    starts
        The number of starting states to try.
    **options
        Changes to the scenario, such as ``days=50``; see ``ScenarioOptions``.

    Returns
    -------
    Coexistence
        The distinct attractors, each with a start that leads to it.

    Examples
    --------
    >>> found = sr.attractors("lke", parameters={"K": 0.25}, starts=4)
    >>> [attractor.kind for attractor in found.attractors]
    ['equilibrium']
    """
    point = _point("attractors", source, options)
    initial = point.settings.initial
    return coexistence.coexisting(point.model, point.parameters, initial, starts=starts)


def basins(
    source: Source, /, axes: Mapping[str, ArrayLike], **options: Unpack[ScenarioOptions]
) -> coexistence.Basins:
    """The basins of attraction, on a grid of two starting states.

    Parameters
    ----------
    source
        A scenario or a model, in any form that ``scenario`` takes.
    axes
        Two states, the one across first, each with its starting values in the model's units.
    **options
        Changes to the scenario, such as ``days=50``; see ``ScenarioOptions``.

    Returns
    -------
    Basins
        The attractors, and in ``labels[row, column]`` the index of the one that each start reaches.

    Examples
    --------
    >>> sr.basins("lke", {"x": [0.2, 0.4, 0.6], "y": [0.2, 0.6]}).labels.shape
    (2, 3)
    """
    point = _point("basins", source, options)
    return coexistence.basins(point.model, point.parameters, point.settings.initial, axes)


def bifurcate(
    source: Source,
    /,
    parameter: str | None = None,
    low: float | str | None = None,
    high: float | str | None = None,
    *,
    cycles: bool = True,
    effort: float = 1.0,
    **options: Unpack[ScenarioOptions],
) -> bifurcation.Diagram:
    """The branches of equilibria and cycles, and their bifurcations, as one parameter varies.

    Parameters
    ----------
    source
        A scenario or a model, in any form that ``scenario`` takes.
    parameter
        The one to vary. By default the first that the scenario sweeps.
    low
        Its least value, in its own unit. By default that of the sweep.
    high
        Its greatest value, in its own unit. By default that of the sweep.
    cycles
        Follow the cycles too, and not the equilibria alone.
    effort
        A multiple of the usual bound on the work. ``warnings`` say what that left out.
    **options
        Changes to the scenario, such as ``days=50``; see ``ScenarioOptions``.

    Returns
    -------
    Diagram
        The bifurcations, and tables of the branches.

    Examples
    --------
    >>> diagram = sr.bifurcate("rosenzweig_macarthur", "K", 0.1, 0.6)
    >>> [(found.type, f"{found.value:.3f}") for found in diagram.bifurcations]
    [('transcritical', '0.157'), ('hopf_supercritical', '0.564')]
    """
    given = scenario(source, **options)
    point, sweep = _point("bifurcate", given, {}), settings_of(given).sweep
    swept = [name for name in sweep if name != "volume" and name in point.parameters]
    if parameter is None and not swept:
        raise InputError("parameter is missing: name the one to vary, as the scenario sweeps none.")
    name = spelled_parameter(point.model, str(parameter or swept[0]))
    if low is None or high is None:
        if name not in swept:
            raise InputError(f"the range of {name} is missing, and the scenario does not sweep it.")
        low = min(sweep[name]) if low is None else low
        high = max(sweep[name]) if high is None else high
    name, low, high = _range(point.model, "the range", (name, low, high))
    chosen: dict[str, Any] = {"initial": point.settings.initial, "cycles": cycles, "effort": effort}
    return bifurcation.bifurcate(point.model, point.parameters, name, low, high, **chosen)


def regimes(
    source: Source,
    /,
    first: Range,
    second: Range,
    *,
    count: int = 24,
    cycle_slices: int = 0,
    effort: float = 1.0,
    **options: Unpack[ScenarioOptions],
) -> bifurcation.RegimeMap:
    """The attractors on a grid of two parameters, with the bifurcation curves between them.

    Parameters
    ----------
    source
        A scenario or a model, in any form that ``scenario`` takes.
    first
        The parameter across, as ``(name, low, high)`` in its own unit.
    second
        The parameter up, as ``(name, low, high)`` in its own unit.
    count
        The number of cells along each axis.
    cycle_slices
        The number of whole diagrams from which to add bifurcations of cycles.
    effort
        A multiple of the usual bound on the work. ``warnings`` say what that left out.
    **options
        Changes to the scenario, such as ``days=50``; see ``ScenarioOptions``.

    Returns
    -------
    RegimeMap
        The attractors in each cell, and the curves.

    Examples
    --------
    >>> found = sr.regimes("rosenzweig_macarthur", ("K", 0.3, 0.8), ("d", 0.2, 0.3), count=3)
    >>> sorted(set(found.grid["regime"]))
    ['cycle', 'equilibrium']
    """
    point = _point("regimes", source, options)
    model, initial = point.model, point.settings.initial
    first, second = _range(model, "first", first), _range(model, "second", second)
    chosen: dict[str, Any] = {"count": count, "cycle_slices": cycle_slices, "effort": effort}
    return bifurcation.regime_map(model, point.parameters, first, second, initial=initial, **chosen)


def sensitivity(
    source: Source,
    /,
    quantity: Quantity = "state",
    *,
    names: Iterable[str] | None = None,
    change: float = 0.01,
    since: float | str | None = None,
    **options: Unpack[ScenarioOptions],
) -> pd.DataFrame:
    """Normalised sensitivity indices, or elasticities (Davies 2020 sec 2.4.2).

    Parameters
    ----------
    source
        A scenario or a model, in any form that ``scenario`` takes.
    quantity
        The "state" on the last day, or the "amplitude" or "period" of the cycle reached.
    names
        The parameters to change. By default all.
    change
        The step of the differences, as a share of each parameter.
    since
        Take the amplitude of the solution from this time on, in days, not of the cycle.
    **options
        Changes to the scenario, such as ``days=50``; see ``ScenarioOptions``.

    Returns
    -------
    pandas.DataFrame
        A row for each parameter: the relative change of the quantity per relative change of it.

    Examples
    --------
    >>> sr.sensitivity("lke", "period", names=["K", "d"]).shape
    (2, 1)
    """
    point = _point("sensitivity", source, options)
    settings = point.settings
    since = in_unit(point.model, IN_TIME, since, "since")
    names = None if names is None else listed(names)
    chosen: dict[str, Any] = {"days": settings.days, "since": since, "step": change, "names": names}
    table = sensitivity_indices(point.model, point.parameters, settings.initial, quantity, **chosen)
    text = 'start.on = "attractor" is left out: these indices are of the path from `initial`.'
    left_out = settings.start.on == "attractor" and (quantity == "state" or since is not None)
    table.attrs["warnings"] = [text] if left_out else []
    warn_caller(table.attrs["warnings"])
    return table


def export(
    source: Source, /, to: Literal["sbml", "xpp"], **options: Unpack[ScenarioOptions]
) -> str:
    """The model, with the scenario's parameters and start, in another tool's format.

    Parameters
    ----------
    source
        A scenario or a model, in any form that ``scenario`` takes.
    to
        "sbml", or "xpp" for an XPPAUT .ode file.
    **options
        Changes to the scenario, such as ``days=50``; see ``ScenarioOptions``.

    Returns
    -------
    str
        The text of the file.

    Examples
    --------
    >>> "<sbml" in sr.export("lke", "sbml")
    True
    """
    point = _point("export", source, options)
    if str(to).lower() not in ("sbml", "xpp"):
        raise unknown_name("to", to, ("sbml", "xpp"))
    parts = point.model, point.parameters, point.microcosm.initial
    return to_sbml(*parts) if to.lower() == "sbml" else to_xpp(*parts, point.settings.days)
