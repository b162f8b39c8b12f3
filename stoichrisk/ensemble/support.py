"""What each method and analysis supports.

A row of ``SUPPORT`` lists the features that it accepts, and every other one is refused by name. So
a new feature is one entry of ``FEATURES``, and nothing runs with it until its row says so.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from stoichrisk.deterministic.integrate.trajectory import negative_states
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.errors import InputError
from stoichrisk.model.symbolic import GIVE_STAGES


def _forcing(point: Point) -> str:
    if point.model.between_events.autonomous:
        return ""
    own = f"for {point.model.id}, whose rates change with time"
    return "with forcing" if point.settings.forcing else own


def _continuous_pools(point: Point) -> str:
    process, model = point.microcosm.process, point.model
    names = [name for name in process.pools if name not in process.counted]
    if nutrients := [name for name in names if not model.pool(name).living]:
        return f"for {model.id}, which has continuous nutrient pools ({', '.join(nutrients)})"
    return f"with habitat.mass.{names[0]} = 0, a continuous pool" if names else ""


def _no_jump_process(point: Point) -> str:
    """An ODE may do what no jump process can."""
    model = point.model
    if model.triggered or not (model.needs_check or model.signed):
        return ""
    from stoichrisk.model.formats import event_fault

    if negative := [name for name, value in point.initial.items() if value < 0]:
        return f"for {model.id}, in which {negative[0]} starts below 0"
    if fault := event_fault(model, point.parameters, point.initial):
        return f"for {model.id}, whose {fault.rstrip('.')}"
    if continuous := model.signed - set(point.habitat.counted):
        falling = negative_states(model, point.parameters, point.initial, point.settings.days)
        if names := sorted(continuous & falling):
            return f"for {model.id}, whose ODE takes the continuous pool {names[0]} below 0"
    return ""


# For a point that has the feature, the words that follow "is not allowed"; otherwise nothing.
FEATURES: dict[str, Callable[[Point], str]] = {
    "map": lambda point: f"for {point.model.id}, a map" * point.model.discrete,
    "forcing": _forcing,
    "events": lambda point: "with events" * bool(point.model.events or point.settings.events),
    "patches": lambda point: "with patches" * (point.settings.patches.count > 1),
    "triggered events": lambda point: (
        f"for {point.model.id}, whose events are triggered by its state, or are not at set times"
        * bool(point.model.triggered)
    ),
    "delay": lambda point: f"for {point.model.id}, which has a delay" * bool(point.model.delay),
    "no demographic noise": lambda point: (
        "with ensemble.demographic_noise = false" * (not point.settings.ensemble.demographic_noise)
    ),
    "environmental noise": lambda point: "with noise" * bool(point.settings.noise),
    "catastrophes": lambda point: (
        "with catastrophes" * any(item.rate and item.share for item in point.settings.catastrophes)
    ),
    "uncertainty": lambda point: "with uncertainty" * bool(point.settings.uncertainty),
    "posterior": lambda point: (
        "with a posterior" * bool(point.settings.posterior and point.settings.posterior.draws)
    ),
    "continuous pools": _continuous_pools,
    "no jump process": _no_jump_process,
    "sweep": lambda point: "with a sweep" * bool(point.settings.sweep),
}


@dataclass(frozen=True)
class Support:
    """The features that something ``accepts``, the ``reasons`` that it has for refusing others,
    and the ``advice`` that ends a refusal."""

    accepts: frozenset[str]
    reasons: Mapping[str, str] = field(default_factory=dict)
    advice: str = ""


@dataclass(frozen=True)
class Method(Support):
    """A way to estimate a risk.

    It ``samples`` if it counts losses among independent replicates, is ``batched`` if a kernel
    runs these side by side, and is ``per_event`` if its cost grows with the births and deaths.
    """

    samples: bool = True
    batched: bool = True
    per_event: bool = False


_ENVIRONMENT = frozenset(
    {"forcing", "events", "environmental noise", "catastrophes", "uncertainty", "posterior"}
)
_ANY_SIZE = frozenset({"continuous pools", "sweep"})
_JUMPS = _ENVIRONMENT | _ANY_SIZE
_USUAL = _JUMPS | {"map", "no demographic noise"}
_LINKED = {"patches"}
_DELAYED = {"delay"}
_ODE_ONLY = {"no jump process"}
_UNFORCED = _USUAL - {"forcing", "events"}

_GENERATIONS = {"map": "its noise is Poisson generations"}
_INDIVIDUALS = {"no demographic noise": "it simulates individuals"}
_STEADY = Support(
    _UNFORCED | _ODE_ONLY,
    {
        "forcing": "a model with a rate that varies in time has no equilibria",
        "events": "they keep a model from its equilibria",
    },
    "Leave that out, or ask for the attractor instead.",
)

METHODS = {
    "auto": Method(_USUAL | _LINKED | _DELAYED),
    "exact": Method(_JUMPS | _LINKED | _DELAYED | {"map"}, _INDIVIDUALS, per_event=True),
    "leap": Method(_USUAL | _LINKED | _DELAYED),
    "langevin": Method(_USUAL - {"map"} | _LINKED, _GENERATIONS),
    "agents": Method(
        _JUMPS - {"posterior"}, _GENERATIONS | _INDIVIDUALS, batched=False, per_event=True
    ),
    "splitting": Method(
        _JUMPS | _LINKED,
        {
            "map": "one generation can cause the loss, and cannot be split",
            "no demographic noise": "it ranks paths by the noise of their individuals",
        },
        samples=False,
    ),
    "master": Method(
        frozenset({"sweep"}),
        {
            "map": "it needs continuous time",
            "no demographic noise": "it counts individuals",
            "continuous pools": "all must be counted",
            **dict.fromkeys(_ENVIRONMENT, "it needs constant rates, and events of one individual"),
        },
        'Use method "auto", or "splitting" for a small risk.',
        samples=False,
    ),
}

SUPPORT: dict[str, Support] = {
    **METHODS,
    # The analyses of the ODE accept the random features by leaving them out.
    "solve": Support(_USUAL | _LINKED | _DELAYED | _ODE_ONLY | {"triggered events"}),
    "sensitivity": Support(_USUAL | _DELAYED | _ODE_ONLY),
    **dict.fromkeys(("attractors", "basins"), Support(_USUAL | _ODE_ONLY)),
    "export": Support(_USUAL | _ODE_ONLY | {"triggered events"}),
    **dict.fromkeys(("equilibria", "bifurcate", "regimes"), _STEADY),
    **dict.fromkeys(("contrast", "mean_time"), Support(_USUAL | _LINKED | _DELAYED)),
    **dict.fromkeys(("compare", "viable"), Support(_USUAL | _LINKED | _DELAYED)),
    "limit": Support(
        _USUAL - {"posterior"} | _LINKED | _DELAYED, advice="Drop it, with --set posterior={}."
    ),
    "sobol": Support(
        _USUAL - {"sweep", "posterior"} | _LINKED | _DELAYED,
        advice="Drop it, with --set sweep={} or posterior={}.",
    ),
    **dict.fromkeys(
        ("likelihood", "fit", "forecast"),
        Support(
            _USUAL - {"sweep", "uncertainty"},
            {
                "sweep": "data.treatments sets what differs between jars",
                "uncertainty": "what is not known gets a prior in the table fit",
            },
        ),
    ),
    # A diagnostic refuses no run: its reason becomes a note in the result.
    "trough formula": Support(
        _ANY_SIZE | {"forcing"},
        {
            "map": "A map has generations, not the births and deaths that the formula needs.",
            "no demographic noise": "The formula is for demographic noise, which is switched off.",
            "events": "The formula knows nothing of events.",
            "delay": "The formula is for individuals without ages.",
            "patches": "The formula is for one habitat, and patches drift apart.",
            **dict.fromkeys(
                ("uncertainty", "posterior"),
                "The formula follows one solution, and uncertain parameters give many.",
            ),
            **dict.fromkeys(
                ("environmental noise", "catastrophes"),
                "The formula knows nothing of environmental noise or catastrophes.",
            ),
        },
    ),
    "constant hazard": Support(
        _USUAL - {"uncertainty", "posterior"} | _LINKED | _DELAYED,
        dict.fromkeys(
            ("uncertainty", "posterior"),
            "With uncertain parameters the hazard falls, as the safer draws remain.",
        ),
    ),
    "list of attractors": Support(
        _UNFORCED - {"uncertainty", "posterior"},
        dict.fromkeys(
            ("forcing", "events", "uncertainty", "posterior"),
            "Attractors are not listed under forcing, with events or with uncertain parameters.",
        ),
    ),
}


def _refused(name: str, point: Point) -> tuple[str, str] | None:
    """The first feature of the point that ``name`` does not accept: its words, and the reason."""
    row = SUPPORT[name]
    for feature, words_for in FEATURES.items():
        if feature not in row.accepts and (words := words_for(point)):
            return words, row.reasons.get(feature, "")
    return None


def require(name: str, point: Point) -> None:
    """Refuse a point that has a feature which the method or analysis ``name`` does not support."""
    if refused := _refused(name, point):
        subject = f"ensemble.method = {name!r}" if name in METHODS else name
        why = ": ".join(filter(None, refused))
        advice = SUPPORT[name].advice
        if name in METHODS and not _refused("auto", point):
            advice = advice or 'Use method "auto".'
        if point.model.delay and "delay" in why:
            advice = GIVE_STAGES
        raise InputError(f"{subject} is not allowed {why}. {advice}".rstrip())


def unsupported(name: str, point: Point) -> str | None:
    """The note that says why the diagnostic ``name`` is left out at this point, if it is."""
    refused = _refused(name, point)
    return refused and (refused[1] or f"There is no {name} {refused[0]}.")


def require_paths(name: str, point: Point, *, batched: bool = False) -> None:
    """As ``require``, for an analysis that draws sample paths by the scenario's own method."""
    require(name, point)
    fit = [n for n, row in METHODS.items() if row.samples and (row.batched or not batched)]
    if (method := point.settings.ensemble.method) not in fit:
        raise InputError(
            f"ensemble.method = {method!r} is not allowed with {name}, which needs plain sample "
            f"paths{' from a kernel' * batched}. Use {', '.join(fit[:-1])} or {fit[-1]}."
        )


def method_of(point: Point) -> Method:
    return METHODS[point.settings.ensemble.method]


def costs_per_event(point: Point) -> bool:
    """Whether a replicate costs more in a larger volume. A map draws whole generations."""
    return method_of(point).per_event and not point.model.discrete
