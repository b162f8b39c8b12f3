"""The sentences on what was simulated: the model, its values, the habitat and what befalls it."""

from collections.abc import Iterator

import numpy as np

from stoichrisk.analysis.assumptions.alternatives import has_body_mass
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import Scenario, point_of, settings_of, unit_of
from stoichrisk.model.markup import head_counts
from stoichrisk.model.transforms.options import RESPIRED
from stoichrisk.reporting.bibliography import Reference, cited_in, listed
from stoichrisk.reporting.methods_paragraph import variation
from stoichrisk.reporting.methods_paragraph.wording import (
    Citations,
    amount,
    assigned,
    duration,
    percent,
    series,
)
from stoichrisk.reporting.naming import axis_of, named
from stoichrisk.stochastic.habitat import mass_unit

_MOST_VALUES = 60  # parameters or states: a paragraph has no room for more
_IN_THE_FILE = "are listed in the scenario file"
_LAWS = {"q10": "a Q10 law", "arrhenius": "the Arrhenius law"}
_LINKS = {"all": "all linked to each other", "ring": "in a ring", "chain": "in a chain"}


def typical_point(scenario: Scenario) -> Point:
    """The first point of a sweep that is no control. With a harvest of 0, or a single patch, the
    paragraph would leave out just what the sweep is about."""
    sweep = settings_of(scenario).sweep
    places = [
        next((i for i, value in enumerate(axis) if value != int(key == "patches.count")), 0)
        for key, axis in sweep.items()
    ]
    shape = [len(axis) for axis in sweep.values()]
    return point_of(scenario, int(np.ravel_multi_index(places, shape)) if sweep else 0)


def sentences(point: Point, cite: Citations) -> Iterator[str]:
    yield _model(point, cite)
    yield from _symbols(point)
    yield from _options(point)
    yield from _sweep(point)
    yield from _parameters(point)
    yield from _habitat(point)
    yield from _process(point)
    yield _start(point)
    yield from variation.sentences(point)
    yield _loss(point)


def _model(point: Point, cite: Citations) -> str:
    model = point.model
    if point.settings.model_text is None:
        cite(*(work.key for work in cited_in(model.citation)))
    elif model.citation:  # a user's own words, of which we know no more
        fields = {"title": model.title or model.id, "note": model.citation}
        cite.works["model"] = Reference("model", "misc", (), fields)
    title = f" (“{model.title}”)" if model.title not in ("", model.id) else ""
    source = f", after {model.citation.rstrip('.')}" if model.citation else ""
    return f"We studied the model {model.id}{title}{source}."


def _symbols(point: Point) -> Iterator[str]:
    meanings = {name: named(point.model, name) for name in point.initial}
    known = [f"{name} for {words}" for name, words in meanings.items() if name not in words.split()]
    if 0 < len(known) <= _MOST_VALUES:
        yield f"We write {listed(known)}."


def _options(point: Point) -> Iterator[str]:
    options = point.settings.options
    if options.responses == "linear":
        yield "Each saturating response was replaced by a linear one."
    if options.smoothing is not None:
        yield f"Each minimum was replaced by a smooth one, with exponent {options.smoothing:g}."
    if options.stages:
        yield (
            f"The maturation delay was approximated by a chain of {options.stages} juvenile "
            f"stage{'s' * (options.stages > 1)}."
        )
    if delay := point.model.delay:
        yield (
            f"Each individual of {delay.source} passed to {delay.target} after a maturation delay, "
            "once the development that it had gathered since its birth was complete."
        )
    if thermal := options.temperature:
        yield (
            f"The temperature scaled {listed(list(thermal.rates))} by {_LAWS[thermal.law]}, from "
            f"the values at {thermal.reference:g} °C."
        )


def _sweep(point: Point) -> Iterator[str]:
    sweep = point.settings.sweep
    # A parameter keeps its symbol, by which the paragraph gives the others too.
    words = {n: n if "." not in n else axis_of(point.scenario, n).meaning for n in sweep}
    axes = [f"{words[n]} ({series(axis, unit_of(point.scenario, n))})" for n, axis in sweep.items()]
    place = (
        listed([f"{words[name]} is {value:g}" for name, value in point.swept.items()])
        if axes
        else ""
    )
    if axes:
        crossed = ", in every combination" * (len(axes) > 1)
        yield (
            f"We varied {listed(axes)}{crossed}; where a value below depends on "
            f"{'these' if crossed else 'this'}, it is that for which {place}."
        )


def _parameters(point: Point) -> Iterator[str]:
    """By where each value comes from. Those that vary have sentences of their own."""
    settings, groups = point.settings, dict[str, dict[str, float]]()
    apart = {RESPIRED.name, *settings.sweep, *variation.drawn(point)}
    for parameter in (p for p in point.model.parameters if p.name not in apart):
        value = point.parameters[parameter.name]
        if value != parameter.default:
            origin = "We set"
        elif parameter.own:
            origin = "Defaults that are stoichrisk's own choice, and not published values, were"
        elif settings.model_text is None:
            origin = "The source's values were kept for"
        else:
            origin = "The model's own values were kept for"
        groups.setdefault(origin, {})[parameter.name] = value
    units = {parameter.name: parameter.unit for parameter in point.model.parameters}
    for origin, values in sorted(groups.items(), reverse=True):
        many = f"{len(values):,} parameters, which {_IN_THE_FILE}"
        yield f"{origin} {many if len(values) > _MOST_VALUES else assigned(values, units)}."


def _habitat(point: Point) -> Iterator[str]:
    model, habitat, patches = point.model, point.habitat, point.settings.patches
    if linked := patches.linked:
        pairs = listed([f"{one + 1}-{other + 1}" for one, other in linked.links])
        links = _LINKS[patches.links] if isinstance(patches.links, str) else f"linked as {pairs}"
        per_time = f"per {model.time_unit}"
        rates = listed([f"{amount(r, per_time)} for {n}" for n, r in linked.dispersal.items()])
        whole = (
            f"of {point.settings.habitat.volume:g} L was divided into" if patches.divided else "was"
        )
        size = f"The habitat {whole} {patches.count} patches of {habitat.patch.volume:g} L each"
        moves = f", {links}; individuals left for a linked patch at a rate of {rates}"
        yield f"{size}{moves if rates else ', without dispersal'}."
    elif "volume" not in point.settings.sweep:
        yield f"The habitat held {habitat.volume:g} L."
    masses = [
        f"{amount(habitat.mass[pool.name], mass_unit(pool))} for {pool.name}"
        + " (stoichrisk's default)" * (habitat.mass[pool.name] == pool.mass and not model.origin)
        for pool in map(model.pool, habitat.counted)
        if has_body_mass(point, pool.name)
    ]
    if 0 < len(masses) <= _MOST_VALUES:
        yield f"Densities were turned into individuals by a body mass of {listed(masses)}."
    elif masses:
        yield f"The body masses {_IN_THE_FILE}."
    if continuous := [name for name in habitat.mass if name not in habitat.counted]:
        yield f"We kept {listed(continuous)} continuous."


def _process(point: Point) -> Iterator[str]:
    settings = point.settings
    if point.model.discrete:
        yield "Each generation's head count was Poisson about the value that the map gives."
    elif not settings.ensemble.demographic_noise:
        yield "There was no demographic stochasticity."
    else:
        yield (
            "Each gross gain or loss of a counted population was a random event of one individual, "
            "at the rate that the equations give (demographic stochasticity)."
        )
        if settings.agents_in_force.life_history or RESPIRED.name in variation.drawn(point):
            return
        if settings.options.respired_fraction is not None and point.parameters[RESPIRED.name]:
            yield (
                f"Of the grazer's loss rate, {percent(point.parameters[RESPIRED.name])} was "
                "respiration, which cancelled births and did not kill."
            )
        elif any(pool.role == "grazer" for pool in map(point.model.pool, point.habitat.counted)):
            yield "All of the grazer's loss, respiration included, was counted as deaths."


def _start(point: Point) -> str:
    start, initial = point.settings.start, point.initial
    state = f"the values that {_IN_THE_FILE}"
    if len(initial) <= _MOST_VALUES:
        state = assigned(initial, {name: point.model.describe(name)[1] for name in initial})
    if start.on == "attractor":
        phase = "a random phase" if start.phase == "random" else f"phase {start.phase:g}"
        return f"Populations started on the attractor that is reached from {state}, at {phase}."
    each = " in each patch" * (point.habitat.patches > 1)
    heads = f", that is {head_counts(point.founders)}{each}" * (len(initial) <= _MOST_VALUES)
    return f"Populations started from {state}{heads}."


def _loss(point: Point) -> str:
    watched, threshold = point.watched, point.settings.extinction.threshold
    pools = listed(list(watched.pools))
    if len(watched.pools) > 1:
        pools = f"the sum of {pools}" if watched.when == "all" else f"any one of {pools}"
    pools += ", over all patches," * (point.habitat.patches > 1)
    fate = f"fell to {threshold:g} or fewer individuals" if threshold >= 1 else "fell to zero"
    horizon = duration(point.model, point.settings.days)
    return f"The risk is the probability that {pools} {fate} at any time within {horizon}."
