"""What a model is: pools, and the flows between them. Everything else is derived from this."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import sympy as sp

from stoichrisk.model.description import describe_model
from stoichrisk.model.markup import Displayed, Markup
from stoichrisk.model.schedule import ScheduledEvent, TriggeredEvent, refilled
from stoichrisk.model.symbolic import TIME, Least, Maturing
from stoichrisk.model.time_domain import CONTINUOUS, DISCRETE, TimeDomain

Role = Literal["producer", "grazer", "predator", "species", "nutrient"]
Kind = Literal["birth", "death", "respiration", "transition", "other"]
METABOLIC = ("death", "respiration")  # the losses of which a share may be respired


@dataclass(frozen=True)
class Parameter:
    """A constant of a model. It must lie above ``low``, or at it if ``closed``, and up to ``high``.

    ``own`` marks a default that is this project's choice and not a published value.
    """

    name: str
    default: float
    unit: str
    meaning: str
    low: float = 0.0
    high: float = math.inf
    closed: bool = False
    own: bool = False


@dataclass(frozen=True)
class Pool:
    """An amount per litre: the carbon of a population, or a nutrient.

    Any role but ``nutrient`` is living, and can be counted in individuals of ``mass``. A nutrient
    held inside a population names it as ``carrier``, and goes to the pool ``release`` when the
    last individual dies. A birth that a pool pays for may not take it below ``floor``.
    """

    name: str
    meaning: str
    unit: str
    role: Role = "nutrient"
    mass: float = 0.0
    carrier: str | None = None
    release: str | None = None
    floor: sp.Expr = sp.S.Zero

    @property
    def living(self) -> bool:
        return self.role != "nutrient"


@dataclass(frozen=True)
class Flow:
    """A flux, per litre and day, that changes each pool of ``changes`` by so much per unit.

    The changes may hold parameters but no pools. A flow changes at most one living pool, and is
    then one channel of the jump process, whose rate may not be negative. There are two exceptions.
    A chemical ``reaction`` changes several pools by whole numbers of individuals in one event, and
    a flow of the ``kind`` "transition" moves an individual from one pool to another. By default the
    kind is the one with which the name ends.

    An individual that is lost ``takes`` its share of these nutrients that its population carries.
    For each, the pools that gain by a unit of it are given.
    """

    name: str
    rate: sp.Expr
    changes: Mapping[str, sp.Expr | float]
    reaction: bool = False
    kind: Kind | None = None
    takes: Mapping[str, Mapping[str, sp.Expr | float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.kind is None:
            named = (kind for kind in ("birth", *METABOLIC) if self.name.endswith(kind))
            object.__setattr__(self, "kind", next(named, "other"))


def _net_flow(forward: Flow, backward: Flow) -> Flow | None:
    """One flow for two at max(u, 0) and max(-u, 0), whose kinks would otherwise stay in the ODE."""
    if backward.takes or backward.changes != {n: -c for n, c in forward.changes.items()}:
        return None
    for factor in sp.Mul.make_args(forward.rate):
        if isinstance(factor, Least) and factor.args[1:] == (0,):
            rest, inner = forward.rate / factor, factor.args[0]
            if backward.rate == rest * Least(-inner, 0):
                return replace(forward, rate=rest * inner)
    return None


@dataclass(frozen=True)
class Balance:
    """An element, and how much of it a unit of each pool holds.

    In a closed system the sum is ``total``, and the ``remainder`` pool is not simulated: it is
    whatever the others leave. An open system has neither.
    """

    element: str
    content: Mapping[str, sp.Expr | float]
    total: sp.Expr | None = None
    remainder: str | None = None


@dataclass(frozen=True)
class State:
    """A variable of the published ODE: the pool of this name, or a ``quota``.

    A quota is the named nutrient pool divided by its carrier. ``start`` is the default starting
    value, which may hold parameters and earlier states.
    """

    name: str
    start: sp.Expr | float
    quota: str | None = None
    meaning: str = ""
    unit: str = ""


@dataclass(frozen=True)
class Limit:
    """The factors that can limit a population. The one with the least value does."""

    pool: str
    factors: Mapping[str, sp.Expr]


@dataclass(frozen=True)
class Constraint:
    """Parameters must keep ``lesser`` below ``greater``, or at most equal to it if ``closed``."""

    lesser: sp.Expr
    greater: sp.Expr
    reason: str
    closed: bool = False


@dataclass(frozen=True)
class Response:
    """A saturating response: the parameter named ``rate``, times food, over ``saturation``."""

    rate: str
    saturation: sp.Expr


@dataclass(frozen=True)
class Delay:
    """A transition ``flow`` at the rate ``Maturing(development) * source``.

    The ``births`` into the source, and its ``losses``, are the same for juveniles of any age. A
    model has at most one delay, and then no quotas.
    """

    flow: Flow
    source: str
    target: str
    development: sp.Expr
    births: tuple[Flow, ...]
    losses: tuple[Flow, ...]

    @property
    def recruitment(self) -> sp.Expr:
        return sp.Add(*(flow.changes[self.source] * flow.rate for flow in self.births))

    @property
    def hazard(self) -> sp.Expr:
        """The per-capita rate of the losses."""
        juveniles = sp.Symbol(self.source)
        return sp.Add(*(-f.changes[self.source] * f.rate / juveniles for f in self.losses))


@dataclass(frozen=True, eq=False, repr=False)
class Model(Displayed):
    """Pools and the flows between them, from which every engine is derived.

    Get one from ``models``, ``define_model`` or ``load_model``. It displays its equations.
    Formulas are SymPy expressions in the pools, the parameters and the time ``t``.

    Attributes
    ----------
    id, title, citation, notes
        Its name, what it is, its source, and remarks on it.
    parameters
        The constants, each with its default, unit and range. ``defaults`` maps names to values.
    pools
        The populations and nutrients, as amounts per litre.
    flows
        The fluxes, per litre and day, and what a unit of each does to the pools.
    states
        The variables of the published equations, with their default starts. ``equations`` maps
        each name to its rate of change, per day.
    balances
        The elements, and how much of each a unit of every pool holds.
    limits
        The factors that can limit each population, by Liebig's law of the minimum.
    discrete
        Whether it is a map: each day multiplies a population by the exponential of its per-capita
        rate.
    breaks
        The days at which a rate jumps or bends in time.
    forcing_period
        The period, in days, of rates that repeat.
    time_unit
        What messages call the unit of time.
    constraints
        Inequalities that the parameters must keep.
    responses
        The saturating responses, which ``options.responses = "linear"`` replaces.
    observables
        Further quantities to report, by name.
    events
        What happens at set times, apart from the flows.
    triggered
        The SBML events whose times depend on the state. Only the ODE honours them.
    origin
        The text that a user's model was read from, and its kind: "toml" or "sbml".
    events_chosen
        Whether flows were made from equations or net rates, and not given one by one.
    warnings
        What is doubtful in the random events of a user's model. A run repeats them.
    needs_check
        Whether its flows fail to be random events at some parameters, so that a run must try them.
    signed
        The states that the ODE can take below 0.
    never_empty
        The pools that stand for signed states while the ODE is solved, with their scales.
    followed
        The states on whose starts its SBML initial assignments or schedules depend.
    default_pool
        The pool whose loss counts, if the roles do not tell it.

    Examples
    --------
    >>> model = sr.models("lotka_volterra")
    >>> model.equations["y"], model.defaults["d"]
    (c*x*y - d*y, 0.25)
    """

    id: str
    title: str
    citation: str
    parameters: tuple[Parameter, ...]
    pools: tuple[Pool, ...]
    flows: tuple[Flow, ...]
    states: tuple[State, ...]
    balances: tuple[Balance, ...] = ()
    limits: tuple[Limit, ...] = ()
    discrete: bool = False
    breaks: tuple[float, ...] = ()
    forcing_period: sp.Expr | None = None
    time_unit: str = "day"
    notes: str = ""
    constraints: tuple[Constraint, ...] = ()
    responses: tuple[Response, ...] = ()
    observables: Mapping[str, sp.Expr] = field(default_factory=dict)
    origin: tuple[str, str] | None = None
    events_chosen: bool = False
    warnings: tuple[str, ...] = ()
    needs_check: bool = False
    signed: frozenset[str] = frozenset()
    never_empty: Mapping[str, float] = field(default_factory=dict)
    followed: frozenset[str] = frozenset()
    default_pool: str | None = None
    events: tuple[ScheduledEvent, ...] = ()
    triggered: tuple[TriggeredEvent, ...] = ()

    def _blocks(self, markup: Markup) -> list[str]:
        return describe_model(self, markup)

    def pool(self, name: str) -> Pool:
        return next(pool for pool in self.pools if pool.name == name)

    def parameter(self, name: str) -> Parameter:
        return next(parameter for parameter in self.parameters if parameter.name == name)

    def describe(self, state: str) -> tuple[str, str]:
        """The meaning and the unit of a state."""
        found = next(s for s in self.states if s.name == state)
        source = found if found.quota else self.pool(state)
        return source.meaning, source.unit

    @property
    def time(self) -> TimeDomain:
        return DISCRETE if self.discrete else CONTINUOUS

    @property
    def defaults(self) -> dict[str, float]:
        return {parameter.name: parameter.default for parameter in self.parameters}

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(state.name for state in self.states)

    @property
    def living(self) -> tuple[Pool, ...]:
        return tuple(pool for pool in self.pools if pool.living)

    @property
    def grazer(self) -> str:
        """The first grazer, or else the last living pool."""
        last = self.default_pool or self.living[-1].name
        return next((pool.name for pool in self.pools if pool.role == "grazer"), last)

    @property
    def stages(self) -> tuple[str, ...]:
        """The pools whose loss counts by default: ``grazer``, with the stages that refill it."""
        found = {self.grazer}
        if self.grazer not in self.absorbing:
            grazers = {pool.name for pool in self.pools if pool.role == "grazer"}
            links = [grazers & set(f.changes) for f in self.flows if f.kind == "transition"]
            for _ in links:
                found = found.union(*(link for link in links if link & found))
        return tuple(pool.name for pool in self.pools if pool.name in found)

    @property
    def shares(self) -> list[sp.Expr | float]:
        """How much of one pool a unit of another holds or yields."""
        yields = [share for flow in self.ode_flows for share in flow.changes.values()]
        return yields + [share for balance in self.balances for share in balance.content.values()]

    @property
    def bookkeeping(self) -> list[sp.Expr | float]:
        """The shares and totals on which the mass balances rest."""
        totals = [item.total for item in self.balances if item.total is not None]
        starts = [state.start for state in self.states if state.name in self.changing_totals]
        return self.shares + totals + starts

    @cached_property
    def changing_totals(self) -> tuple[str, ...]:
        """The pools that stand for a closed total, so that it can change."""
        totals = {str(balance.total) for balance in self.balances if balance.remainder}
        return tuple(pool.name for pool in self.pools if pool.name in totals)

    @cached_property
    def between_events(self) -> Model:
        """The model without its events, which is what the engines compile."""
        return replace(self, events=()) if self.events else self

    @cached_property
    def delay(self) -> Delay | None:
        """The maturation delay, if a flow has one."""
        flow = next((flow for flow in self.flows if flow.rate.has(Maturing)), None)
        if flow is None:
            return None
        (maturing,) = flow.rate.atoms(Maturing)
        source, target = sorted(
            (p.name for p in self.living if p.name in flow.changes), key=flow.changes.__getitem__
        )
        others = [other for other in self.flows if source in other.changes and other is not flow]
        births = tuple(other for other in others if other.kind == "birth")
        losses = tuple(other for other in others if other.kind != "birth")
        return Delay(flow, source, target, maturing.args[0], births, losses)

    @cached_property
    def autonomous(self) -> bool:
        moving = [*(flow.rate for flow in self.flows), *self.remainders.values()]
        return not (self.events or any(expression.has(TIME) for expression in moving))

    @cached_property
    def remainders(self) -> dict[str, sp.Expr]:
        """Each remainder pool, in terms of the other pools."""
        found = {}
        for balance in self.balances:
            if balance.remainder is not None:
                held = sum(
                    share * sp.Symbol(name)
                    for name, share in balance.content.items()
                    if name != balance.remainder
                )
                found[balance.remainder] = (sp.S(balance.total) - held) / sp.S(
                    balance.content[balance.remainder]
                )
        return found

    @cached_property
    def pools_from_states(self) -> dict[str, sp.Expr]:
        """Every pool, in terms of the states and parameters."""
        found = {}
        for state in self.states:
            symbol = sp.Symbol(state.name)
            if state.quota:
                found[state.quota] = symbol * sp.Symbol(self.pool(state.quota).carrier)
            else:
                found[state.name] = symbol
        known = {sp.Symbol(name): value for name, value in found.items()}
        return found | {name: rest.xreplace(known) for name, rest in self.remainders.items()}

    @cached_property
    def remainder_shares(self) -> dict[str, sp.Expr]:
        """The share of its total that each remainder pool holds, in terms of the states."""
        return {
            name: self.pools_from_states[name] * balance.content[name] / balance.total
            for balance in self.balances
            if (name := balance.remainder) is not None
        }

    def in_states(self, expression: sp.Expr) -> sp.Expr:
        """An expression in pools, written in the states instead."""
        return expression.xreplace({sp.Symbol(n): e for n, e in self.pools_from_states.items()})

    def taken(self, flow: Flow) -> list[Flow]:
        """The flows of the stored nutrients that leave with the individuals of a flow."""
        found = []
        for store, gains in flow.takes.items():
            carrier = str(self.pool(store).carrier)
            quota = -flow.changes[carrier] * sp.Symbol(store) / sp.Symbol(carrier)
            rate = sp.Add(*(quota * part for part in sp.Add.make_args(flow.rate)))
            found.append(Flow(f"{flow.name}: {store}", rate, {store: -1, **gains}, kind="other"))
        return found

    @cached_property
    def ode_flows(self) -> tuple[Flow, ...]:
        flows: list[Flow] = []
        for flow in self.flows:
            if flows and (net := _net_flow(flows[-1], flow)):
                flows[-1] = net
            else:
                flows += [flow, *self.taken(flow)]
        return tuple(flows)

    def terms(self, pool: str) -> list[sp.Expr]:
        """What each flow adds to the rate of change of a pool."""
        return [
            sp.Add(*(flow.changes[pool] * part for part in sp.Add.make_args(flow.rate)))
            for flow in self.ode_flows
            if pool in flow.changes
        ]

    @cached_property
    def equations(self) -> dict[str, sp.Expr]:
        """The right-hand side of the ODE for each state, in terms of the states."""
        found = {}
        for state in self.states:
            if not state.quota:
                found[state.name] = self.in_states(sp.Add(*self.terms(state.name)))
                continue
            carrier = self.pool(state.quota).carrier
            assert carrier is not None
            growth = sp.Add.make_args(sp.Add(*self.terms(carrier)))
            dilution = [-sp.Symbol(state.name) * term for term in growth]
            net = self.in_states(sp.Add(*self.terms(state.quota), *dilution))
            found[state.name] = sp.Add(*(t / sp.Symbol(carrier) for t in sp.Add.make_args(net)))
        return found

    def per_capita(self, state: str) -> sp.Expr:
        """A state's equation divided by the state, term by term so that it cancels."""
        return sp.Add(*(t / sp.Symbol(state) for t in sp.Add.make_args(self.equations[state])))

    @cached_property
    def absorbing(self) -> frozenset[str]:
        """The living pools that nothing refills once they are empty."""
        return frozenset(pool.name for pool in self.living if self.stays_empty([pool.name]))

    def stays_empty(self, pools: Collection[str]) -> bool:
        """Whether nothing refills these living pools once they are all empty."""
        if refilled(self.events) & set(pools):
            return False
        return not any(self._refills(flow, pool, pools) for flow in self.flows for pool in pools)

    def _refills(self, flow: Flow, pool: str, empty: Collection[str]) -> bool:
        """Whether a flow adds to a pool at a rate that need not be zero without the ``empty`` ones.

        The change of a living pool has one sign at all parameter values, so the defaults tell it.
        """
        change, zeros = sp.S(flow.changes.get(pool, 0)), {sp.Symbol(n): sp.S.Zero for n in empty}
        defaults = {s: sp.Float(self.parameter(s.name).default) for s in change.free_symbols}
        # y * (b + m / y) is an inflow, although it has the factor y.
        divided = flow.rate.has(*(1 / symbol for symbol in zeros))
        rate = sp.expand_mul(flow.rate, deep=False) if divided else flow.rate
        if change.xreplace(defaults) <= 0 or zeros.keys() & sp.Mul.make_args(rate):
            return False
        return bool(rate.xreplace(zeros) != 0)
