"""Scenarios from files, names and keywords."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stoichrisk.ensemble.scenario.scenario import Scenario, load_scenario
from stoichrisk.ensemble.scenario.settings import Settings
from stoichrisk.ensemble.scenario.sources import bundled
from stoichrisk.errors import InputError, unknown_name
from stoichrisk.files import read_toml
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.model import Model

if TYPE_CHECKING:
    import pandas as pd

Source = str | Path | Scenario | Model | Mapping[str, Any]

_SHORTCUTS = {
    **dict.fromkeys(("volume", "mass"), "habitat"),
    **dict.fromkeys(("method", "replicates", "seed", "step", "bias", "target_error"), "ensemble"),
    **dict.fromkeys(("pool", "when", "threshold"), "extinction"),
}


def scenario(source: Source, /, **options: Any) -> Scenario:
    """A checked scenario from a file, a bundled name, a model or a dictionary of tables.

    ``options`` override it. They are the top-level keys and tables of a scenario file, such as
    ``days=50`` or ``parameters={"P": 0.06}``, or the shortcuts ``volume`` (litres), ``mass``
    (mg C), ``method``, ``replicates``, ``seed``, ``step`` (days), ``bias``, ``target_error``,
    ``pool``, ``when`` and ``threshold`` (individuals). Every other verb takes the same.
    """
    if isinstance(source, Model):
        source = _naming(source)
    if isinstance(options.get("model"), Model):
        options |= _naming(options["model"])
    if not isinstance(source, str | Path | Scenario | Mapping):
        raise InputError(f"scenario = {source!r} is not allowed: give a path, a name or tables.")
    overrides = {key: value for key, value in options.items() if key not in _SHORTCUTS}
    for key in overrides:
        if key not in Settings.model_fields:
            error = unknown_name("option", key, [*Settings.model_fields, *_SHORTCUTS])
            raise InputError(f'{error} A parameter is given as parameters={{"{key}": ...}}.')
    if isinstance(options.get("volume"), list | tuple | range):
        raise InputError('volume must be one number. For several, give sweep={"volume": [...]}.')
    for key, table in _SHORTCUTS.items():
        # Whatever is not a table is left for the scenario's own check to refuse.
        if key in options and isinstance(overrides.get(table, {}), Mapping):
            overrides[table] = {**overrides.get(table, {}), key: options[key]}
    return load_scenario(source, overrides)


def _naming(model: Model) -> dict[str, str]:
    """The keys by which a scenario holds a model: its name, and its text if it is a user's."""
    if model.origin is None:
        if MODELS.get(model.id) is not model:
            raise InputError(f"model: make {model.id!r} with define_model or load_model.")
        return {"model": model.id}
    text, kind = model.origin
    return {"model": f"{model.id}.{kind}", "model_text": text}


def model_entries() -> list[dict[str, Any]]:
    return [
        {
            "id": model.id,
            "states": list(model.state_names),
            "defaults": model.defaults,
            "title": model.title,
            "citation": model.citation,
        }
        for model in MODELS.values()
    ]


def scenario_entries() -> list[dict[str, Any]]:
    tables = {name: read_toml(path) for name, path in bundled().items()}
    return [{"name": n, "model": t["model"], "title": t["title"]} for n, t in tables.items()]


def models() -> pd.DataFrame:
    """The catalogue: each model's states, default parameters and source."""
    import pandas as pd

    return pd.DataFrame(model_entries()).set_index("id")


def scenarios() -> pd.DataFrame:
    """The bundled scenarios."""
    import pandas as pd

    return pd.DataFrame(scenario_entries()).set_index("name")
