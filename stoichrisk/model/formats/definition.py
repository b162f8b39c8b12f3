"""Turns the tables of a model file into a model, and says where they are wrong."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import sympy as sp

from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.channels import joined, split_flow
from stoichrisk.model.formats import algebra
from stoichrisk.model.formats.equations import flows_of, of_quota
from stoichrisk.model.formats.event_warnings import event_warnings
from stoichrisk.model.formats.flow_checks import check_balances, check_flows, fault
from stoichrisk.model.formats.formulas import CONSTANTS, RESERVED_FUNCTIONS, parse_formula
from stoichrisk.model.formats.net_rates import Expander
from stoichrisk.model.formats.schema import (
    BalanceTable,
    FlowTable,
    ModelFile,
    ParameterTable,
    PoolTable,
)
from stoichrisk.model.formats.stores import with_stores
from stoichrisk.model.model import (
    METABOLIC,
    Balance,
    Constraint,
    Flow,
    Kind,
    Limit,
    Model,
    Parameter,
    Pool,
    Response,
    State,
)
from stoichrisk.model.signs import signed_states
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.validation import validated
from stoichrisk.model.values import check_parameter, initial_state, parameter_values, value_of
from stoichrisk.units import counts_individuals, time_unit_name

MASSES = {"producer": 2e-8, "grazer": 0.01, "predator": 0.01, "species": 1.0}
RESERVED = frozenset({TIME.name, "volume", *CONSTANTS, *RESERVED_FUNCTIONS})

Names = dict[str, sp.Expr]


def _one_of(place: str, name: str | None, allowed: Collection[str]) -> str:
    if _required(place, name) not in allowed:
        raise unknown_name(place, name, allowed)
    return str(name)


def _required(place: str, value: Any) -> Any:
    """A key that its table needs because of another."""
    if value is None:
        raise InputError(f"{place} is missing, and must be given.")
    return value


def _formulas(place: str, table: Mapping[str, Any], keys: Collection[str], names: Names) -> Names:
    return {
        _one_of(place, key, keys): parse_formula(text, names, f"{place}.{key}")
        for key, text in table.items()
    }


def _declare(names: Names, name: str, place: str, value: sp.Expr | None = None) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise InputError(
            f"{place}: {name!r:.80} cannot be a name. Use up to 40 of the letters A to Z, digits "
            "and underscores, with a letter first."
        )
    if name in RESERVED or name in names:
        raise InputError(
            f"{place}: the name {name!r} is {'reserved' if name in RESERVED else 'in use'}."
        )
    names[name] = sp.Symbol(name) if value is None else value


def model_from(content: dict[str, Any]) -> Model:
    file = ModelFile.checked(content)
    for what in ("parameters", "pools", "flows"):
        algebra.check_count(what, len(getattr(file, what)))
    _declare({}, file.name.replace("-", "_"), "name")
    _check_form(file)
    constants: Names = {}
    for name in file.parameters:
        _declare(constants, name, "parameters")
    parameters = tuple(_parameter(name, table) for name, table in file.parameters.items())
    defaults = {parameter.name: parameter.default for parameter in parameters}
    names = {**constants, TIME.name: TIME}
    for name in file.pools:
        _declare(names, name, "pools")
    living = [name for name, table in file.pools.items() if table.role in MASSES]
    if not living:
        raise InputError(f"pools: one must be living, with a role of {', '.join(MASSES)}.")
    pools = {name: _pool(name, file.pools, living, names) for name in file.pools}
    for place, formulas in (("terms", file.terms), ("observables", file.observables)):
        for name, text in formulas.items():
            _declare(names, name, place, parse_formula(text, names, f"{place}.{name}", apart=True))
    balances = tuple(_balances(file.balances, pools, constants))
    flows, stated = _flows(file.flows, pools, defaults, names)
    states = tuple(_states(pools, file.pools, balances, defaults, signed=bool(file.equations)))
    period = file.forcing_period
    model = Model(
        id=file.name,
        title=file.name if file.title is None else file.title,
        citation=file.citation,
        parameters=parameters,
        pools=tuple(pools.values()),
        flows=flows,
        states=states,
        balances=balances,
        limits=tuple(
            Limit(_one_of("limits", pool, living), _formulas(f"limits.{pool}", given, given, names))
            for pool, given in file.limits.items()
        ),
        discrete=file.discrete,
        forcing_period=None
        if period is None
        else parse_formula(period, constants, "forcing_period"),
        time_unit=time_unit_name(file.time_unit),
        notes=file.notes,
        constraints=tuple(_constraint(text, constants) for text in file.constraints),
        observables={name: algebra.plain(names[name]) for name in file.observables},
        signed=frozenset(file.pools if file.equations else ()),
    )
    if model.discrete and len(model.states) > len(model.living):
        raise InputError("discrete: in a map, each nutrient pool must be a balance's remainder.")
    start = initial_state(model, parameter_values(model))
    model = _with_events(model, _equations(file.equations, model, names), start, stated)
    responses = tuple(_responses(file.responses, model.flows, constants, names))
    parts = ([f] if f.kind == "transition" else split_flow(model, f) for f in joined(model))
    model = with_stores(replace(model, flows=tuple(chain.from_iterable(parts))))
    signed = signed_states(model, defaults, start, varied=True)
    if negative := [name for name, value in start.items() if value < 0 and name not in signed]:
        raise InputError(f"pools: {negative[0]} is an amount, so it must start at 0 or more.")
    return replace(model, responses=responses, signed=signed)


def _check_form(file: ModelFile) -> None:
    if bool(file.equations) == bool(file.flows):
        raise InputError(
            "the model has both [equations] and [[flows]]: give one or the other."
            if file.flows
            else "the model needs [equations], or at least one flow in [[flows]]."
        )
    if file.equations and file.discrete:
        raise InputError(
            "discrete = true is not allowed with [equations], which are rates of change. Write the "
            "map x -> x*exp(g) as a flow at the rate x*g."
        )
    for name, table in file.pools.items():
        if file.flows and "role" not in table.model_fields_set:
            raise InputError(f"pools.{name}.role is missing, and must be given.")


def _equations(table: Mapping[str, Any], model: Model, names: Names) -> Names:
    """The rate of change of each state. A key is its name, as in x, dx/dt or x'."""
    found: Names = {}
    pools = {state.name: state.quota or state.name for state in model.states}
    for key, text in table.items():
        printed = re.fullmatch(r"d\s*(\w+)\s*/\s*dt|(\w+)\s*'", key.strip())
        name = printed[1] or printed[2] if printed else key
        if name in model.remainders:
            raise InputError(f"equations.{key}: {name} is a remainder, so it takes no equation.")
        if (
            _one_of(
                "equations (the states of [pools])", name, [*pools, *{*pools.values()} - {*pools}]
            )
            in found
        ):
            raise InputError(f"equations.{key}: {name} has two equations.")
        found[name] = parse_formula(text, names, f"equations.{key}", apart=True)
    for state, pool in pools.items() if table else ():
        if len(found.keys() & {state, pool}) != 1:
            raise InputError(
                f"equations: give one for either {state} or {pool}."
                if state != pool
                else f"equations.{state} is missing. If {state} stays constant, give it 0."
            )
    return found


def _with_events(
    model: Model, equations: Names, start: Mapping[str, float], stated: Collection[str]
) -> Model:
    """The model with flows that each run one way, and with what a run must know about them."""
    expander = Expander(model, start)
    if equations:
        quotas = {s.name: s.quota for s in model.states if s.quota and s.name in equations}
        rates = {quotas.get(name, name): rate for name, rate in equations.items()}
        rates |= {store: of_quota(model, store, rates, expander) for store in quotas.values()}
        model = replace(model, flows=tuple(flows_of(rates, expander)), events_chosen=True)
        if not model.flows:
            raise InputError("equations: every one is 0, so nothing changes.")
    else:
        check_balances(model, start)
        parts = [expander.split(flow) for flow in model.flows]
        warnings = tuple(event_warnings(model, parts, stated))
        flows = tuple(chain.from_iterable(parts))
        chosen = [flow.changes for flow in flows] != [flow.changes for flow in model.flows]
        model = replace(model, flows=flows, events_chosen=chosen, warnings=warnings)
    algebra.check_count("flows", len(model.flows))
    unfit = fault(check_flows, model, model.defaults, start, written=not equations, varied=True)
    return replace(model, needs_check=bool(unfit))


def _parameter(name: str, table: ParameterTable) -> Parameter:
    bounds = [bound for bound in (table.above, table.at_least) if bound is not None]
    if len(bounds) > 1:
        raise InputError(f"parameters.{name}: give either above or at_least.")
    low = bounds[0] if bounds else 0.0 if table.value >= 0 else -math.inf
    high = math.inf if table.at_most is None else table.at_most
    meaning = name if table.meaning is None else table.meaning
    parameter = Parameter(name, table.value, table.unit, meaning, low, high, table.above is None)
    check_parameter(parameter, table.value, f"parameters.{name}")
    return parameter


def _pool(name: str, tables: Mapping[str, PoolTable], living: list[str], names: Names) -> Pool:
    """A pool with its ties to other pools. Its quota, if it has one, becomes a name."""
    table, place = tables[name], f"pools.{name}"
    for key in ("carrier", "release", "floor", "quota") if name in living else ("mass",):
        if key in table.model_fields_set:
            raise InputError(f"{place}.{key} does not apply to a pool with the role {table.role}.")
    floor = parse_formula(table.floor, names, f"{place}.floor")
    if table.model_fields_set & {"carrier", "release", "quota"}:
        _one_of(f"{place}.carrier", table.carrier, living)
    if table.release is not None:
        _one_of(f"{place}.release", table.release, [n for n in tables if n not in (name, *living)])
    if table.quota is not None:
        _declare(names, table.quota, f"{place}.quota", sp.Symbol(name) / sp.Symbol(table.carrier))
    meaning = name if table.meaning is None else table.meaning
    usual = (
        1.0 if name in living and counts_individuals(table.unit) else MASSES.get(table.role, 0.0)
    )
    mass = usual if table.mass is None else table.mass
    return Pool(name, meaning, table.unit, table.role, mass, table.carrier, table.release, floor)


def _states(
    pools: Mapping[str, Pool],
    tables: Mapping[str, PoolTable],
    balances: tuple[Balance, ...],
    defaults: Mapping[str, float],
    *,
    signed: bool,
) -> Iterator[State]:
    values, remainders = dict(defaults), {balance.remainder for balance in balances}
    known = {name: sp.Symbol(name) for name in values}
    for name, table in tables.items():
        pool, place = pools[name], f"pools.{name}.start"
        if name in remainders:
            if table.model_fields_set & {"start", "quota"}:
                raise InputError(f"pools.{name} is a remainder, so it takes no start or quota.")
            continue
        if pool.carrier and not pool.release and any(name in b.content for b in balances):
            raise InputError(
                f"pools.{name}.release is missing: name the pool that gets what is left "
                f"when {pool.carrier} dies out."
            )
        state = State(name, parse_formula(_required(place, table.start), known, place))
        if math.isnan(value := value_of(state.start, values)) or (value < 0 and not signed):
            raise InputError(f"{place} is {value:g}, but it must be 0 or more.")
        if table.quota:
            meaning = f"{pool.meaning} per unit of {pool.carrier}"
            state = State(table.quota, state.start, name, meaning)
        known[state.name], values[state.name] = sp.Symbol(state.name), value
        yield state


def _balances(
    tables: Mapping[str, BalanceTable], pools: Mapping[str, Pool], constants: Names
) -> Iterator[Balance]:
    free = [pool.name for pool in pools.values() if not pool.living]
    for element, table in tables.items():
        place = f"balances.{element}"
        content = _formulas(f"{place}.content", table.content, pools, constants)
        nutrients = [name for name in content if not pools[name].living]
        for name in nutrients:
            if content[name] != 1 or name not in free:
                raise InputError(
                    f"{place}.content.{name}: a nutrient pool is an amount of one element, "
                    "so its content is 1, in one balance only."
                )
            free.remove(name)
        total = None
        if table.model_fields_set & {"total", "remainder"}:
            _one_of(f"{place}.remainder (a nutrient)", table.remainder, nutrients)
            place += ".total"
            total = parse_formula(_required(place, table.total), constants, place)
        yield Balance(element, content, total, table.remainder)


def _flows(
    entries: list[Any], pools: Mapping[str, Pool], defaults: Mapping[str, float], names: Names
) -> tuple[tuple[Flow, ...], set[str]]:
    """The flows, and the names of those whose kind, or whose sign, is stated."""
    flows: dict[str, Flow] = {}
    stated, constants = set(), {name: names[name] for name in defaults}
    for i, entry in enumerate(entries, 1):
        named = isinstance(entry, dict) and entry.get("name")
        table = validated(FlowTable, entry, f"flows[{named!r:.80}]" if named else f"flow {i}")
        name = f"flow {i}" if table.name is None else table.name
        if name in flows:
            raise InputError(f"flow {i}: the name {name!r} is in use.")
        place = f"flows[{name!r}]"
        given = _formulas(f"{place}.changes", table.changes, pools, constants)
        changes = {pool: change for pool, change in given.items() if change != 0}
        living = [change for pool, change in changes.items() if pools[pool].living]
        if not changes:
            raise InputError(f"{place}.changes changes no pool.")
        if table.reaction and not (living and all(change.is_Integer for change in living)):
            raise InputError(f"{place}: a reaction changes living pools by whole numbers.")
        if table.reversible or table.kind == "other" or "reaction" in table.model_fields_set:
            stated.add(name)
        rate = parse_formula(table.rate, names, f"{place}.rate", apart=True)
        flow = Flow(name, rate, changes, table.reaction)
        flows[name] = replace(flow, kind=_kind(table.kind, flow, pools, defaults))
    return tuple(flows.values()), stated


def _kind(
    given: Kind | None, flow: Flow, pools: Mapping[str, Pool], defaults: Mapping[str, float]
) -> Kind:
    """The kind that is given, or else the one that the changes and the name suggest."""
    living = {name: change for name, change in flow.changes.items() if pools[name].living}
    gains = [value_of(change, defaults) > 0 for change in living.values()]
    needs = {
        "birth": (any(gains), "adds to a living pool"),
        **dict.fromkeys(METABOLIC, (not all(gains), "takes from a living pool")),
        "transition": (
            sorted(gains) == [False, True] and not flow.reaction,
            "takes from one living pool and adds to one other, and is no reaction",
        ),
        "other": (True, ""),
    }
    if given:
        fits, need = needs[given]
        if not fits:
            place = f"flows[{flow.name!r}].kind"
            raise InputError(f"{place} = {given!r} is allowed only if the flow {need}.")
        return given
    alike = set(living.values()) == {-1, 1} and len({pools[name].role for name in living}) == 1
    if needs["transition"][0] and (alike or flow.name.endswith(("maturation", "transition"))):
        return "transition"
    if flow.kind in METABOLIC and not all(gains):
        return flow.kind
    return "birth" if any(gains) else "other"


def _constraint(text: object, constants: Names) -> Constraint:
    parts = re.split(r"([<>]=?)", text) if isinstance(text, str) else []
    if len(parts) != 3:
        raise InputError(f"constraints: {text!r:.80} must be one comparison, like 'q < Q_max'.")
    left, right = (parse_formula(side, constants, "constraints") for side in parts[::2])
    lesser, greater = (left, right) if "<" in parts[1] else (right, left)
    return Constraint(lesser, greater, "the model has a constraint", closed="=" in parts[1])


def _responses(
    table: Mapping[str, Any], flows: tuple[Flow, ...], constants: Names, names: Names
) -> Iterator[Response]:
    for rate, saturation in _formulas("responses", table, constants, names).items():
        users = [flow.rate for flow in flows if flow.rate.has(1 / saturation)]
        feeds = saturation.free_symbols - {TIME, *constants.values()}
        if not (feeds and users and all(user.has(constants[rate]) for user in users)):
            raise InputError(
                f"responses.{rate}: no rate has the form {rate} * food / ({saturation})."
            )
        yield Response(rate, saturation)
