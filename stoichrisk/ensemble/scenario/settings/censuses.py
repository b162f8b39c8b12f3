"""The tables that describe a user's censuses, what is fitted to them, and what a fit found."""

import datetime
import os
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from stoichrisk.model.validation import AnyCase, Number, Positive, Section, Unit

MOST_DRAWS = 10_000


def _text(value: Any) -> Any:
    """TOML and the shell turn a label such as 12 or 2016-03-29 into a number or a date."""
    if isinstance(value, datetime.date):
        return value.isoformat()
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def _path(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _column(value: Any) -> Any:
    return {"column": value} if isinstance(value, str) else value


def _by_heading(value: Any) -> Any:
    return {_text(name): name for name in value} if isinstance(value, list | tuple) else value


def _quantity(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise ValueError("it must be a number, or a text with a number and a unit")
    return value


Label = Annotated[str, BeforeValidator(_text)]
Quantity = Annotated[float | str, BeforeValidator(_quantity)]


class ColumnSettings(Section):
    column: Label
    """The column that holds the values."""
    unit: str | None = None
    """Their unit. By default the one in the column's heading, or else that of the key."""
    levels: dict[Label, Quantity] | None = None
    """For a column of labels: the number, or quantity with a unit, that each stands for."""


class ObserveSettings(Section):
    column: Label | None = None
    """The column of the readings; with `variable`, their label there. By default the pool's
    name."""
    columns: Annotated[dict[Label, Label], BeforeValidator(_by_heading)] | None = None
    """For a table with a column for each series: a list of them, or `{ series = "column" }`."""
    distribution: Annotated[
        Literal["binomial", "poisson", "negative_binomial", "lognormal"], AnyCase
    ]
    """`"binomial"`, `"poisson"`, `"negative_binomial"` or `"lognormal"`."""
    share: Positive = 1.0
    """The share that is seen of the individuals in the habitat, or in the sample."""
    sample: Annotated[Positive | None, Unit("L")] = None
    """The litres that were searched. By default the whole habitat."""
    sample_column: Annotated[ColumnSettings, BeforeValidator(_column)] | None = None
    """The column that gives that volume for each census."""
    unit: str | None = None
    """The unit of readings that are densities, such as `"cells/mL"` or `"mg C/L"`."""
    size: Positive | None = None
    """Negative binomial: the variance is the mean plus its square over this."""
    sd: Positive | None = None
    """Lognormal: the standard deviation of the natural logarithm of a reading."""
    detection_limit: Positive | None = None
    """Lognormal: a reading under this, in the column's unit, says only that it is under it."""
    false_zeros: Number = Field(default=0.0, ge=0, lt=1)
    """The chance that a census reads 0 whatever is there."""

    @model_validator(mode="after")
    def _fits_kind(self) -> Self:
        owners = {"size": "negative_binomial", "sd": "lognormal", "detection_limit": "lognormal"}
        for key, owner in owners.items():
            if getattr(self, key) is not None and self.distribution != owner:
                raise ValueError(f"{key} belongs to distribution {owner!r}")
        if self.distribution == "binomial" and self.share > 1:
            raise ValueError("a binomial share must be at most 1")
        for one, other in (("column", "columns"), ("sample", "sample_column")):
            if getattr(self, one) is not None and getattr(self, other) is not None:
                raise ValueError(f"give {one} or {other}, not both")
        return self


class DataSettings(Section):
    file: Annotated[str, BeforeValidator(_path)] | None = None
    """A table of censuses, as text or a workbook, relative to the scenario."""
    sheet: Label | None = None
    """The sheet of a workbook."""
    time: Label | None = None
    """The column of days or dates. Without it, the headings of the columns are those."""
    origin: Label | None = None
    """The day or date of the scenario's start. By default day 0, or the earliest date."""
    origin_column: Label | None = None
    """The column that gives it for each series."""
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, AnyCase] = None
    """`"dmy"`, `"mdy"` or `"ymd"`, if the dates fit several."""
    series: Label | None = None
    """The column that names each jar. Without it there is one, or one for each of `columns`."""
    variable: Label | None = None
    """For a table with one reading in each row: the column that says what was counted."""
    value: Label | None = None
    """With `variable` and `time`: the column of the readings."""
    where: dict[Label, Annotated[tuple[Label, ...], BeforeValidator(_listed)]] = Field(
        default_factory=dict
    )
    """Use only the rows that have this value, or one of these, in each named column."""
    treatments: dict[str, Annotated[ColumnSettings, BeforeValidator(_column)]] = Field(
        default_factory=dict
    )
    """For a parameter, or any numeric key by its dotted name: the column that sets it for each
    series."""
    observe: dict[str, ObserveSettings] = Field(min_length=1, max_length=32)
    """What was counted: a pool, a sum such as `"J+A"`, or a state."""


class Prior(Section):
    distribution: Annotated[Literal["uniform", "loguniform", "normal", "lognormal"], AnyCase]
    """`"uniform"`, `"loguniform"`, `"normal"` or `"lognormal"`."""
    low: Quantity | None = None
    """The least value, in the key's unit or with one."""
    high: Quantity | None = None
    """The greatest value, likewise."""
    mean: Quantity | None = None
    """Normal and lognormal: the mean. By default the scenario's value."""
    sd: Quantity | None = None
    """Normal and lognormal: the standard deviation."""
    by: Label | None = None
    """A column of the censuses. Each of its groups gets a value of its own, with this prior."""


class PosteriorSettings(Section):
    group: dict[Label, Label] = Field(default_factory=dict)
    """For each column `by` which a value differs: the group of the new jar."""
    draws: dict[str, Annotated[tuple[Number, ...], Field(min_length=1, max_length=MOST_DRAWS)]] = (
        Field(default_factory=dict)
    )
    """Joint draws of the fitted keys, as `fit` writes them. Each replicate takes one."""

    @model_validator(mode="after")
    def _joint(self) -> Self:
        if len({len(values) for values in self.draws.values()}) > 1:
            raise ValueError("each key must have the same number of draws")
        return self
