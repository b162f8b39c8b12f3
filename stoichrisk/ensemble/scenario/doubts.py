"""Warnings about values that run, but may not be what was meant."""

from __future__ import annotations

import math
from collections.abc import Iterator

from stoichrisk.ensemble.scenario.forcing_tables import table_warnings
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scheduling import usual_amounts
from stoichrisk.errors import InputError
from stoichrisk.model.model import Model
from stoichrisk.model.transforms.delay import approximation_note
from stoichrisk.model.transforms.temperature import TEMPERATURE
from stoichrisk.model.values import initial_state
from stoichrisk.stochastic.habitat import holds_head_count, mass_of_unit, mass_unit
from stoichrisk.units import INDIVIDUALS, counts_individuals

# The least slip of a unit is hours for days (24) or micromoles for mg of phosphorus (32). The
# sources vary their own parameters by less.
_FAR = 20
_FAR_MASS = 100  # grazers' bodies range more widely, and the usual slip, ug for mg, is 1000
_DAYS_IN_YEAR = 365
_ROUNDING = 0.01  # of the founders: a risk hardly shows the loss of fewer
_FAR_DEGREES = 25  # from the reference; 50 degF, a cool jar, would be read as 30 above the usual 20


def input_warnings(point: Point) -> list[str]:
    """What may be a slip of the unit at one point, and what is doubtful in its forcing tables."""
    slips = (
        _parameters,
        _temperatures,
        _starts,
        _supplies,
        _exchanges,
        _masses,
        _counts,
        _patches,
        _times,
    )
    found = [text for doubts in slips for text in doubts(point)]
    if stages := point.settings.options.stages:
        found.append(approximation_note(stages))
    return found + table_warnings(point.settings, point.model)


def _far(model: Model, field: str, value: float, usual: float, unit: str, example: str) -> str:
    times = float(f"{max(value / usual, usual / value):.2g}")
    size = f"{times:,.0f} times" if value > usual else f"1/{times:,.0f} of"
    return (
        f"{field} = {value:g} {unit} is {size} the default of {model.id}, {usual:g}. A bare number "
        f"is in {unit}; if you meant another unit, write it"
        + (f', as in "{value:g} {example}".' if example != unit else ".")
    )


def _likely_unit(unit: str, larger: bool) -> str:
    """The unit that someone who typed too large or too small a number may have had in mind."""
    if unit.startswith("mg"):
        return unit.replace("mg", "ug" if larger else "g", 1)
    return unit.replace("day", "year" if larger else "h")


def _parameters(point: Point) -> Iterator[str]:
    settings = point.settings
    for parameter in point.model.parameters:
        name, usual, unit = parameter.name, parameter.default, parameter.unit
        if not unit or usual <= 0 or name in settings.options.thermal_units:
            continue
        # A forcing or a distribution may well come near 0, so only its greatest value tells.
        values = {f"parameters.{name}": settings.parameters[name]}
        if (forcing := settings.forcing.get(name)) and not forcing.relative:
            values[f"forcing.{name}.values"] = max(forcing.values or [0])
            values[f"forcing.{name}.to"] = max(forcing.to or 0, usual)
        if law := settings.uncertainty.get(name):
            values[f"uncertainty.{name}.{'mean' if law.sd else 'high'}"] = (
                law.mean if law.sd else law.high
            ) or 0
        for field, value in values.items():
            if value > 0 and not usual / _FAR < value < usual * _FAR:
                example = _likely_unit(unit, value > usual)
                yield _far(point.model, field, value, usual, unit, example)


def _temperatures(point: Point) -> Iterator[str]:
    settings, name = point.settings, TEMPERATURE.name
    if not (option := settings.options.temperature):
        return
    values = [settings.parameters[name]] if name in settings.parameters else []
    if (forcing := settings.forcing.get(name)) and not forcing.relative:
        values += forcing.values or ([] if forcing.to is None else [forcing.to])
    if law := settings.uncertainty.get(name):
        values += [value for value in (law.low, law.mean, law.high) if value is not None]
    farthest = max(values, key=lambda value: abs(value - option.reference))
    if abs(farthest - option.reference) > _FAR_DEGREES:
        yield (
            f"The temperature reaches {farthest:g} degC, far from the reference of "
            f"{option.reference:g}, and the scaling of rates knows no optimum and no lethal limit. "
            "A bare number is in degC; if you meant degF, write it after the number, or in the "
            "heading of the file's column."
        )


def _starts(point: Point) -> Iterator[str]:
    """Only large ones: a few founders are a fair question."""
    model = point.model
    try:
        defaults = initial_state(model, point.parameters) if point.settings.initial else {}
    except InputError:
        defaults = initial_state(model, model.defaults)
    roles = {pool.name: pool.role for pool in model.living}
    for name, value in point.settings.initial.items():
        unit = model.describe(name)[1]
        if unit and not counts_individuals(unit) and 0 < _FAR * defaults[name] <= value:
            example = "cells/mL" if roles.get(name) == "producer" else INDIVIDUALS
            example = example if name in roles else _likely_unit(unit, True)
            yield _far(model, f"initial.{name}", value, defaults[name], unit, example)


def _supplies(point: Point) -> Iterator[str]:
    """Large amounts that events put in."""
    model = point.model
    given = [
        (f"events.{number}.{key}.{name}", model.pool(name), value)
        for number, event in enumerate(point.settings.events)
        for key in ("medium", "feed")
        for name, value in getattr(event, key).items()
    ]
    usual = usual_amounts(model) if given else {}
    for field, pool, value in given:
        if pool.unit and not counts_individuals(pool.unit) and 0 < _FAR * usual[pool.name] <= value:
            example = "cells/mL" if pool.role == "producer" else INDIVIDUALS
            example = example if pool.living else _likely_unit(pool.unit, True)
            yield _far(model, field, value, usual[pool.name], pool.unit, example)


def _exchanges(point: Point) -> Iterator[str]:
    """Without a role, algae stay in the jar as animals do."""
    staying = [pool.name for pool in point.model.living if pool.role == "species"]
    producers = any(pool.role == "producer" for pool in point.model.living)
    for number, event in enumerate(() if producers else point.settings.events):
        if event.exchange and staying and not set(staying) & set(event.remove):
            yield (
                f"events.{number}.exchange takes none of {', '.join(staying)}. Give what leaves "
                'with the medium the role "producer", or name it under remove.'
            )


def _patches(point: Point) -> Iterator[str]:
    patches = point.settings.patches
    if patches.count == 1 and any(patches.dispersal.values()):
        if "patches.count" not in point.settings.sweep:
            yield "patches.dispersal has no effect in one patch. Give patches.count."
    elif patches.divided and point.settings.start.on == "initial":
        for name, each in point.founders.items():
            whole = round(point.initial[name] / point.habitat.unit(name))
            if abs(each * patches.count - whole) > _ROUNDING * whole:
                yield (
                    f"The {whole:,} founders of {name} cannot be shared equally among "
                    f"{patches.count} patches. Each starts with {each:,}, which makes "
                    f"{each * patches.count:,}."
                )


def _masses(point: Point) -> Iterator[str]:
    """Not those of producers, which are often lumped into large particles on purpose."""
    for pool in point.model.living:
        mass, unit = point.settings.habitat.mass[pool.name], mass_unit(pool)
        weighed = pool.role != "producer" and unit.startswith("mg")
        if weighed and 0 < _FAR_MASS * pool.mass <= mass:
            field = f"habitat.mass.{pool.name}"
            yield _far(point.model, field, mass, pool.mass, unit, _likely_unit(unit, True))


def _counts(point: Point) -> Iterator[str]:
    habitat = point.settings.habitat
    for pool in point.model.living:
        mass, implied = habitat.mass[pool.name], mass_of_unit(pool, habitat.volume)
        if mass and implied and not math.isclose(mass, implied):
            yield (
                f"{pool.name} is declared in {pool.unit}, but at a mass of {mass:g} in "
                f"{habitat.volume:g} L each of these counts as {implied / mass:g}. Leave out its "
                "mass to count them one for one."
            )
        elif mass and habitat.volume != 1 and holds_head_count(pool):
            yield (
                f"{pool.name} is declared in {pool.unit}, so habitat.volume does not change its "
                f'number. For a density, declare unit = "{INDIVIDUALS}/L".'
            )


def _times(point: Point) -> Iterator[str]:
    """Defaults that were chosen in days."""
    unit, agents = point.model.time_unit, point.settings.agents_in_force
    if unit == "day":
        return
    for name, forcing in point.settings.forcing.items():
        if forcing.period == _DAYS_IN_YEAR:
            yield (
                f"forcing.{name}.period is {_DAYS_IN_YEAR} {unit}s, since the model does not "
                "measure time in days. If the season is a year, give that as the period."
            )
    if agents.life_history and agents.moult_interval == type(agents)().moult_interval:
        yield (
            f"agents.moult_interval is {agents.moult_interval:g} {unit}s, since the model does not "
            f'measure time in days. For days, write "{agents.moult_interval:g} days".'
        )
