"""Settings of the analyses that stand beside the risk."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from stoichrisk.ensemble.scenario.settings.section import Section


def _switch(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    if not isinstance(value, bool):
        raise ValueError('it must be true, false or "auto"')
    return value


class AnalysisSettings(Section):
    troughs: bool = True
    attractors: Annotated[Literal["auto"] | bool, BeforeValidator(_switch)] = "auto"
