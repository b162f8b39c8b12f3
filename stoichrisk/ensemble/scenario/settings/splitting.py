"""Settings of the method ``splitting``. What is left out is chosen from a pilot run."""

from typing import Annotated, Literal

from pydantic import Field

from stoichrisk.ensemble.scenario.settings.section import AnyCase, Positive, Section, Whole


class SplittingSettings(Section):
    sampler: Annotated[Literal["auto", "exact", "leap"], AnyCase] = "auto"
    paths: Whole | None = Field(default=None, ge=256, le=200_000)
    repeats: Whole = Field(default=20, ge=10, le=10_000)
    interval: Positive | None = None
    look_ahead: Positive | None = None
