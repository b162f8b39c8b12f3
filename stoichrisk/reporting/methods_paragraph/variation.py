"""The sentences on what changes in time, at random, or between replicates."""

from collections.abc import Iterator

from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.settings.event_settings import EventSettings
from stoichrisk.ensemble.scenario.settings.variation import Distribution, ForcingSettings
from stoichrisk.model.model import Model
from stoichrisk.reporting.bibliography import listed
from stoichrisk.reporting.methods_paragraph.wording import amount, duration, percent, series, span
from stoichrisk.reporting.naming import event_words


def drawn(point: Point) -> list[str]:
    """The keys whose value each replicate draws for itself."""
    return [*point.settings.uncertainty, *_fitted(point)]


def sentences(point: Point) -> Iterator[str]:
    settings, model = point.settings, point.model
    for name, forcing in settings.forcing.items():
        yield f"The parameter {name} {_forcing(model, name, forcing)}."
    for name, noise in settings.noise.items():
        shared = f", with a correlation of {settings.patches.correlation:g} between patches"
        yield (
            f"The parameter {name} fluctuated about its value (environmental stochasticity), "
            "driven by an Ornstein-Uhlenbeck process and kept within its range, with a standard "
            f"deviation of {amount(noise.sd, model.parameter(name).unit)} and a correlation time "
            f"of {duration(model, noise.correlation_time)}{shared * (point.habitat.patches > 1)}."
        )
    for item in settings.catastrophes:
        yield (
            f"Catastrophes came at random, at a rate of {item.rate:g} per {model.time_unit}, and "
            f"each took {percent(item.share)} of {item.pool}."
        )
    if own := len(model.events) - sum(bool(event_words(model, e)) for e in settings.events):
        yield f"The model has {own} timed event{'s' * (own > 1)} of its own."
    for event in settings.events:
        yield f"{_timing(model, event)}, {listed(list(_actions(model, event)))}."
    for name, law in settings.uncertainty.items():
        yield f"Each replicate drew {name} once, from {_distribution(point, name, law)}."
    if fitted := _fitted(point):
        yield (
            f"Each replicate drew {listed(list(fitted))} from {max(map(len, fitted.values())):,} "
            "joint draws of the posterior of a fit, in place of any value above."
        )


def _fitted(point: Point) -> dict[str, list[float]]:
    return (point.settings.plain().get("posterior") or {}).get("draws", {})


def _forcing(model: Model, name: str, forcing: ForcingSettings) -> str:
    unit, time = model.parameter(name).unit if name in model.defaults else "", model.time_unit
    if forcing.kind == "seasonal":
        shift = f", delayed by {duration(model, forcing.delay)}" if forcing.delay else ""
        return (
            f"followed a sine about its value, with an amplitude of {forcing.amplitude:g} times "
            f"that value and a period of {duration(model, forcing.period or 0)}{shift}"
        )
    if forcing.kind == "table":
        between = "held" if forcing.interpolation == "hold" else "interpolated linearly"
        return (
            f"{'was multiplied by' if forcing.relative else 'followed'} a table of "
            f"{len(forcing.values or ()):,} values ({span(forcing.values or ())}) on {time}s "
            f"{span(forcing.times or ())}, which were {between}"
        )
    end = amount(forcing.to or 0, unit)
    if forcing.kind == "step":
        return f"changed to {end} on {time} {forcing.at:g}"
    return f"changed linearly to {end} between {time}s {forcing.start or 0:g} and {forcing.end:g}"


def _timing(model: Model, event: EventSettings) -> str:
    unit = model.time_unit
    if event.every is None:
        times = tuple(
            float(t or 0) for t in (event.at if isinstance(event.at, tuple) else [event.at])
        )
        return f"On {unit}{'s' * (len(times) > 1)} {series(times).replace('values', 'times')}"
    first = event.every if event.first is None else event.first
    last = "" if event.last is None else f" to {unit} {event.last:g}"
    return f"Every {duration(model, event.every)} from {unit} {first:g}{last}"


def _actions(model: Model, event: EventSettings) -> Iterator[str]:
    def amounts(table: dict[str, float]) -> str:
        return listed([f"{amount(v, model.pool(n).unit)} of {n}" for n, v in table.items()])

    for verb, table in (("killed", event.kill), ("removed", event.remove)):
        for name, share in table.items():
            yield f"each individual of {name} was {verb} with probability {share:g}"
    if event.exchange is not None:
        holding = f" that held {amounts(event.medium)}" if event.medium else ""
        yield (
            f"{percent(event.exchange)} of the medium, with the producers in it, was replaced by "
            f"fresh medium{holding}"
        )
    for name, number in event.add.items():
        noun, verb = ("individual", "was") if number == 1 else ("individuals", "were")
        yield f"{number:g} {noun} of {name} {verb} added"
    if event.feed:
        yield f"{amounts(event.feed)} was added"


def _distribution(point: Point, name: str, law: Distribution) -> str:
    parameter = point.model.parameter(name)
    if law.sd is None:
        ends = f"{law.low:g} and {amount(law.high or 0, parameter.unit)}"
        return f"a {law.distribution.replace('log', 'log-')} distribution between {ends}"
    mean = point.parameters[name] if law.mean is None else law.mean
    low = parameter.low if law.low is None else law.low
    high = parameter.high if law.high is None else law.high
    return (
        f"a {law.distribution} distribution with mean {mean:g} and standard deviation "
        f"{amount(law.sd, parameter.unit)}, truncated to the range {low:g} to {high:g}"
    ).replace(" to inf", " to infinity")
