"""The deterministic model alone. A scenario's sweep, habitat and noise play no part."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from stoichrisk.analysis.checks import listed
from stoichrisk.api.scenarios import Source, scenario
from stoichrisk.api.warn import warn_caller
from stoichrisk.ensemble.point import Point
from stoichrisk.ensemble.scenario import base_point, model_of, settings_of, spelled_parameter
from stoichrisk.errors import InputError, unknown_name

if TYPE_CHECKING:
    import pandas as pd

    from stoichrisk.analysis.solution import Solution
    from stoichrisk.deterministic.bifurcation import Diagram, RegimeMap
    from stoichrisk.deterministic.coexistence import Basins, Coexistence
    from stoichrisk.deterministic.model import Model

Range = tuple[str, float, float]


def _point(source: Source, options: dict[str, Any]) -> Point:
    return base_point(scenario(source, **options))


def _range(model: Model, field: str, given: object) -> Range:
    if len(parts := listed(given)) != 3:
        raise InputError(f"{field} = {given!r} is not allowed: it must be (name, low, high).")
    return spelled_parameter(model, str(parts[0])), parts[1], parts[2]


def solve(source: Source, /, **options: Any) -> Solution:
    """The ODE's solution over ``days``, and the attractor that it reaches."""
    from stoichrisk.analysis.solution import Solution

    return Solution(_point(source, options))


def equilibria(source: Source, /, **options: Any) -> pd.DataFrame:
    """Every feasible equilibrium, one a row, with its stability and limiting factors.

    Totals that the model conserves are those of the start; ``attrs["totals"]`` lists them.
    """
    import pandas as pd

    from stoichrisk.deterministic.conserved import at_start_totals
    from stoichrisk.deterministic.equilibria import equilibria as find
    from stoichrisk.deterministic.field import held_totals

    point = _point(source, options)
    model = at_start_totals(point.model, point.parameters, point.settings.initial)
    shown = ("kind", "stability", "shape", "isolated", "eigenvalues")
    table = pd.DataFrame(
        {
            **found.state,
            **{name: getattr(found, name) for name in shown},
            **{f"{pool}_limit": factor for pool, factor in found.limiting.items()},
        }
        for found in find(model, point.parameters)
    )
    table.attrs["totals"] = [held.element for held in held_totals(model)]
    return table


def attractors(source: Source, /, *, starts: int = 48, **options: Any) -> Coexistence:
    """The attractors reached from many starts, and the unstable cycles between them."""
    from stoichrisk.deterministic.coexistence import coexisting

    point = _point(source, options)
    return coexisting(point.model, point.parameters, point.settings.initial, starts=starts)


def basins(source: Source, /, axes: Mapping[str, ArrayLike], **options: Any) -> Basins:
    """The attractor reached from each point of a grid of two starting states."""
    from stoichrisk.deterministic.coexistence import basins as find

    point = _point(source, options)
    return find(point.model, point.parameters, point.settings.initial, axes)


def bifurcate(
    source: Source,
    /,
    parameter: str | None = None,
    low: float | None = None,
    high: float | None = None,
    *,
    cycles: bool = True,
    effort: float = 1.0,
    **options: Any,
) -> Diagram:
    """The branches of equilibria and cycles, and their bifurcations, as a parameter varies.

    The parameter and its range default to those of the scenario's sweep. ``effort`` is a multiple
    of the usual bound on the work; warnings say what that left out.
    """
    from stoichrisk.deterministic.bifurcation import bifurcate as follow

    given = scenario(source, **options)
    settings, model = settings_of(given), model_of(given)
    swept = [name for name in settings.sweep if name != "volume"]
    if parameter is None and not swept:
        raise InputError("parameter is missing: name the one to vary, as the scenario sweeps none.")
    name = spelled_parameter(model, str(parameter or swept[0]))
    if low is None or high is None:
        if name not in swept:
            raise InputError(f"the range of {name} is missing, and the scenario does not sweep it.")
        low = min(settings.sweep[name]) if low is None else low
        high = max(settings.sweep[name]) if high is None else high
    return follow(
        model,
        settings.parameters,
        name,
        low,
        high,
        initial=settings.initial,
        cycles=cycles,
        effort=effort,
    )


def regimes(
    source: Source,
    /,
    first: Range,
    second: Range,
    *,
    count: int = 24,
    cycle_slices: int = 0,
    effort: float = 1.0,
    **options: Any,
) -> RegimeMap:
    """The attractors on a grid of two parameters, each ``(name, low, high)``, with the
    bifurcation curves. Bifurcations of cycles are added from ``cycle_slices`` whole diagrams."""
    from stoichrisk.deterministic.bifurcation import regime_map

    given = scenario(source, **options)
    settings, model = settings_of(given), model_of(given)
    first, second = _range(model, "first", first), _range(model, "second", second)
    chosen: dict[str, Any] = {"count": count, "cycle_slices": cycle_slices, "effort": effort}
    return regime_map(model, settings.parameters, first, second, initial=settings.initial, **chosen)


def sensitivity(
    source: Source,
    /,
    quantity: Literal["state", "amplitude", "period"] = "state",
    *,
    names: Iterable[str] | None = None,
    change: float = 0.01,
    since: float | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Normalised sensitivity indices (Davies 2020 sec 2.4.2), one row for each parameter.

    The quantity is the state on the last day, or the amplitude or period of the cycle reached.
    With ``since``, the amplitude is taken from that day on. ``change`` is the relative step.
    """
    from stoichrisk.deterministic.sensitivity import sensitivity as indices

    point = _point(source, options)
    settings = point.settings
    if settings.start.on == "attractor" and (quantity == "state" or since is not None):
        warn_caller(
            ['start.on = "attractor" is left out: these indices are of the path from `initial`.']
        )
    names = None if names is None else listed(names)
    chosen: dict[str, Any] = {"days": settings.days, "since": since, "step": change, "names": names}
    return indices(point.model, point.parameters, settings.initial, quantity, **chosen)


def export(source: Source, /, to: Literal["sbml", "xpp"], **options: Any) -> str:
    """The model, with the scenario's parameters and start, as SBML or as an XPPAUT .ode file."""
    from stoichrisk.deterministic.formats import to_sbml, to_xpp

    point = _point(source, options)
    if str(to).lower() not in ("sbml", "xpp"):
        raise unknown_name("to", to, ("sbml", "xpp"))
    parts = point.model, point.parameters, point.microcosm.initial
    return to_sbml(*parts) if to.lower() == "sbml" else to_xpp(*parts, point.settings.days)
