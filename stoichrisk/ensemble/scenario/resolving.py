"""From a scenario's tables to its checked settings and its model."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from stoichrisk.ensemble.scenario import building, scheduling, staging, sweeps
from stoichrisk.ensemble.scenario.keys import KeyPath, value_at, with_value
from stoichrisk.ensemble.scenario.names import spelled, spelling, summed_pools
from stoichrisk.ensemble.scenario.quantities import Reader, quantities_in
from stoichrisk.ensemble.scenario.settings import ExtinctionSettings, Settings
from stoichrisk.ensemble.scenario.settings.censuses import DataSettings
from stoichrisk.ensemble.scenario.settings.patch_settings import PatchSettings
from stoichrisk.ensemble.scenario.sources import model_named, plain_tables
from stoichrisk.errors import InputError
from stoichrisk.model.model import Model
from stoichrisk.model.symbolic import GIVE_STAGES
from stoichrisk.model.transforms.options import RESPIRED
from stoichrisk.model.transforms.patches import with_moving_totals
from stoichrisk.model.transforms.temperature import is_thermal
from stoichrisk.model.values import check_parameter
from stoichrisk.stochastic.habitat import habitat_for, holds_head_count
from stoichrisk.units import convert, convertible

_YEAR = {"year": 1.0, "month": 12.0}  # in any other unit of time it has 365 days
Item = TypeVar("Item")


@dataclass(frozen=True)
class Resolved:
    """The ``settings``, in the ``model``'s units and with its defaults, and what they do not tell.

    ``counts`` holds, as they were given, the values that depend on the habitat; None stands for
    a default. ``defaults`` are the paths that the model has filled in. ``axis_units`` has the unit
    of each axis of the sweep that depends on the habitat.
    """

    settings: Settings
    model: Model
    counts: dict[KeyPath, str | None] = field(default_factory=dict)
    defaults: tuple[KeyPath, ...] = ()
    axis_units: dict[str, str] = field(default_factory=dict)


def resolve(tables: Mapping[str, Any], folder: Path) -> Resolved:
    tables = sweeps.with_first_values(plain_tables(tables))
    waiting = list(quantities_in(tables))
    sweep = value_at(tables, ("sweep",))
    sweep = sweep if isinstance(sweep, Mapping) else {}
    axes = {name: axis for name, axis in sweep.items() if sweeps.has_quantities(axis)}
    if not (waiting or axes):
        return _resolved(tables, folder)

    # The rest of the scenario tells what a head count is, and which names its options add.
    reader = Reader(model_named(tables, folder))
    for item in list(waiting):
        path, key, value = item
        with suppress(InputError):
            tables = with_value(tables, path, reader.read(key, value, str(key))[0])
            waiting.remove(item)
    rest = tables
    for path in dict.fromkeys(reversed([path[:2] for path, _, _ in waiting])):
        rest = with_value(rest, path, None)
    for name in axes:
        rest = with_value(rest, ("sweep", name), None)
    first = _resolved(rest, folder)
    reader = Reader(first.model, first.settings)

    counts: dict[KeyPath, str | None] = {}
    for path, key, value in waiting:
        if key.path[0] == "habitat":  # a pool that an option adds, whose mass others may need
            tables = with_value(tables, path, reader.read(key, value, str(key))[0])
            rest = {**rest, path[0]: tables[path[0]]}
            reader = Reader(first.model, _resolved(rest, folder).settings)
    for path, key, value in waiting:
        number, counted = reader.read(key, value, str(key))
        tables = with_value(tables, path, number)
        counts |= {key.path: value} if counted else {}
    units: dict[str, str] = {}
    for name, axis in axes.items():
        numbers, unit = sweeps.in_one_unit(name, axis, reader)
        tables = with_value(tables, ("sweep", name), numbers)
        units |= {str(sweeps.swept_key(name, reader.model)): unit} if unit else {}
    found = _resolved(tables, folder)
    return replace(found, counts=found.counts | counts, axis_units=units)


def _resolved(tables: Mapping[str, Any], folder: Path) -> Resolved:
    """For tables of bare numbers: each name spelled as the model does, and its defaults added."""
    given = building.embedded_files(_with_seasons(Settings.checked(tables), folder), folder)
    base = building.base_model(given.model, given.model_text)
    given = staging.with_stage_names(given, base)

    def named(
        place: str, table: Mapping[str, Item], allowed: Collection[str], model: Model
    ) -> dict[str, Item]:
        found = {spelled(place, name, allowed, model): item for name, item in table.items()}
        if len(found) < len(table):
            raise InputError(f"{place}: a name is given twice, in different letter case.")
        return found

    if base.followed:
        from stoichrisk.model.formats import with_start

        starts = {spelling(n, base.state_names, base) or n: x for n, x in given.initial.items()}
        base = with_start(base, starts)
    options = given.options
    if RESPIRED.name not in base.defaults and RESPIRED.name in {
        *given.parameters,
        *(name.removeprefix("parameters.") for name in given.sweep),
        *given.uncertainty,
        *(
            name.rpartition(".")[2]
            for name in (*given.fit, *(given.data.treatments if given.data else ()))
        ),
    }:
        share = given.parameters.get(RESPIRED.name, options.respired_fraction or 0.0)
        options = options.model_copy(update={RESPIRED.name: share})
    _check_thermal_names(given, base)
    forcing = named("forcing", given.forcing, [*base.defaults, *options.thermal_units], base)
    model = building.transformed_model(base, options, tuple(forcing.items()))
    of_model, living = f"of {model.id}", [pool.name for pool in model.living]

    chosen = named(f"parameters {of_model}", given.parameters, model.defaults, model)
    parameters = {
        name: check_parameter(model.parameter(name), value, f"parameters.{name}")
        for name, value in (model.defaults | chosen).items()
    }
    sweep = _checked_sweep(given, model)
    mass = named("habitat.mass (living pools only)", given.habitat.mass, living, model)
    habitat = habitat_for(model, given.habitat.volume, mass)
    habitat = replace(habitat, patches=given.patches.count, divided=given.patches.divided)
    moving = named("patches.dispersal (living pools only)", given.patches.dispersal, living, model)
    events = scheduling.checked_events(given, model, habitat)
    model = scheduling.with_totals(model, events)
    simulated = [p.name for p in model.pools if p.name not in model.remainders]
    catastrophes = tuple(
        item.model_copy(update={"pool": spelled("catastrophes.pool", item.pool, simulated, model)})
        for item in given.catastrophes
    )
    masses = {name: float(each) for name, each in habitat.mass.items()}
    watched = _watched(given.extinction, model, habitat.counted)
    resolved = {
        "habitat": given.habitat.model_copy(update={"mass": masses}),
        "extinction": given.extinction.model_copy(update=watched),
        "options": options,
        "parameters": parameters,
        "initial": named(f"initial {of_model}", given.initial, model.state_names, model),
        "sweep": sweep,
        "forcing": forcing,
        "noise": named(f"noise {of_model}", given.noise, model.defaults, model),
        "uncertainty": named(f"uncertainty {of_model}", given.uncertainty, model.defaults, model),
        "catastrophes": catastrophes,
        "events": events,
        "patches": _checked_patches(given.patches.model_copy(update={"dispersal": moving}), model),
    }
    if given.data:
        resolved["data"] = _data(given.data, model)
    weighed = [pool for pool in model.living if pool.name not in mass]
    defaults: list[KeyPath] = [("parameters", name) for name in parameters if name not in chosen]
    defaults += [("habitat", "mass", pool.name) for pool in weighed]
    defaults += [("extinction", key) for key in watched if getattr(given.extinction, key) is None]
    counts = [("habitat", "mass", pool.name) for pool in weighed if holds_head_count(pool)]
    settings = given.model_copy(update=resolved)
    model = scheduling.with_schedule(model, settings, habitat)
    return Resolved(settings, model, dict.fromkeys(counts), (*defaults,))


def _check_thermal_names(given: Settings, base: Model) -> None:
    names = (*given.parameters, *given.sweep, *given.forcing, *given.noise, *given.uncertainty)
    for name in () if given.options.temperature else filter(is_thermal, names):
        if not spelling(name, base.defaults, base):
            raise InputError(
                f"{name} is no parameter of {base.id}. To add it, name the rates that change with "
                f"the temperature as options.temperature.rates, from {', '.join(base.defaults)}."
            )


def _checked_patches(given: PatchSettings, model: Model) -> PatchSettings:
    if patches := given.linked:
        if model.discrete:
            raise InputError(f"patches are not allowed for {model.id}, a map.")
        if model.delay:
            raise InputError(
                f"patches are not allowed for {model.id}, which has a delay. {GIVE_STAGES}"
            )
        try:
            with_moving_totals(model, patches)
        except InputError as error:
            raise InputError(f"patches.dispersal: {error}") from None
    return given


def _data(given: DataSettings, model: Model) -> DataSettings:
    """Its file by a path that holds anywhere, and what it observes as the model spells it."""
    known = list(dict.fromkeys([*model.state_names, *(pool.name for pool in model.pools)]))
    known += summed_pools(model)
    observe = {
        "+".join(spelled("data.observe", part, known, model) for part in name.split("+")): each
        for name, each in given.observe.items()
    }
    if len(observe) < len(given.observe):
        raise InputError("data.observe: a name is given twice, in different letter case.")
    file = given.file and str(Path(given.file).expanduser().absolute())
    return given.model_copy(update={"file": file, "observe": observe})


def _with_seasons(given: Settings, folder: Path) -> Settings:
    """A season lasts a year, in whatever unit the model measures time."""
    forcing = dict(given.forcing)
    for name, table in given.forcing.items():
        if table.kind == "seasonal" and table.period is None:
            unit = model_named(dict(given), folder).time_unit
            if convertible("day", unit):
                year = _YEAR.get(unit) or convert(365, "day", unit, field="time_unit")
                forcing[name] = table.model_copy(update={"period": year})
    return given.model_copy(update={"forcing": forcing})


def _checked_sweep(given: Settings, model: Model) -> dict[str, tuple[float, ...]]:
    """The axes by their usual names. The values of other keys are checked with their points."""
    sweep = {}
    for written, axis in given.sweep.items():
        name = sweeps.axis_name(sweeps.swept_key(written, model), model)
        if name in sweep:
            raise InputError(f"sweep: {name} is given twice, in different letter case or words.")
        if len(set(axis)) < len(axis):
            raise InputError(f"sweep.{name} holds a value twice; each may be there once.")
        for value in (min(axis), max(axis)):
            if name == "volume" and value <= 0:
                raise InputError(f"sweep.volume = {value!r} is not allowed: it must be above 0.")
            if name != "volume" and name in model.defaults:
                check_parameter(model.parameter(name), value, f"sweep.{name}")
        sweep[name] = axis
    return sweep


def _watched(given: ExtinctionSettings, model: Model, counted: Collection[str]) -> dict[str, Any]:
    """The keys that name the watched pools. One name stays a name, and a list a list."""
    stages = [name for name in model.stages if name in counted] or [model.grazer]
    living = [pool.name for pool in model.living]
    pools = [spelled("extinction.pool", n, living, model) for n in given.watched.pools or stages]
    if len(set(pools)) < len(pools):
        raise InputError(f"extinction.pool = {pools} is not allowed: name each pool once.")
    if len(pools) == 1 and not isinstance(given.pool, tuple):
        return {"pool": pools[0]}
    return {"pool": tuple(pools), "when": given.watched.when}
