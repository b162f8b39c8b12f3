"""The keys of a scenario, their defaults and their limits. Names in the model are checked later."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from stoichrisk.ensemble.scenario.settings.censuses import DataSettings, PosteriorSettings, Prior
from stoichrisk.ensemble.scenario.settings.event_settings import MOST_EVENTS, EventSettings
from stoichrisk.ensemble.scenario.settings.method_settings import (
    AgentsSettings,
    MasterSettings,
    SplittingSettings,
)
from stoichrisk.ensemble.scenario.settings.patch_settings import PatchSettings
from stoichrisk.ensemble.scenario.settings.sweep import Axis
from stoichrisk.ensemble.scenario.settings.temperature_settings import TemperatureSettings
from stoichrisk.ensemble.scenario.settings.variation import (
    CatastropheSettings,
    Distribution,
    ForcingSettings,
    NoiseSettings,
)
from stoichrisk.model.transforms.delay import MOST_STAGES
from stoichrisk.model.validation import (
    AS_COUNT,
    AS_PARAMETER,
    IN_TIME,
    AnyCase,
    Number,
    Positive,
    Section,
    Share,
    Unit,
    Whole,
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


def _switch(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    if not isinstance(value, bool):
        raise ValueError('it must be true, false or "auto"')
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
    """`"linear"` replaces each saturating response by its initial slope."""
    smoothing: Positive | None = None
    """The exponent, without unit, of a smooth function in place of each minimum."""
    respired_fraction: Share | None = None
    """The share of a grazer's loss rate that is respiration, and not death."""
    stages: Whole | None = Field(default=None, ge=1, le=MOST_STAGES)
    """The number of juvenile stages, 1 to 32, that approximate a maturation delay."""
    temperature: TemperatureSettings | None = None
    """Scales rates with the parameter `temperature`, which it adds."""

    @property
    def thermal_units(self) -> dict[str, str]:
        """The parameters that ``temperature`` adds, each with its unit."""
        added = self.temperature.response.parameters if self.temperature else ()
        return {parameter.name: parameter.unit for parameter in added}


class StartSettings(Section):
    on: Annotated[Literal["initial", "attractor"], AnyCase] = "initial"
    """`"attractor"` starts on the attractor that `initial` leads to, which leaves out transient
    risk."""
    phase: Annotated[Literal["random"] | float, BeforeValidator(_phase)] = "random"
    """On a cycle: the share of the period since the peak of the (first) watched pool, or a random
    one for each replicate. Without `start.on = "attractor"` it has no effect, and a run warns."""


class HabitatSettings(Section):
    volume: Annotated[Positive, Unit("L")] = 1.0
    """Litres."""
    mass: Annotated[dict[str, Number], Unit("{mass}")] = Field(default_factory=dict)
    """That of one individual, in mg C for a pool in mg C/L; 0 keeps the pool continuous. By default
    the model's: in the catalogue, 2e-8 for producers and 0.01 for grazers."""


class EnsembleSettings(Section):
    method: Annotated[MethodName, AnyCase] = "auto"
    """How the risk is estimated."""
    replicates: Whole = Field(default=2000, ge=1, le=MOST_REPLICATES)
    """Replicates at each point."""
    seed: Whole | None = Field(default=None, ge=0, lt=2**63)
    """A whole number from 0 to 2^63 - 1. By default one is drawn, and stored."""
    step: Annotated[Positive | None, IN_TIME] = None
    """The length of a step, in the model's unit of time. By default it follows from `bias`."""
    bias: Number = Field(default=0.01, ge=1e-4, le=0.5)
    """The aim for the bias of step and solver, as a share of the risk: 0.0001 to 0.5."""
    target_error: Number | None = Field(default=None, gt=0, lt=1)
    """Add replicates until the standard error is this share of the risk."""
    max_replicates: Whole = Field(default=2_000_000, ge=1, le=MOST_REPLICATES)
    """Replicates at which `target_error` gives up."""
    max_hours: Annotated[Positive, Unit("hour")] = 1.0
    """CPU hours. `exact`, `agents`, `master`, `splitting`, `sobol` and `limit` refuse work that is
    foreseen to need more, and a fit stops there. Other runs have no limit."""
    demographic_noise: bool = True
    """`false` leaves out demographic stochasticity, and keeps the environmental kind."""


class ExtinctionSettings(Section):
    pool: Annotated[str | tuple[str, ...] | None, BeforeValidator(_pools)] = None
    """The pool whose loss is the risk, or a list of pools. By default the grazer, with all its
    stages."""
    when: Annotated[Literal["all", "any"] | None, AnyCase] = None
    """For a list: `"all"`, the default, if their sum counts; `"any"` if the first to go does."""
    threshold: Annotated[Number, AS_COUNT] = Field(default=0, ge=0)
    """The quasi-extinction threshold, in individuals. At or under it counts as lost."""

    @property
    def watched(self) -> Watched:
        pools = (self.pool,) if isinstance(self.pool, str) else self.pool
        return Watched(pools or (), self.when or "all")


class OutputSettings(Section):
    every: Annotated[Positive | None, IN_TIME] = None
    """The time between output times, rounded to whole steps. By default about `days` / 200."""
    paths: Whole = Field(default=8, ge=0, le=100_000)
    """Replicates whose paths are stored."""
    band_replicates: Whole = Field(default=2000, ge=1, le=100_000)
    """Replicates, the first so many, that make the bands and trough statistics."""


class AnalysisSettings(Section):
    troughs: bool = True
    """Whether to analyse the troughs of the ODE and of the replicates."""
    attractors: Annotated[Literal["auto"] | bool, BeforeValidator(_switch)] = "auto"
    """Whether to seek coexisting attractors. `"auto"` does so where it is quick."""
    assumptions: bool = True
    """Whether the report shows the risk under [other assumptions](assumptions.md)."""


class Settings(Section):
    format: Whole = Field(default=FORMAT, ge=1, le=FORMAT)
    """The version of the scenario format."""
    model: str
    """A name from the catalogue, or a `.toml` or SBML file, relative to the scenario."""
    title: str = Field(default="", max_length=500)
    """The heading of the report."""
    days: Annotated[Number, IN_TIME] = Field(default=100.0, ge=1e-6, le=1e7)
    """The horizon, in days, or in the model's own unit of time."""
    model_text: str | None = None
    """The text of a user's model, as a stored scenario holds it."""
    parameters: Annotated[dict[str, Number], AS_PARAMETER] = Field(default_factory=dict)
    """A parameter's value, in its own unit. By default the model's."""
    initial: Annotated[dict[str, Number], Unit("{state}")] = Field(default_factory=dict)
    """A state's starting value, in its own unit or as a head count. By default the model's; a
    default quota follows from the other values."""
    options: OptionSettings = OptionSettings()
    """Changes to the model's equations."""
    start: StartSettings = StartSettings()
    """Where replicates start."""
    habitat: HabitatSettings = HabitatSettings()
    """What turns densities into individuals."""
    ensemble: EnsembleSettings = EnsembleSettings()
    """The method and its effort."""
    extinction: ExtinctionSettings = ExtinctionSettings()
    """What counts as a loss."""
    output: OutputSettings = OutputSettings()
    """What is recorded of the paths."""
    sweep: dict[str, Axis] = Field(default_factory=dict)
    """Values of a parameter, of `volume`, or of [any numeric key](sweeps.md): a list, or
    `{ from, to, count }` with an optional `scale = "log"`. Every combination is run."""
    forcing: dict[str, ForcingSettings] = Field(default_factory=dict)
    """Parameters that are set functions of time."""
    noise: dict[str, NoiseSettings] = Field(default_factory=dict)
    """Parameters that fluctuate at random: environmental stochasticity."""
    catastrophes: tuple[CatastropheSettings, ...] = Field(default=(), max_length=8)
    """Sudden losses at random times."""
    events: tuple[EventSettings, ...] = Field(default=(), max_length=MOST_EVENTS)
    """Harvests, stocking, feeding and changes of medium, at set times."""
    patches: PatchSettings = PatchSettings()
    """Several habitats, linked by dispersal."""
    uncertainty: dict[str, Distribution] = Field(default_factory=dict)
    """Parameters that are drawn once for each replicate."""
    analysis: AnalysisSettings = AnalysisSettings()
    """The diagnostics that stand beside the risk."""
    agents: AgentsSettings = AgentsSettings()
    """For method `agents`. Others ignore it, with a warning."""
    master: MasterSettings = MasterSettings()
    """For method `master`."""
    splitting: SplittingSettings = SplittingSettings()
    """For method `splitting`."""
    data: DataSettings | None = None
    """[Censuses](fitting-censuses.md), for `likelihood`, `fit` and `forecast`."""
    fit: dict[str, Prior] = Field(default_factory=dict)
    """The prior of each [unknown](fitting.md#unknowns): a parameter, or a dotted name."""
    posterior: PosteriorSettings | None = None
    """What a fit found. `run` and `viable` draw from it."""

    @property
    def agents_in_force(self) -> AgentsSettings:
        """Under any other method, individuals are identical whatever the table says."""
        return self.agents if self.ensemble.method == "agents" else AgentsSettings()

    def plain(self) -> dict[str, Any]:
        """The settings as TOML would hold them."""
        tables = self.model_dump(mode="json", exclude_none=True, by_alias=True)
        events = [{k: v for k, v in event.items() if v != {}} for event in tables["events"]]
        patches = tables["patches"] if self.patches != PatchSettings() else {}
        return tables | {"events": events, "patches": patches}
