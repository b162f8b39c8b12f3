"""The keys of a scenario, their defaults and their limits. Names in the model are checked later."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from stoichrisk.ensemble.scenario.settings.agents import AgentsSettings
from stoichrisk.ensemble.scenario.settings.analysis import AnalysisSettings
from stoichrisk.ensemble.scenario.settings.master import MasterSettings
from stoichrisk.ensemble.scenario.settings.section import (
    AnyCase,
    Number,
    Positive,
    Section,
    Share,
    Whole,
)
from stoichrisk.ensemble.scenario.settings.splitting import SplittingSettings
from stoichrisk.ensemble.scenario.settings.sweep import Axis
from stoichrisk.ensemble.scenario.settings.variation import (
    CatastropheSettings,
    Distribution,
    ForcingSettings,
    NoiseSettings,
)
from stoichrisk.stochastic.watched import Watched

FORMAT = 1
MOST_REPLICATES = 20_000_000

MethodName = Literal["auto", "exact", "leap", "langevin", "agents", "splitting", "master"]


def _phase(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "random":
        return "random"
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1:
        raise ValueError('it must be "random", or at least 0 and under 1')
    return value


def _pools(value: Any) -> Any:
    """A name, or a list of names. A shell leaves a list without its quotes, as ``[J, A]``."""
    if isinstance(value, str) and (value.startswith("[") or "," in value):
        value = [name.strip() for name in value.strip("[]").split(",")]
    names = value if isinstance(value, list | tuple) else [value]
    if value is not None and not (names and all(isinstance(n, str) and n for n in names)):
        raise ValueError('it must be the name of a living pool, or a list such as ["J", "A"]')
    return value


class OptionSettings(Section):
    responses: Annotated[Literal["saturating", "linear"], AnyCase] = "saturating"
    smoothing: Positive | None = None
    respired_fraction: Share | None = None


class StartSettings(Section):
    on: Annotated[Literal["initial", "attractor"], AnyCase] = "initial"
    phase: Annotated[Literal["random"] | float, BeforeValidator(_phase)] = "random"


class HabitatSettings(Section):
    volume: Positive = 1.0
    mass: dict[str, Number] = Field(default_factory=dict)


class EnsembleSettings(Section):
    method: Annotated[MethodName, AnyCase] = "auto"
    replicates: Whole = Field(default=2000, ge=1, le=MOST_REPLICATES)
    seed: Whole | None = Field(default=None, ge=0, lt=2**63)
    step: Positive | None = None
    bias: Number = Field(default=0.01, ge=1e-4, le=0.5)
    target_error: Number | None = Field(default=None, gt=0, lt=1)
    max_replicates: Whole = Field(default=2_000_000, ge=1, le=MOST_REPLICATES)
    max_hours: Positive = 1.0
    demographic_noise: bool = True


class ExtinctionSettings(Section):
    pool: Annotated[str | tuple[str, ...] | None, BeforeValidator(_pools)] = None
    when: Annotated[Literal["all", "any"] | None, AnyCase] = None
    threshold: Number = Field(default=0, ge=0)

    @property
    def watched(self) -> Watched:
        pools = (self.pool,) if isinstance(self.pool, str) else self.pool
        return Watched(pools or (), self.when or "all")


class OutputSettings(Section):
    every: Positive | None = None
    paths: Whole = Field(default=8, ge=0, le=100_000)
    band_replicates: Whole = Field(default=2000, ge=1, le=100_000)


class Settings(Section):
    format: Whole = Field(default=FORMAT, ge=1, le=FORMAT)
    model: str
    title: str = Field(default="", max_length=500)
    days: Number = Field(default=100.0, ge=1e-6, le=1e7)
    model_text: str | None = None
    parameters: dict[str, Number] = Field(default_factory=dict)
    initial: dict[str, Number] = Field(default_factory=dict)
    options: OptionSettings = OptionSettings()
    start: StartSettings = StartSettings()
    habitat: HabitatSettings = HabitatSettings()
    ensemble: EnsembleSettings = EnsembleSettings()
    extinction: ExtinctionSettings = ExtinctionSettings()
    output: OutputSettings = OutputSettings()
    sweep: dict[str, Axis] = Field(default_factory=dict)
    forcing: dict[str, ForcingSettings] = Field(default_factory=dict)
    noise: dict[str, NoiseSettings] = Field(default_factory=dict)
    catastrophes: tuple[CatastropheSettings, ...] = Field(default=(), max_length=8)
    uncertainty: dict[str, Distribution] = Field(default_factory=dict)
    analysis: AnalysisSettings = AnalysisSettings()
    agents: AgentsSettings = AgentsSettings()
    master: MasterSettings = MasterSettings()
    splitting: SplittingSettings = SplittingSettings()

    def plain(self) -> dict[str, Any]:
        """The settings as TOML would hold them."""
        return self.model_dump(mode="json", exclude_none=True, by_alias=True)
