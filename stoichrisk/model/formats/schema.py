"""The keys of a model file. A formula is ``Any`` here, and is read once its names are known."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, StrictBool

from stoichrisk.model.model import Kind, Role
from stoichrisk.model.validation import AnyCase, Number, Section, must
from stoichrisk.units import split_quantity


def _with_value(given: Any) -> Any:
    table = given if isinstance(given, dict) else {"value": given}
    if (quantity := split_quantity(table.get("value"))) and quantity[1]:
        example = f'{{ value = {quantity[0]:g}, unit = "{quantity[1]}" }}'
        raise ValueError(f"write it as {example}, in the model's own units: none is converted")
    return table


def _with_start(given: Any) -> Any:
    return given if isinstance(given, dict) else {"start": given}


Factors = Annotated[dict[str, Any], must("hold a formula for each factor", bool)]


class ParameterTable(Section):
    value: Number
    """The default. Without a lower bound, one that is not negative must stay so."""
    unit: str = ""
    """The unit to which a scenario's [quantities](units.md) are converted."""
    meaning: str | None = None
    """Text for tables and messages."""
    above: Number | None = None
    """A lower bound that is not allowed itself."""
    at_least: Number | None = None
    """A lower bound that is allowed, in place of `above`."""
    at_most: Number | None = None
    """An upper bound."""


class PoolTable(Section):
    role: Annotated[Role, AnyCase] = "species"
    """`producer`, `grazer`, `predator` or `species` (all living), or `nutrient`. Only beside
    `equations` may it be left out, for `species`. By default the loss of the first grazer counts,
    [with its stages](scenarios.md#watching-several-pools)."""
    start: Any = None
    """The default start: a number, or a formula in parameters and earlier states. A remainder has
    none. Parameter values that make a population's start negative are refused; a nutrient then
    starts at 0."""
    meaning: str | None = None
    """Text for tables and axes."""
    unit: str = ""
    """The unit to which a scenario's [quantities](units.md) are converted. A pool in `individuals`
    is a head count."""
    mass: Number | None = Field(None, ge=0)
    """That of one individual. Default: 2e-8 for a producer, 0.01 for a grazer or predator, 1 for a
    species or a pool in `individuals`."""
    carrier: str | None = None
    """The population that holds this nutrient."""
    release: str | None = None
    """The pool that gets this nutrient when the last of its carriers dies."""
    floor: Any = 0
    """A birth cannot take this nutrient below it. Default: 0."""
    quota: str | None = None
    """A name for the nutrient divided by its carrier. The quota is then the state, and `start` is
    its start."""


class FlowTable(Section):
    name: str | None = None
    """Used in messages. It also suggests the `kind`. Default: `flow 1`, `flow 2` and so on."""
    rate: Any
    """A flux per litre and day. One that can be negative is [expanded](#net-rates)."""
    changes: dict[str, Any]
    """What one unit of the flux does to each pool: numbers, or formulas in parameters."""
    kind: Annotated[Kind, AnyCase] | None = None
    """`birth`, `death`, `respiration`, `transition` or `other`; see below."""
    reaction: StrictBool = False
    """`true` if one event changes several living pools together, by whole individuals of one
    mass."""
    reversible: StrictBool = False
    """Says that the rate is meant to be negative at times. It changes no result."""


class BalanceTable(Section):
    content: dict[str, Any]
    """How much of the element a unit of each pool holds. A nutrient pool has content 1, in one
    balance."""
    total: Any = None
    """The sum over the pools, if the system is closed."""
    remainder: str | None = None
    """The nutrient pool of a closed system that holds what the others leave."""


class ModelFile(Section):
    subject = "the model"

    name: str = "own_model"
    """What results and messages call the model."""
    title: str | None = None
    """What it is, in a line."""
    citation: str = ""
    """Its source."""
    notes: str = ""
    """Further remarks."""
    time_unit: str = "day"
    """The unit of time of the rates, and of `days` and every other time in a scenario."""
    parameters: dict[str, Annotated[ParameterTable, BeforeValidator(_with_value)]] = Field({})
    """For each name a number, or a table; see below."""
    constraints: list[Any] = Field([])
    """Comparisons that the parameters must keep, such as `["q < Q_max"]`."""
    pools: dict[str, Annotated[PoolTable, BeforeValidator(_with_start)]]
    """A table for each population and nutrient, or just its start; see below."""
    terms: dict[str, Any] = Field({})
    """Named formulas, for use in later terms and in rates."""
    equations: dict[str, Any] = Field({})
    """For each state, its rate of change, [as it is printed](own-models.md)."""
    flows: list[Any] = Field([])
    """In place of `equations`, a list of tables; see below."""
    balances: dict[str, BalanceTable] = Field({})
    """A table for each element; see below."""
    limits: dict[str, Factors] = Field({})
    """For each living pool, a formula for each factor that can limit it; the least is reported as
    limiting."""
    observables: dict[str, Any] = Field({})
    """Named formulas to report beside the states."""
    responses: dict[str, Any] = Field({})
    """For [linear responses](options.md), the denominator under each greatest rate:
    `c = "a + x"`."""
    discrete: StrictBool = False
    """`true` for a map, whose generation multiplies each population by the exponential of its
    per-capita rate."""
    forcing_period: Any = None
    """The period, if rates repeat in the time `t`. The attractor needs it;
    [pulses](#pulses) do not."""
