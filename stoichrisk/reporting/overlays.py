"""The bifurcations that belong with a sweep's risks: found once, and then kept with its results."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, fields
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from stoichrisk._version import __version__
from stoichrisk.deterministic.bifurcation import (
    Curves,
    Diagram,
    Event,
    bifurcate,
    bifurcation_curves,
)
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import point_of, settings_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.ensemble.storage.store import BIFURCATIONS, write_text
from stoichrisk.errors import StoichriskError
from stoichrisk.reporting.selection import featured_point, swept_parameters

_MOST_STATES_FOR_CYCLES = 6  # following the cycles of a larger model takes minutes
Found = TypeVar("Found", Diagram, Curves)


def _range(result: Result, name: str) -> tuple[str, float, float]:
    axis = settings_of(result.scenario).sweep[name]
    return name, min(axis), max(axis)


def followed(result: Result) -> int:
    """In how many swept parameters: in none under forcing or events, or with a delay."""
    model = point_of(result.scenario, featured_point(result)).model
    return len(swept_parameters(result)) if model.autonomous and not model.delay else 0


def find_ahead(result: Result) -> None:
    """Find and keep what the report will draw. It is for the report to say if that fails."""
    if count := followed(result):
        with suppress(StoichriskError):
            (sweep_diagram if count == 1 else sweep_curves)(result)


def sweep_diagram(result: Result) -> Diagram:
    """The diagram in the first swept parameter."""

    def find(point: Point) -> Diagram:
        return bifurcate(
            point.model,
            point.parameters,
            *_range(result, swept_parameters(result)[0]),
            initial=point.settings.initial,
            cycles=len(point.model.states) <= _MOST_STATES_FOR_CYCLES,
        )

    return _kept(result, Diagram, find)


def sweep_curves(result: Result) -> Curves:
    """The bifurcation curves in the plane of the first two swept parameters."""

    def find(point: Point) -> Curves:
        first, second = (_range(result, name) for name in swept_parameters(result)[:2])
        initial = point.settings.initial
        return bifurcation_curves(point.model, point.parameters, first, second, initial=initial)

    return _kept(result, Curves, find)


def _kept(result: Result, kind: type[Found], find: Callable[[Point], Found]) -> Found:
    """The file is filed under what it was found from, so it needs no lock: that of another run is
    not believed. A folder that cannot be written, or is another release's, is left as it is."""
    point, path = point_of(result.scenario, featured_point(result)), result.folder / BIFURCATIONS
    source = __version__, kind.__name__, point.index, result.scenario.to_toml()
    key, stored = hashlib.sha256(repr(source).encode()).hexdigest(), {}
    with suppress(OSError, ValueError, LookupError, TypeError):
        stored = dict(json.loads(path.read_bytes()))
        return kind(model=point.model, **{n: _decoded(v) for n, v in stored[key].items()})
    found = find(point)
    if result.versions["stoichrisk"] == __version__:
        stored[key] = {f.name: _encoded(getattr(found, f.name)) for f in fields(found)[1:]}
        with suppress(StoichriskError):
            write_text(path, json.dumps(stored, default=np.generic.item))
    return found


def _encoded(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return {"table": [[n, str(column.dtype), column.tolist()] for n, column in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": [_encoded(item) for item in value]}
    return {"event": asdict(value)} if isinstance(value, Event) else {"plain": value}


def _decoded(tagged: dict[str, Any]) -> Any:
    ((tag, value),) = dict(tagged).items()
    if tag == "table":
        return pd.DataFrame({name: pd.Series(rows, dtype=dtype) for name, dtype, rows in value})
    if tag == "tuple":
        return tuple(map(_decoded, value))
    return Event(**value) if tag == "event" else value
