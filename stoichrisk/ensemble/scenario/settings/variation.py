"""Settings that make parameters vary: in time, at random, or between replicates."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from stoichrisk.model.validation import (
    AS_DIFFERENCE,
    AS_PARAMETER,
    IN_TIME,
    PER_TIME,
    AnyCase,
    Number,
    Positive,
    Section,
    Share,
)
from stoichrisk.tables.dates import DateOrder


def _as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _date_as_text(value: object) -> object:
    return value.isoformat() if isinstance(value, date) else value


def _require(section: Section, kind: str, needed: set[str], optional: set[str]) -> None:
    given = {name for name, value in section if value is not None} - {"kind", "distribution"}
    if missing := needed - given:
        raise ValueError(f"{kind} needs {' and '.join(sorted(missing))}")
    if extra := given - needed - optional:
        allowed = ", ".join(sorted(needed | optional))
        raise ValueError(f"{kind} takes {allowed}, but not {', '.join(sorted(extra))}")


class ForcingSettings(Section):
    kind: Annotated[Literal["seasonal", "ramp", "step", "table"], AnyCase]
    """`"seasonal"`, `"ramp"`, `"step"` or `"table"`."""
    amplitude: Number | None = None
    """Seasonal: the amplitude, as a share of the mean."""
    period: Annotated[Number | None, IN_TIME] = None
    """Seasonal: days in a cycle, by default 365."""
    delay: Annotated[Number | None, IN_TIME] = None
    """Seasonal: days by which the sine is shifted, by default 0."""
    to: Annotated[Number | None, AS_PARAMETER] = None
    """Ramp and step: the last value, in the parameter's unit."""
    start: Annotated[Number | None, IN_TIME] = None
    """Ramp: the day on which it begins, by default 0."""
    end: Annotated[Number | None, IN_TIME] = None
    """Ramp: the day on which it ends."""
    at: Annotated[Number | None, IN_TIME] = None
    """Step: its day."""
    file: str | None = None
    """Table: a text file or a workbook, relative to the scenario."""
    sheet: Annotated[str | None, BeforeValidator(_as_text)] = None
    """Table: the workbook's sheet, by its name or number, if several hold tables."""
    origin: Annotated[Number | str | None, BeforeValidator(_date_as_text)] = None
    """Table: the file's date or time at which the run starts. By default its first date, or 0."""
    date_order: Annotated[DateOrder, AnyCase] | None = None
    """Table: `"dmy"`, `"mdy"` or `"ymd"`, for dates such as 01/03/2024."""
    time_column: str | None = None
    """Table: the file's column of times or dates."""
    value_column: str | None = None
    """Table: the file's column of values."""
    scale: Number | None = None
    """Table: a factor from the file's unit to the parameter's. By default from the heading."""
    offset: Annotated[Number | None, AS_DIFFERENCE] = None
    """Table: added after `scale`, in the parameter's unit."""
    times: Annotated[tuple[Number, ...] | None, IN_TIME] = None
    """Table: ascending days, in place of a file."""
    values: Annotated[tuple[Number, ...] | None, AS_PARAMETER] = None
    """Table: the value on each of these days, in the parameter's unit."""
    interpolation: Annotated[Literal["linear", "hold"], AnyCase] | None = None
    """Table: `"linear"`, the default, or `"hold"`."""
    relative: bool | None = None
    """Table: whether the values multiply the parameter, and do not replace it."""
    warnings: tuple[str, ...] | None = None
    """Table: what was doubtful in its file. A stored scenario keeps it beside the values."""

    @model_validator(mode="after")
    def _fits_kind(self) -> Self:
        shape = {"interpolation", "relative"}
        reading = {
            "sheet",
            "time_column",
            "value_column",
            "origin",
            "date_order",
            "scale",
            "offset",
        }
        keys = {
            "seasonal": ({"amplitude"}, {"period", "delay"}),
            "ramp": ({"to", "end"}, {"start"}),
            "step": ({"to", "at"}, set()),
            "table": ({"times", "values"}, {"warnings", *shape})
            if self.times is not None
            else ({"file"}, {*reading, *shape}),
        }
        _require(self, f"kind {self.kind!r}", *keys[self.kind])
        return self


class NoiseSettings(Section):
    sd: Annotated[Positive, AS_DIFFERENCE]
    """The standard deviation, in the parameter's unit."""
    correlation_time: Annotated[Positive, IN_TIME]
    """Days: the integral of the autocorrelation."""


class CatastropheSettings(Section):
    pool: str
    """The pool that is struck."""
    rate: Annotated[Number, PER_TIME] = Field(ge=0, le=1000)
    """Catastrophes per day, on average."""
    share: Share
    """The share of the pool that each removes."""


class Distribution(Section):
    distribution: Annotated[Literal["uniform", "loguniform", "normal", "lognormal"], AnyCase]
    """`"uniform"`, `"loguniform"`, `"normal"` or `"lognormal"`."""
    low: Annotated[Number | None, AS_PARAMETER] = None
    """The least value, in the parameter's unit."""
    high: Annotated[Number | None, AS_PARAMETER] = None
    """The greatest value, in the parameter's unit."""
    mean: Annotated[Number | None, AS_PARAMETER] = None
    """Normal and lognormal: the mean, in the parameter's unit. By default the scenario's value."""
    sd: Annotated[Positive | None, AS_DIFFERENCE] = None
    """Normal and lognormal: the standard deviation, in the parameter's unit."""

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
