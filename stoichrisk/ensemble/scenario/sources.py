"""Finds a scenario by path or name, and lays overrides over it."""

import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from stoichrisk.ensemble.scenario.building import parameter_names
from stoichrisk.errors import InputError, unknown_name
from stoichrisk.files import read_toml
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.transforms.options import RESPIRED

_BUNDLED = Path(__file__).parents[2] / "scenarios"
_NAMED_BY_MODEL = ("parameters", "initial", "sweep", "forcing", "noise", "uncertainty")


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
            if "flows" not in map(str.lower, tables):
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
        if not (equals and text and all(key.split("."))) or key.count(".") > 4:
            raise InputError(f"--set {assignment!r} is not allowed: write it as parameters.P=0.06.")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            value = _loose(text)
        for part in reversed(key.split(".")):
            value = {part.strip(): value}
        tables = _merged(tables, value)
    return tables


def _loose(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def overridden(
    tables: Mapping[str, Any], overrides: Mapping[str, Any], folder: Path = Path()
) -> dict[str, Any]:
    """``overrides`` laid over ``tables``. Giving a swept quantity one value ends its sweep."""
    tables, overrides = _lowered(tables), _lowered(overrides)
    if "model" in overrides:
        tables.pop("model_text", None)
    fixed = set(_keys(overrides.get("parameters")))
    fixed |= {"volume"} & set(_keys(overrides.get("habitat")))
    if RESPIRED.name in _keys(overrides.get("options")):
        fixed.add(RESPIRED.name)
        if isinstance(given := tables.get("parameters"), Mapping):  # it would outrank the option
            tables["parameters"] = {k: v for k, v in given.items() if k != RESPIRED.name}

    def same(swept: str, name: str) -> bool:
        """Letter case tells two names apart only if the model has both, as ``khe`` has D and d."""
        if swept == name or swept.lower() != name.lower():
            return swept == name
        return not {swept, name} <= parameter_names(tables | overrides, folder)

    if isinstance(sweep := tables.get("sweep"), dict):
        kept = {k: v for k, v in sweep.items() if not any(same(str(k), name) for name in fixed)}
        tables["sweep"] = kept if overrides.get("sweep") != {} else {}
    return _merged(tables, overrides)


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


def _merged(base: Mapping[str, Any], top: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in top.items():
        below = merged.get(key)
        both = isinstance(value, Mapping) and isinstance(below, Mapping)
        merged[key] = _merged(below, value) if both else value  # type: ignore[arg-type]
    return merged
