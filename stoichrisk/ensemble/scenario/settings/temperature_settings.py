"""The keys of ``[options.temperature]``."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from stoichrisk.model.transforms.temperature import TEMPERATURE, Law, ThermalResponse, is_thermal
from stoichrisk.model.validation import AnyCase, Number, Section, Unit, must


def _names(value: Any) -> Any:
    """A shell leaves a list without its quotes, as ``[b, c]``."""
    if isinstance(value, str):
        return [name.strip() for name in value.strip("[]").split(",")]
    return value


Names = Annotated[
    tuple[str, ...],
    BeforeValidator(_names),
    must("name each parameter once", lambda names: len(set(names)) == len(names)),
]


class TemperatureSettings(Section):
    rates: Annotated[Names, must("name at least one parameter", len)]
    """The parameters that change with the temperature."""
    law: Annotated[Law, AnyCase] = "q10"
    """`"q10"`, which adds the parameter `q10`, or `"arrhenius"`, which adds `activation_energy`."""
    reference: Annotated[Number, Unit("degC")] = Field(
        default=TEMPERATURE.default, ge=TEMPERATURE.low, le=TEMPERATURE.high
    )
    """The temperature, in degC, at which the rates have their given values."""
    separate: Names = ()
    """Those of `rates` that have a coefficient of their own, as `q10_b` for `b`."""

    @model_validator(mode="before")
    @classmethod
    def _no_parameters(cls, given: Any) -> Any:
        if isinstance(given, dict) and (found := [key for key in given if is_thermal(str(key))]):
            raise ValueError(f"{found[0]} is a parameter, so give it under [parameters]")
        return given

    @model_validator(mode="after")
    def _separate_are_scaled(self) -> Self:
        if others := [name for name in self.separate if name not in self.rates]:
            raise ValueError(f"separate names {others[0]}, which is not among its rates")
        return self

    @property
    def response(self) -> ThermalResponse:
        return ThermalResponse(self.rates, self.law, self.reference, self.separate)
