"""Builds the model that a scenario names, with its options and forcing."""

from functools import lru_cache
from pathlib import Path

from stoichrisk.ensemble.scenario.forcing_tables import read_forcing
from stoichrisk.ensemble.scenario.settings import OptionSettings, Settings
from stoichrisk.ensemble.scenario.settings.variation import ForcingSettings
from stoichrisk.errors import InputError
from stoichrisk.files import read_text
from stoichrisk.model.catalogue import MODELS, find_model
from stoichrisk.model.model import Model
from stoichrisk.model.transforms import delay, forcing, options, temperature

_FORCINGS = {
    "seasonal": forcing.Seasonal,
    "ramp": forcing.Ramp,
    "step": forcing.Step,
    "table": forcing.Table,
}


def embedded_files(settings: Settings, folder: Path) -> Settings:
    """The settings with the content of the files that they name, so that they stand alone."""
    settings = settings.model_copy(update=_embedded_model(settings, folder))
    forcings = {
        name: ForcingSettings.checked(
            vars(_forcing(table)), kind=table.kind, warnings=table.warnings
        )
        if table.file is None
        else _embedded_table(settings, name, folder / Path(table.file).expanduser())
        for name, table in settings.forcing.items()
    }
    return settings.model_copy(update={"forcing": forcings})


def _embedded_table(settings: Settings, name: str, path: Path) -> ForcingSettings:
    model = base_model(settings.model, settings.model_text)
    units = {parameter.name.lower(): parameter.unit for parameter in model.parameters}
    units |= {added.lower(): unit for added, unit in settings.options.thermal_units.items()}
    unit = model.parameter(name).unit if name in model.defaults else units.get(name.lower(), "")
    text, kind = model.origin or ("", "")
    time_unit = None if kind == "toml" and "time_unit" not in text else model.time_unit
    try:
        return read_forcing(settings.forcing[name], path, unit=unit, time_unit=time_unit)
    except InputError as error:
        raise InputError(f"forcing.{name}: {error}") from None


def _forcing(table: ForcingSettings) -> forcing.Forcing:
    return _FORCINGS[table.kind](
        **table.model_dump(exclude_none=True, exclude={"kind", "warnings"})
    )


def _embedded_model(settings: Settings, folder: Path) -> dict[str, str]:
    path, name = Path(settings.model), settings.model.strip().lower()
    if settings.model_text is not None:
        return {}
    if path.suffix:
        return {"model": path.name, "model_text": read_text(folder / path.expanduser())}
    return {"model": name} if name in MODELS else {}


@lru_cache(maxsize=32)
def base_model(name: str, text: str | None) -> Model:
    if text is None:
        return find_model(name)
    from stoichrisk.model.formats import KINDS, parse_model

    try:
        return parse_model(text, KINDS.get(Path(name).suffix.lower(), "toml"))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


@lru_cache(maxsize=32)
def transformed_model(
    model: Model, chosen: OptionSettings, forcings: tuple[tuple[str, ForcingSettings], ...]
) -> Model:
    """Remembered, so that scenarios with the same equations share their compiled code."""
    if chosen.responses == "linear":
        model = options.linear_responses(model)
    if chosen.smoothing is not None:
        model = options.smoothed(model, chosen.smoothing)
    if chosen.respired_fraction is not None:
        model = options.respiring(model, chosen.respired_fraction)
    if chosen.temperature:
        model = temperature.with_temperature(model, chosen.temperature.response)
    if chosen.stages is not None:
        model = delay.in_stages(model, chosen.stages)
    for name, table in forcings:
        model = forcing.forced(model, name, _forcing(table))
    return model
