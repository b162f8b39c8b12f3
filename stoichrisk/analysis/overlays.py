"""The bifurcations that belong with a sweep's risks."""

from stoichrisk.analysis.selection import focus, swept_parameters
from stoichrisk.deterministic.bifurcation import Curves, Diagram, bifurcate, bifurcation_curves
from stoichrisk.ensemble.results import Result
from stoichrisk.ensemble.scenario import model_of, settings_of

_MOST_STATES_FOR_CYCLES = 6  # following the cycles of a larger model takes minutes


def _range(result: Result, name: str) -> tuple[str, float, float]:
    axis = settings_of(result.scenario).sweep[name]
    return name, min(axis), max(axis)


def sweep_diagram(result: Result) -> Diagram:
    """The diagram in the first swept parameter."""
    model = model_of(result.scenario)
    return bifurcate(
        model,
        result.points[focus(result)]["parameters"],
        *_range(result, swept_parameters(result)[0]),
        initial=settings_of(result.scenario).initial,
        cycles=len(model.states) <= _MOST_STATES_FOR_CYCLES,
    )


def sweep_curves(result: Result) -> Curves:
    """The bifurcation curves in the plane of the first two swept parameters."""
    first, second = (_range(result, name) for name in swept_parameters(result)[:2])
    parameters = result.points[focus(result)]["parameters"]
    model, initial = model_of(result.scenario), settings_of(result.scenario).initial
    return bifurcation_curves(model, parameters, first, second, initial=initial)
