"""Scenarios from files, names and keywords."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, SupportsFloat, TypedDict, Unpack, overload

import pandas as pd

from stoichrisk.api.warn import warn_caller
from stoichrisk.ensemble.scenario.keys import SHORTCUTS
from stoichrisk.ensemble.scenario.scenario import Scenario, doubts_about, load_scenario
from stoichrisk.ensemble.scenario.settings import MethodName, Settings
from stoichrisk.ensemble.scenario.sources import bundled
from stoichrisk.errors import InputError, unknown_name
from stoichrisk.files import read_toml
from stoichrisk.inference.result import Fit
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.description import formula_text
from stoichrisk.model.formats import load_model
from stoichrisk.model.model import Model

Table = Mapping[str, Any]
Amount = float | str | SupportsFloat  # a number, a text with a unit, or a pint Quantity
Source = str | Path | Scenario | Fit | Model | Table


class OptionsButReplicates(TypedDict, total=False):
    """For a function that has ``replicates`` of its own."""

    volume: Amount
    mass: Mapping[str, Amount]
    method: MethodName
    seed: int | None
    step: Amount | None
    bias: float
    target_error: float | None
    pool: str | Sequence[str]
    when: Literal["all", "any"]
    threshold: Amount
    model: str | Model
    title: str
    days: Amount
    parameters: Mapping[str, Amount]
    initial: Mapping[str, Amount]
    sweep: Table
    options: Table
    start: Table
    habitat: Table
    ensemble: Table
    extinction: Table
    output: Table
    forcing: Table
    noise: Table
    catastrophes: Sequence[Table]
    events: Sequence[Table]
    patches: Table
    uncertainty: Table
    analysis: Table
    agents: Table
    master: Table
    splitting: Table
    data: Table
    fit: Table
    posterior: Table


class ScenarioOptions(OptionsButReplicates, total=False):
    """The keywords that change a scenario, in every function that takes one.

    Those up to ``threshold`` are shortcuts for single keys. The others are the keys and tables of
    a scenario file. Tables are merged key by key into the scenario's own. In place of a number,
    any of them takes a text with a unit, such as "250 mL", or a pint ``Quantity``.

    Parameters
    ----------
    volume
        The volume of the habitat, in litres.
    mass
        For each living pool, the carbon in one individual, in mg. 0 makes it continuous.
    method
        "auto", "exact", "leap", "langevin", "agents", "splitting" or "master".
    replicates
        The number of replicates at each point.
    seed
        The number that makes a run repeatable. By default one is drawn, and stored.
    step
        The time step, in days. By default it is chosen to meet ``bias``.
    bias
        The error that the step may leave, as a share of the risk.
    target_error
        Add replicates until the standard error is this share of the risk.
    pool
        The population whose loss is the risk, or a list of them. By default the grazer.
    when
        For a list: "all" counts their sum, and "any" the scarcest.
    threshold
        The quasi-extinction threshold, in individuals.
    model
        Another model: a name, the path of a model file, or a ``Model``.
    title
        The heading of the report.
    days
        The time horizon, in days, or in the model's own unit of time.
    parameters
        Values in the model's units, as ``{"P": 0.06}``; ``models(name)`` lists them.
    initial
        The starting states, in the model's units or as head counts: ``{"y": "30 individuals"}``.
    sweep
        The values to run, as ``{"P": [0.04, 0.06], "volume": [1, 2]}``. ``{}`` means none.
        Any numeric key can be swept by its dotted name, as ``"habitat.mass.y"``.
    options
        Changes to the equations: ``responses``, ``smoothing``, ``respired_fraction``,
        ``stages``, ``temperature``.
    start
        ``{"on": "attractor"}`` starts there, at a ``phase``, and not at ``initial``.
    habitat
        The table that holds ``volume`` and ``mass``.
    ensemble
        The table that holds ``method``, ``replicates`` and the limits on the work.
    extinction
        The table that holds ``pool``, ``when`` and ``threshold``.
    output
        What is recorded: ``every`` so many days, ``paths`` and ``band_replicates``.
    forcing
        For each parameter that changes with time, its season, ramp, step or table.
    noise
        Environmental stochasticity: a parameter's ``sd`` and ``correlation_time`` (days).
    catastrophes
        Each kills a ``share`` of a ``pool``, at a ``rate`` per day.
    events
        Each comes ``every`` so many days or ``at`` set ones, to ``kill``, ``remove``, ``exchange``,
        ``add`` or ``feed``.
    patches
        Their ``count``, their ``links``, and each pool's rate of ``dispersal`` per day.
    uncertainty
        For each uncertain parameter, the distribution that replicates draw it from.
    analysis
        Switches for the diagnostics ``troughs``, ``attractors`` and ``assumptions``.
    agents
        The settings of the method "agents".
    master
        The settings of the method "master".
    splitting
        The settings of the method "splitting".
    data
        The ``file`` of censuses, its columns, and what they ``observe``.
    fit
        For each unknown, its prior. ``{}`` means none.
    posterior
        A fit's ``draws``, and the ``group`` of a new jar. ``{}`` means none.

    Examples
    --------
    >>> jar: sr.ScenarioOptions = {"volume": 0.25, "parameters": {"P": 0.06}}
    >>> sr.scenario("knife_edge", **jar).to_dict()["habitat"]["volume"]
    0.25
    """

    replicates: int


def scenario(source: Source, /, **options: Unpack[ScenarioOptions]) -> Scenario:
    """A checked scenario, with every default filled in. Print it to see them.

    Parameters
    ----------
    source
        The name of a model or of a bundled scenario; the path of a scenario file, a model file
        or a folder of results; a dictionary of tables; a ``Model``; a ``Fit``; or a ``Scenario``.
    **options
        Changes to the scenario, such as ``days=50``; see ``ScenarioOptions``.

    Returns
    -------
    Scenario
        What ``run`` and the other functions take.

    Examples
    --------
    >>> jar = sr.scenario("knife_edge", days=50, sweep={"P": [0.04, 0.05, 0.06]})
    >>> len(jar)
    3
    """
    if isinstance(source, Fit):
        source = source.scenario
    if not isinstance(source, str | Path | Scenario | Model | Mapping):
        raise InputError(
            f"a scenario of type {type(source).__name__} is not allowed: give a path, a name, "
            "tables, a Model or a Scenario."
        )
    overrides: dict[str, Any] = dict(options)
    shortcuts = {key: overrides.pop(key) for key in SHORTCUTS if key in overrides}
    if isinstance(overrides.get("model"), Model):
        overrides |= _model_keys(overrides["model"])
    for key in overrides:
        if key not in Settings.model_fields:
            error = unknown_name("option", key, [*Settings.model_fields, *SHORTCUTS])
            raise InputError(f'{error} A parameter is given as parameters={{"{key}": ...}}.')
    if isinstance(options.get("volume"), list | tuple | range):
        raise InputError('volume must be one number. For several, give sweep={"volume": [...]}.')
    for key, value in shortcuts.items():
        # Whatever is not a table is left for the scenario's own check to refuse.
        if isinstance(table := overrides.get(SHORTCUTS[key], {}), Mapping):
            overrides[SHORTCUTS[key]] = {**table, key: value}
    found = load_scenario(_model_keys(source) if isinstance(source, Model) else source, overrides)
    warn_caller(doubts_about(found) if found is not source else ())
    return found


def _model_keys(model: Model) -> dict[str, str]:
    """The keys by which a scenario holds a model: its name, and its text if it is a user's."""
    if model.origin is None:
        if MODELS.get(model.id) is not model:
            raise InputError(f"model: make {model.id!r} with define_model or load_model.")
        return {"model": model.id}
    text, kind = model.origin
    return {"model": f"{model.id}.{kind}", "model_text": text}


@overload
def models(name: None = None) -> pd.DataFrame: ...
@overload
def models(name: str | Path) -> Model: ...
def models(name: str | Path | None = None) -> pd.DataFrame | Model:
    """The catalogue, or one model.

    Parameters
    ----------
    name
        The name of a model in the catalogue, or the path of a model file.

    Returns
    -------
    pandas.DataFrame or Model
        Without a name, a row for each model with its states, default parameters and source.
        With one, the model, which displays its equations, parameters and flows.

    Examples
    --------
    >>> sr.models().loc["knife_edge_full", "states"]
    ['x', 'y', 'Q']
    >>> sr.models("lke").defaults["K"]
    0.75
    """
    if name is None:
        return pd.DataFrame(map(_catalogue_row, MODELS.values())).set_index("id")
    if Path(text := str(name)).suffix:
        return load_model(text)
    if text not in MODELS:
        raise unknown_name("model", name, MODELS)
    return MODELS[text]


def _catalogue_row(model: Model) -> dict[str, Any]:
    names = {"id": model.id, "states": list(model.state_names), "defaults": model.defaults}
    return {**names, "title": model.title, "citation": model.citation}


def model_json(model: Model) -> dict[str, Any]:
    """A model's row of the catalogue, with its equations, parameters, pools and flows."""
    return _catalogue_row(model) | {
        "time_unit": model.time_unit,
        "discrete": model.discrete,
        "equations": {name: formula_text(rate) for name, rate in model.equations.items()},
        "parameters": {p.name: {"unit": p.unit, "meaning": p.meaning} for p in model.parameters},
        "pools": {
            p.name: {"unit": p.unit, "meaning": p.meaning, "mass": p.mass} for p in model.pools
        },
        "flows": [
            {
                "name": f.name,
                "rate": formula_text(f.rate),
                "changes": {n: formula_text(c) for n, c in f.changes.items()},
            }
            for f in model.flows
        ],
    }


def scenarios() -> pd.DataFrame:
    """The bundled scenarios, which ``run`` takes by name.

    Returns
    -------
    pandas.DataFrame
        A row for each, with its model and the question that it asks.

    Examples
    --------
    >>> sr.scenarios().loc["trough-risk", "model"]
    'knife_edge_full'
    """
    tables = [{"name": name, **read_toml(path)} for name, path in bundled().items()]
    return pd.DataFrame(tables).set_index("name")[["model", "title"]]
