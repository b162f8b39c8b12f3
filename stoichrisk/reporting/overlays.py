"""The bifurcations that belong with a sweep's risks."""

from stoichrisk.deterministic.bifurcation import Curves, Diagram, bifurcate, bifurcation_curves
from stoichrisk.ensemble.scenario.scenario import point_of, settings_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.reporting.selection import featured_point, swept_parameters

_MOST_STATES_FOR_CYCLES = 6  # following the cycles of a larger model takes minutes


def _range(result: Result, name: str) -> tuple[str, float, float]:
    axis = settings_of(result.scenario).sweep[name]
    return name, min(axis), max(axis)


def sweep_diagram(result: Result) -> Diagram:
    """The diagram in the first swept parameter."""
    point = point_of(result.scenario, featured_point(result))
    return bifurcate(
        point.model,
        point.parameters,
        *_range(result, swept_parameters(result)[0]),
        initial=point.settings.initial,
        cycles=len(point.model.states) <= _MOST_STATES_FOR_CYCLES,
    )


def sweep_curves(result: Result) -> Curves:
    """The bifurcation curves in the plane of the first two swept parameters."""
    first, second = (_range(result, name) for name in swept_parameters(result)[:2])
    point = point_of(result.scenario, featured_point(result))
    initial = point.settings.initial
    return bifurcation_curves(point.model, point.parameters, first, second, initial=initial)
