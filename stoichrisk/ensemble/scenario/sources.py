"""Finds a scenario by path or name, and lays overrides over it."""

import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from stoichrisk.ensemble.scenario import building
from stoichrisk.ensemble.scenario.keys import (
    SHORTCUTS,
    KeyPath,
    find_key,
    leaves,
    no_such_item,
    value_at,
    with_value,
)
from stoichrisk.ensemble.scenario.names import spelling, symbols_of
from stoichrisk.ensemble.scenario.quantities import with_texts
from stoichrisk.ensemble.scenario.settings import Settings
from stoichrisk.ensemble.scenario.settings.censuses import ColumnSettings, Prior
from stoichrisk.ensemble.scenario.sweeps import flattened, path_of
from stoichrisk.errors import InputError, unknown_name
from stoichrisk.files import read_toml
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.model import Model
from stoichrisk.model.transforms.options import RESPIRED
from stoichrisk.model.transforms.temperature import is_thermal
from stoichrisk.model.validation import Section
from stoichrisk.units import split_quantity

_BUNDLED = Path(__file__).parents[2] / "scenarios"
_DEEPEST = 6  # dots in a key, as in sweep.agents.heritable.c.sd.count
_NAMED_BY_MODEL = ("parameters", "initial", "sweep", "forcing", "noise", "uncertainty", "fit")


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"))}


def locate(source: str | Path) -> tuple[dict[str, Any], Path]:
    """The tables of a file, a bundled scenario or a bare model, and the folder they refer to."""
    name = str(source)
    path = Path(name).expanduser()
    if len(name) > 4000 or "\0" in name:
        raise InputError("the scenario must be the path of a file, or a name.")
    if _is_file(path):
        if path.suffix.lower() not in (".xml", ".sbml"):
            tables = read_toml(path)
            if not {"flows", "equations"} & set(map(str.lower, tables)):
                return tables, path.parent
        return {"model": path.name}, path.parent
    if name in bundled():
        return read_toml(bundled()[name]), _BUNDLED
    if name in MODELS:
        return {"model": name}, Path()
    if _is_file(path / "scenario.toml"):
        return locate(path / "scenario.toml")
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"scenario: there is no file {name}.")
    raise unknown_name("scenario (a file, a bundled name or a model)", name, [*bundled(), *MODELS])


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Tables from texts such as ``parameters.P=0.06``. A value that is not TOML is a word."""
    tables: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        key = key.replace('"', "").replace("'", "")
        if not (equals and text and all(key.split("."))) or key.count(".") > _DEEPEST:
            raise InputError(f"--set {assignment!r} is not allowed: write it as parameters.P=0.06.")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            value = _loose(text)
        for part in reversed(key.split(".")):
            value = {part.strip(): value}
        tables = _merged(tables, value)
    return tables


def _loose(text: str) -> Any:
    """A shell takes the quotes from a list of quantities, as from ``[250 mL, 1 L]``."""
    items = [item.strip() for item in text[1:-1].split(",")]
    if text[:1] + text[-1:] == "[]" and any(map(split_quantity, items)):
        return [_loose(item) for item in items]
    try:
        return float(text)
    except ValueError:
        return text


def model_named(tables: Mapping[str, Any], folder: Path) -> Model:
    """The model that these tables name, without its options, whatever else they hold."""
    keys = {key: value_at(tables, (key,)) for key in ("model", "model_text")}
    given = Settings.checked({key: value for key, value in keys.items() if value is not None})
    given = building.embedded_files(given, folder)
    return building.base_model(given.model, given.model_text)


def plain_tables(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The tables with pint's quantities as texts, and each key that the sweep, the fit or a
    treatment names by its dotted name."""
    tables = with_texts(tables)
    for path, kind in ((("fit",), Prior), (("data", "treatments"), ColumnSettings)):
        if isinstance(table := value_at(tables, path), Mapping):
            tables = with_value(tables, path, _dotted(table, kind))
    return {k: flattened(v) if str(k).lower() == "sweep" else v for k, v in tables.items()}


def _dotted(table: Mapping[str, Any], kind: type[Section]) -> dict[str, Any]:
    """Without quotes, TOML makes nested tables of a dotted name."""
    found: dict[str, Any] = {}
    for name, item in table.items():
        nested = isinstance(item, Mapping) and any(
            str(key).lower() not in kind.model_fields or isinstance(value, Mapping)
            for key, value in item.items()
            if str(key).lower() != "levels"
        )
        if nested and not {"distribution", "column"} & set(_lower_keys(item)):
            found = _merged(found, {f"{name}.{k}": v for k, v in _dotted(item, kind).items()})
        else:
            found = _merged(found, {name: item})
    return found


def with_data_path(tables: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    """The tables, whose file of censuses no longer depends on the folder that they came from."""
    file = value_at(tables, ("data", "file"))
    if not isinstance(file, str):
        return tables
    return with_value(tables, ("data", "file"), str(folder / Path(file).expanduser()))


def overridden(
    tables: Mapping[str, Any], overrides: Mapping[str, Any], folder: Path = Path()
) -> dict[str, Any]:
    """``overrides`` laid over ``tables``. Giving a swept or fitted key one value ends its sweep,
    or its draws from the posterior. An empty table ends them all."""
    tables = _lowered(plain_tables(tables))
    if value_at(overrides, ("model",)) is not None:
        tables.pop("model_text", None)

    @cache
    def model() -> Model:
        return model_named({**tables, **_lower_keys(overrides)}, folder)

    top = _lowered(plain_tables(_in_their_tables(overrides, model)))
    fixed = [path for path, _ in leaves({k: v for k, v in top.items() if k != "sweep"})]
    if RESPIRED.name in _keys(top.get("options")):
        fixed.append(("parameters", RESPIRED.name))
        if isinstance(given := tables.get("parameters"), Mapping):  # it would outrank the option
            tables["parameters"] = {k: v for k, v in given.items() if k != RESPIRED.name}

    def same(swept: str, name: str) -> bool:
        """Letter case tells two names apart only if the model has both, as ``khe`` has D and d."""
        if swept == name or swept.lower() != name.lower():
            return swept == name
        return not {swept, name} <= symbols_of(model())

    def among(name: str, paths: list[KeyPath]) -> bool:
        meanings = product((path_of(name), ("parameters", name)), paths)
        return any(len(a) == len(b) and all(map(same, a, b)) for a, b in meanings)

    if isinstance(sweep := tables.get("sweep"), dict):
        # An axis that is given again, under another of its names, gives way too.
        again = [path_of(name) for name in _keys(top.get("sweep")) if name not in sweep]
        again += [("parameters", *path) for path in again if len(path) == 1]
        kept = {name: axis for name, axis in sweep.items() if not among(name, fixed + again)}
        tables["sweep"] = kept if top.get("sweep") != {} else {}
    if isinstance(draws := value_at(tables, ("posterior", "draws")), Mapping):
        kept = {n: row for n, row in draws.items() if not among(re.split(r"[\[ ]", n)[0], fixed)}
        tables = with_value(tables, ("posterior", "draws"), kept)
    emptied = [name for name in ("fit", "posterior") if top.get(name) == {}]
    return {name: table for name, table in _merged(tables, top).items() if name not in emptied}


def _in_their_tables(overrides: Mapping[str, Any], model: Callable[[], Model]) -> dict[str, Any]:
    """Moves a bare name, such as ``P`` or ``volume``, or a dotted one, into its table."""
    tables: dict[str, Any] = {}
    for dotted, value in overrides.items():
        name, *inner = dotted.split(".")
        for part in reversed(inner):
            value = {part: value}
        key = find_key((name,))
        is_number = isinstance(value, int | float) or split_quantity(value) is not None
        if key is None or (is_number and not key.numeric and str not in key.kinds):
            tables = _merged(tables, _in_its_table(name, value, model(), known=key is not None))
        else:
            tables = _merged(tables, {name: value})
    return tables


def _in_its_table(name: str, value: Any, model: Model, *, known: bool) -> dict[str, Any]:
    names = {"parameters": [*model.defaults, RESPIRED.name], "initial": model.state_names}
    found = {table: spelling(name, allowed, model) for table, allowed in names.items()}
    if name.lower() in SHORTCUTS:
        found[SHORTCUTS[name.lower()]] = name.lower()
    places = [(table, key) for table, key in found.items() if key]
    if not places and is_thermal(name):
        places = [("parameters", name)]
    if len(places) > 1:
        choices = " or ".join(map(".".join, places))
        raise InputError(f"{name} has two meanings in {model.id}. Write {choices}.")
    if not (places or known):
        allowed = [*model.defaults, *model.state_names, *SHORTCUTS, *Settings.model_fields]
        raise unknown_name("scenario", name, allowed)
    return {table: {key: value} for table, key in places} or {name: value}


def _keys(table: object) -> list[str]:
    return [str(key) for key in table] if isinstance(table, Mapping) else []


def _lowered(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The tables with the keys that belong to the format, not to the model, in lower case."""
    lowered = _lower_keys(tables)
    for name, table in lowered.items():
        if isinstance(table, Mapping) and name not in _NAMED_BY_MODEL:
            lowered[name] = _lower_keys(table)
    return lowered


def _lower_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    lowered = {str(key).lower(): value for key, value in table.items()}
    return lowered if len(lowered) == len(table) else dict(table)  # a clash is reported later


def _merged(base: Mapping[str, Any], top: Mapping[str, Any], path: KeyPath = ()) -> dict[str, Any]:
    """Tables are merged key by key, and a table of places, as ``{"0": ...}``, into a list."""
    merged = dict(base)
    for key, value in top.items():
        below, here = merged.get(key), (*path, str(key))
        if isinstance(value, Mapping) and isinstance(below, Mapping):
            value = _merged(below, value, here)
        elif isinstance(value, Mapping) and isinstance(below, list):
            items = {str(place): item for place, item in enumerate(below)}
            if places := [place for place in _keys(value) if place.isdecimal()]:
                if beyond := [place for place in places if place not in items]:
                    raise no_such_item((*here, beyond[0]), len(here), len(items))
                value = list(_merged(items, {str(k): v for k, v in value.items()}, here).values())
        merged[key] = value
    return merged
