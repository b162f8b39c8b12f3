"""Settings of the method ``master``."""

from pydantic import Field

from stoichrisk.ensemble.scenario.settings.section import Number, Section, Whole


class MasterSettings(Section):
    tolerance: Number = Field(default=1e-5, ge=1e-12, le=0.01)
    max_states: Whole = Field(default=500_000, ge=1, le=20_000_000)
    long_run: bool = True
