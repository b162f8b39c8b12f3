"""A checked scenario with every default filled in, and the points of its sweep."""

from __future__ import annotations

import copyreg
import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import sympy as sp
import tomli_w

from stoichrisk.ensemble.scenario import sources, sweeps
from stoichrisk.ensemble.scenario.doubts import input_warnings
from stoichrisk.ensemble.scenario.fitted import posterior_per_litre
from stoichrisk.ensemble.scenario.keys import KeyPath, key_at, with_value
from stoichrisk.ensemble.scenario.names import spelled
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.quantities import PER_LITRE, Reader
from stoichrisk.ensemble.scenario.resolving import Resolved, resolve
from stoichrisk.ensemble.scenario.settings import Settings
from stoichrisk.ensemble.scenario.settings.sweep import MOST_POINTS
from stoichrisk.errors import InputError
from stoichrisk.model.markup import Html, Markup, brief, head_counts, with_units
from stoichrisk.model.model import Model
from stoichrisk.model.transforms.options import RESPIRED
from stoichrisk.stochastic.habitat import mass_unit
from stoichrisk.stochastic.watched import Watched
from stoichrisk.units import (
    INDIVIDUALS,
    convertible,
    counts_individuals,
    quantity_text,
    split_quantity,
)

_METHOD_TABLES = ("agents", "master", "splitting")


class Scenario:
    """Everything that a run needs: checked, and with every default filled in.

    Make one with ``stoichrisk.scenario``. It has no public attributes and never changes:
    ``to_dict`` and ``to_toml`` give its settings, ``replace`` a copy with others, and ``len`` the
    number of points in its sweep. It holds the model's own units, and volumes in litres.

    Examples
    --------
    >>> import stoichrisk as sr
    >>> pond = sr.scenario("knife_edge", volume=0.4, sweep={"P": [0.04, 0.05]})
    >>> len(pond), pond.replace(days=50).to_dict()["days"]
    (2, 50.0)
    """

    def __init__(self, tables: Mapping[str, Any], folder: Path = Path()) -> None:
        self._resolved = resolve(tables, folder)
        self._settings, self._model = self._resolved.settings, self._resolved.model
        if len(self) > MOST_POINTS:
            sizes = " x ".join(str(len(axis)) for axis in self._settings.sweep.values())
            raise InputError(f"sweep has {sizes} points; at most {MOST_POINTS:,} are allowed.")
        # The model's defaults hold for every point unless the sweep changes them.
        self._shares_defaults = False
        ends = [point_of(self, index).model for index in (0, len(self) - 1)]
        self._shares_defaults = all(
            (end.defaults, end.state_names) == (self._model.defaults, self._model.state_names)
            for end in ends
        )

    def _as_given(self) -> dict[str, Any]:
        """The tables with all that differs between habitats or points as it was given."""
        tables, found = _tables(self._settings), self._resolved
        for path in () if self._shares_defaults else found.defaults:
            tables = with_value(tables, path, None, any_case=False)
        for path, text in found.counts.items():
            tables = with_value(tables, path, text, any_case=text is not None)
        for name, unit in found.axis_units.items():
            tables["sweep"][name] = [quantity_text(value, unit) for value in tables["sweep"][name]]
        return tables

    def to_dict(self) -> dict[str, Any]:
        """The tables of the scenario file, in the model's own units.

        Head counts are written as densities, unless they or the habitat are swept or fitted.
        """
        swept = {sweeps.path_of(name)[0] for name in self._settings.sweep}
        habitats = bool(swept & {"habitat", "patches"})
        habitats |= bool(self._settings.data or self._settings.posterior)
        if habitats or self._resolved.axis_units or not self._shares_defaults:
            return self._as_given()
        return _tables(self._settings)

    def to_toml(self) -> str:
        """A scenario file that repeats the run."""
        tables = self.to_dict()
        settings, model = self._settings, self._model
        # A default start that follows a swept or drawn value has no one value to write.
        moving = {*settings.sweep, *settings.uncertainty}
        by_habitat = "volume" in moving and self._resolved.counts
        fitted = settings.data or settings.posterior
        if not moving <= {*model.defaults, "volume"} or by_habitat or fitted:
            moving |= set(model.state_names)
        for state in model.states:
            if state.name not in settings.initial and moving & set(
                map(str, sp.S(state.start).free_symbols)
            ):
                moving.add(state.name)
        moving |= set(model.changing_totals)  # or a change of the parameter would do nothing
        start = {n: value for n, value in point_of(self, 0).initial.items() if n not in moving}
        tables["initial"] = start | tables.get("initial", {})
        ordered = {key: tables[key] for key in Settings.model_fields if key in tables}
        return tomli_w.dumps(ordered, multiline_strings=True)

    def replace(self, **overrides: Any) -> Scenario:
        """A copy with other settings, given as tables: ``replace(habitat={"volume": 2})``."""
        return Scenario(sources.overridden(self._as_given(), overrides))

    def __len__(self) -> int:
        return math.prod(len(axis) for axis in self._settings.sweep.values())

    def __str__(self) -> str:
        return self.to_toml()

    def _outline(self) -> tuple[str, dict[str, str]]:
        """A heading, and every setting in force, as one line for each table."""
        tables = self.to_dict()
        heading = f"Scenario of {tables['model']}, {len(self):,} point{'s' * (len(self) > 1)}"
        hidden = ("format", "model", "model_text")
        lines = {key: brief(tables[key]) for key in tables if key not in hidden}
        lines["days"] += f" {self._model.time_unit}s" * (self._model.time_unit != "day")
        if values := tables.get("parameters"):
            units = {name: self._model.parameter(name).unit for name in values}
            lines["parameters"] = with_units(values, units)
        if values := tables.get("initial"):
            units = {
                n: self._model.describe(n)[1] * (not isinstance(v, str)) for n, v in values.items()
            }
            lines["initial"] = with_units(values, units)
        lines["habitat"] = self._habitat_line()
        if (data := self._settings.data) and data.file:
            lines["data"] = f"{' and '.join(data.observe)} in {Path(data.file).name}"
        if self._settings.fit:
            lines["fit"] = ", ".join(self._settings.fit)
        if posterior := self._settings.posterior:
            lines["posterior"] = f"draws of {', '.join(posterior.draws) or 'nothing'}"
        with suppress(InputError):  # a start that cannot be is refused when it is used
            if self._settings.start.on == "initial" and (counts := point_of(self, 0).founders):
                first = " in each patch" * (self._settings.patches.count > 1)
                first += " at the first point" * (len(self) > 1)
                lines["founders"] = f"{head_counts(counts)}{first}"
        return heading, lines

    def _habitat_line(self) -> str:
        habitat, model = self._settings.habitat, self._model
        mass = {n: m for n, m in habitat.mass.items() if not counts_individuals(model.pool(n).unit)}
        units = {name: mass_unit(model.pool(name)) for name in mass}
        masses = f", mass = {{{with_units(mass, units)}}}" * bool(mass)
        return f"volume = {habitat.volume:.12g} L{masses}"

    def __repr__(self) -> str:
        return Markup().outline(*self._outline())

    def _repr_html_(self) -> str:
        return Html().outline(*self._outline())

    @cached_property
    def _json(self) -> str:
        return json.dumps(self._as_given())

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._json,)


def _tables(settings: Settings) -> dict[str, Any]:
    tables = settings.plain()
    for name in _METHOD_TABLES:
        section = getattr(settings, name)
        if name != settings.ensemble.method and section == type(section)():
            del tables[name]
    if RESPIRED.name in tables["options"]:
        tables["options"][RESPIRED.name] = tables["parameters"].pop(RESPIRED.name)
    return {key: value for key, value in tables.items() if value not in ({}, [], "")}


@lru_cache(maxsize=8)
def _unpickled(text: str) -> Scenario:
    return Scenario(json.loads(text))


def load_scenario(
    source: str | Path | Scenario | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Scenario:
    if isinstance(source, Scenario):
        return source.replace(**overrides) if overrides else source
    tables, folder = (source, Path()) if isinstance(source, Mapping) else sources.locate(source)
    tables = sources.with_data_path(tables, folder)
    if "model" in (overrides or {}):
        folder = Path()
    return Scenario(sources.overridden(tables, overrides or {}, folder), folder)


def settings_of(scenario: Scenario) -> Settings:
    return scenario._settings


def tables_as_given(scenario: Scenario) -> dict[str, Any]:
    """Its tables, in which a head count is still one."""
    return scenario._as_given()


def watched_of(scenario: Scenario) -> Watched:
    return scenario._settings.extinction.watched


def model_of(scenario: Scenario) -> Model:
    return scenario._model


def point_of(scenario: Scenario, index: int) -> Point:
    """A point of the sweep. Its settings hold its own swept values."""
    swept, defaults = swept_at(scenario, index), scenario._model.defaults
    parameters = {n: value for n, value in swept.items() if n in defaults and n != "volume"}
    others = tuple((name, value) for name, value in swept.items() if name not in parameters)
    found = _varied(scenario, others) if others else scenario._resolved
    own = {"parameters": found.settings.parameters | parameters, "sweep": scenario._settings.sweep}
    settings = found.settings.model_copy(update=own)
    return Point(scenario, settings, found.model, swept, index, *_counts(found))


def _counts(found: Resolved) -> tuple[dict[str, str], dict[KeyPath, str]]:
    """A point's ``counted_starts`` and ``counts``, with names as its settings spell them."""
    starts, others, reader = {}, {}, Reader(found.model, found.settings)
    for path, text in found.counts.items():
        if text is None:
            continue
        if (key := key_at(path)).name is not None:
            path = (*path[:-1], *reader.pools(key))
        if path[0] == "initial":
            starts[path[1]] = INDIVIDUALS if _is_head_count(text) else PER_LITRE
        else:
            others[path] = text
    return starts, others


def _is_head_count(text: str | None) -> bool:
    quantity = split_quantity(text)
    return quantity is not None and convertible(quantity[1], INDIVIDUALS)


@lru_cache(maxsize=256)
def _varied(scenario: Scenario, values: tuple[tuple[str, float], ...]) -> Resolved:
    """The scenario with these values of its swept keys, checked as if they had been typed."""
    tables = scenario._as_given()
    del tables["sweep"]
    try:
        for name, value in values:
            unit = scenario._resolved.axis_units.get(name)
            given = value if unit is None else quantity_text(value, unit)
            tables = with_value(tables, sweeps.path_of(name), given, any_case=False)
        return resolve(tables, Path())
    except InputError as error:
        place = ", ".join(f"{name} = {value:g}" for name, value in values)
        raise InputError(f"sweep, at {place}: {error}") from None


# A point travels to another process as its scenario and its number, without what it has cached.
copyreg.pickle(Point, lambda point: (point_of, (point.scenario, point.index)))


def points_of(scenario: Scenario) -> Iterator[Point]:
    return (point_of(scenario, index) for index in range(len(scenario)))


def base_point(scenario: Scenario) -> Point:
    """The scenario without its sweep."""
    return point_of(scenario.replace(sweep={}), 0)


def scenario_of(point: Point) -> Scenario:
    """One point as a scenario of its own, whose start is a density in any volume.

    So is a threshold or an addition that was given as one.
    """
    own: dict[str, Any] = {"sweep": {}, "posterior": posterior_per_litre(point)}
    tables = _tables(point.settings.model_copy(update=own))
    for path, text in point.counts.items():
        if path[0] == "extinction" and not _is_head_count(text):
            tables = with_value(tables, path, text)
        elif path[2:3] == ("add",):  # it is a whole number only in some volumes
            event, pool = tables["events"][int(path[1])], path[3]
            fed = event.setdefault("feed", {})
            fed[pool] = fed.get(pool, 0.0) + event["add"].pop(pool) * point.habitat.patch.unit(pool)
    return Scenario(tables)


def as_densities(scenario: Scenario) -> Scenario:
    """The scenario without its sweep, and with a start that grows with the volume."""
    return scenario_of(base_point(scenario))


def has_head_counts(scenario: Scenario) -> bool:
    """Whether it holds numbers of individuals that stay the same in any volume."""
    found = scenario._resolved
    given = [split_quantity(text) for text in found.counts.values() if text]
    units = [*found.axis_units.values(), *(quantity[1] for quantity in given if quantity)]
    return None in found.counts.values() or any(convertible(u, INDIVIDUALS) for u in units)


def swept_at(scenario: Scenario, index: int) -> dict[str, float]:
    return sweeps.values_at(scenario._settings, index)


def unit_of(scenario: Scenario, name: str) -> str:
    """The unit of a key, named as in a sweep; or that of the sweep's own values for it."""
    key = sweeps.swept_key(name, scenario._model)
    own = Reader(scenario._model, scenario._settings).units(key)[0]
    return scenario._resolved.axis_units.get(name, own)


def doubts_about(scenario: Scenario) -> list[str]:
    """The warnings about the input, at the least and at the greatest values of the sweep."""
    found: list[str] = []
    for extreme in (min, max):
        index = 0
        for axis in scenario._settings.sweep.values():
            index = index * len(axis) + axis.index(extreme(axis))
        with suppress(InputError):  # it is refused when it is used
            found += input_warnings(point_of(scenario, index))
    return list(dict.fromkeys(found))


def spelled_parameter(model: Model, name: str) -> str:
    return spelled(f"parameters of {model.id}", name, model.defaults, model)
