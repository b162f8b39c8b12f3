"""Settings that make parameters vary: in time, at random, or between replicates."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from stoichrisk.ensemble.scenario.settings.section import AnyCase, Number, Positive, Section, Share


def _require(section: Section, kind: str, needed: set[str], optional: set[str]) -> None:
    given = {name for name, value in section if value is not None} - {"kind", "distribution"}
    if missing := needed - given:
        raise ValueError(f"{kind} needs {' and '.join(sorted(missing))}")
    if extra := given - needed - optional:
        allowed = ", ".join(sorted(needed | optional))
        raise ValueError(f"{kind} takes {allowed}, but not {', '.join(sorted(extra))}")


class ForcingSettings(Section):
    kind: Annotated[Literal["seasonal", "ramp", "step", "table"], AnyCase]
    amplitude: Number | None = None
    period: Number | None = None
    delay: Number | None = None
    to: Number | None = None
    start: Number | None = None
    end: Number | None = None
    at: Number | None = None
    file: str | None = None
    time_column: str | None = None
    value_column: str | None = None
    scale: Number | None = None
    offset: Number | None = None
    times: tuple[Number, ...] | None = None
    values: tuple[Number, ...] | None = None
    interpolation: Annotated[Literal["linear", "hold"], AnyCase] | None = None
    relative: bool | None = None

    @model_validator(mode="after")
    def _fits_kind(self) -> Self:
        shape = {"interpolation", "relative"}
        keys = {
            "seasonal": ({"amplitude"}, {"period", "delay"}),
            "ramp": ({"to", "end"}, {"start"}),
            "step": ({"to", "at"}, set()),
            "table": ({"times", "values"}, shape)
            if self.times is not None
            else ({"file"}, {"time_column", "value_column", "scale", "offset", *shape}),
        }
        _require(self, f"kind {self.kind!r}", *keys[self.kind])
        return self


class NoiseSettings(Section):
    sd: Positive
    correlation_time: Positive


class CatastropheSettings(Section):
    pool: str
    rate: Number = Field(ge=0, le=1000)
    share: Share


class Distribution(Section):
    distribution: Annotated[Literal["uniform", "loguniform", "normal", "lognormal"], AnyCase]
    low: Number | None = None
    high: Number | None = None
    mean: Number | None = None
    sd: Positive | None = None

    @model_validator(mode="after")
    def _fits_kind(self) -> Self:
        kind = f"distribution {self.distribution!r}"
        if self.distribution.endswith("uniform"):
            _require(self, kind, {"low", "high"}, set())
        else:
            _require(self, kind, {"sd"}, {"mean", "low", "high"})
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError("low must be under high")
        if self.distribution == "loguniform" and self.low is not None and self.low <= 0:
            raise ValueError(f"{kind} needs low above 0")
        return self
