"""Turns the tables of a model file into a model, and says where they are wrong."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any, get_args

import sympy as sp

from stoichrisk.errors import InputError
from stoichrisk.model.channels import joined, split_flow
from stoichrisk.model.formats import algebra
from stoichrisk.model.formats.checks import check_flows
from stoichrisk.model.formats.rates import CONSTANTS, RESERVED_FUNCTIONS, parse_formula
from stoichrisk.model.formats.stores import with_stores
from stoichrisk.model.formats.tables import Names, Table, one_of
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
    Role,
    State,
)
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.values import (
    check_parameter,
    initial_state,
    parameter_values,
    value_of,
)

MASSES = {"producer": 2e-8, "grazer": 0.01, "predator": 0.01, "species": 1.0}
RESERVED = frozenset({TIME.name, "volume", *CONSTANTS, *RESERVED_FUNCTIONS})

_TEXTS = ("name", "title", "citation", "notes", "time_unit")
_TABLES = ("parameters", "pools", "terms", "balances", "limits", "responses", "observables")
_KEYS = (*_TEXTS, *_TABLES, "flows", "constraints", "discrete", "forcing_period")
_FLOW_KEYS = ("name", "rate", "changes", "kind", "reaction", "reversible")
_POOL_KEYS = ("role", "start", "meaning", "unit", "mass", "carrier", "release", "floor", "quota")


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
    top = Table(content, "", _KEYS)
    given, entries = top.get("parameters", dict, {}), top.get("flows", list)
    algebra.check_count("parameters", len(given), algebra.MOST_PARAMETERS)
    algebra.check_count("pools", len(top.get("pools", dict)), algebra.MOST_POOLS)
    algebra.check_count("flows", len(entries), algebra.MOST_FLOWS)
    constants: Names = {}
    for name in given:
        _declare(constants, name, "parameters")
    parameters = tuple(_parameter(name, value) for name, value in given.items())
    names = {**constants, TIME.name: TIME}
    tables = {}
    for name, table in top.get("pools", dict).items():
        _declare(names, name, "pools")
        tables[name] = Table(table, f"pools.{name}", _POOL_KEYS)
    pools = {name: _pool(name, table) for name, table in tables.items()}
    for name, table in tables.items():
        pools[name] = _attached(pools, name, table, names)
    if not any(pool.living for pool in pools.values()):
        raise InputError(f"pools: one must be living, with a role of {', '.join(MASSES)}.")
    for name, text in top.get("terms", dict, {}).items():
        _declare(names, name, "terms", parse_formula(text, names, f"terms.{name}"))
    observables = {}
    for name, text in top.get("observables", dict, {}).items():
        observables[name] = parse_formula(text, names, f"observables.{name}")
        _declare(names, name, "observables", observables[name])
    balances = tuple(_balances(top, pools, constants))
    flows, reversible = _flows(entries, pools, parameters, names)
    name = top.get("name", str, "own_model")
    _declare({}, name.replace("-", "_"), "name")
    model = Model(
        id=name,
        title=top.get("title", str, name),
        citation=top.get("citation", str, ""),
        parameters=parameters,
        pools=tuple(pools.values()),
        flows=flows,
        states=tuple(_states(pools, tables, balances, parameters)),
        balances=balances,
        limits=tuple(_limits(top, pools, names)),
        discrete=top.get("discrete", bool, False),
        forcing_period=top.formula("forcing_period", constants)
        if "forcing_period" in top
        else None,
        time_unit=top.get("time_unit", str, "day"),
        notes=top.get("notes", str, ""),
        constraints=tuple(
            _constraint(text, constants) for text in top.get("constraints", list, [])
        ),
        responses=tuple(_responses(top, flows, constants, names)),
        observables=observables,
    )
    if model.discrete and len(model.states) > len(model.living):
        raise InputError("discrete: in a map, each nutrient pool must be a balance's remainder.")
    check_flows(model, initial_state(model, parameter_values(model)), reversible)
    parts = ([f] if f.kind == "transition" else split_flow(model, f) for f in joined(model))
    return with_stores(replace(model, flows=tuple(chain.from_iterable(parts))))


def _parameter(name: str, given: object) -> Parameter:
    keys = ("value", "unit", "meaning", "above", "at_least", "at_most")
    table = Table(
        given if isinstance(given, dict) else {"value": given}, f"parameters.{name}", keys
    )
    value = table.number("value")
    if "above" in table and "at_least" in table:
        raise InputError(f"{table.place}: give either above or at_least.")
    bound = next((key for key in ("above", "at_least") if key in table), None)
    parameter = Parameter(
        name,
        value,
        table.get("unit", str, ""),
        table.get("meaning", str, name),
        low=table.number(bound) if bound else 0.0 if value >= 0 else -math.inf,
        high=table.number("at_most") if "at_most" in table else math.inf,
        closed=bound != "above",
    )
    check_parameter(parameter, value, table.place)
    return parameter


def _pool(name: str, table: Table) -> Pool:
    role: Any = one_of(table.at("role"), table.get("role", str).lower(), get_args(Role))
    misplaced = ("carrier", "release", "floor", "quota") if role in MASSES else ("mass",)
    for key in misplaced:
        if key in table:
            raise InputError(f"{table.at(key)} does not apply to a pool with the role {role}.")
    mass = table.number("mass", MASSES.get(role, 0.0))
    if mass < 0:
        raise InputError(f"{table.at('mass')} = {mass:g} is not allowed: it must be 0 or more.")
    return Pool(name, table.get("meaning", str, name), table.get("unit", str, ""), role, mass)


def _attached(pools: Mapping[str, Pool], name: str, table: Table, names: Names) -> Pool:
    """A nutrient pool with its ties to other pools. Its quota, if it has one, becomes a name."""
    pool = pools[name]
    if "floor" in table:
        pool = replace(pool, floor=table.formula("floor", names))
    if not any(key in table for key in ("carrier", "release", "quota")):
        return pool
    living = [other.name for other in pools.values() if other.living]
    pool = replace(pool, carrier=one_of(table.at("carrier"), table.get("carrier", str), living))
    if "release" in table:
        others = [other for other in pools if other not in (name, *living)]
        pool = replace(pool, release=one_of(table.at("release"), table.get("release", str), others))
    if "quota" in table:
        quota = sp.Symbol(name) / sp.Symbol(pool.carrier)
        _declare(names, table.get("quota", str), table.at("quota"), quota)
    return pool


def _states(
    pools: Mapping[str, Pool],
    tables: Mapping[str, Table],
    balances: tuple[Balance, ...],
    parameters: tuple[Parameter, ...],
) -> Iterator[State]:
    values = {parameter.name: parameter.default for parameter in parameters}
    known = {name: sp.Symbol(name) for name in values}
    remainders = {balance.remainder for balance in balances}
    for name, table in tables.items():
        pool = pools[name]
        if name in remainders:
            if "start" in table or "quota" in table:
                raise InputError(f"{table.place} is a remainder, so it takes no start or quota.")
            continue
        if pool.carrier and not pool.release and any(name in b.content for b in balances):
            raise InputError(
                f"{table.at('release')} is missing: name the pool that gets what is left "
                f"when {pool.carrier} dies out."
            )
        state = State(name, table.formula("start", known))
        value = value_of(state.start, values)
        if not value >= 0:
            raise InputError(f"{table.at('start')} is {value:g}, but it must be 0 or more.")
        if "quota" in table:
            meaning = f"{pool.meaning} per unit of {pool.carrier}"
            state = State(table.get("quota"), state.start, name, meaning)
        known[state.name], values[state.name] = sp.Symbol(state.name), value
        yield state


def _balances(top: Table, pools: Mapping[str, Pool], constants: Names) -> Iterator[Balance]:
    free = [pool.name for pool in pools.values() if not pool.living]
    for element, given in top.get("balances", dict, {}).items():
        table = Table(given, f"balances.{element}", ("content", "total", "remainder"))
        content = table.formulas("content", pools, constants)
        nutrients = [name for name in content if not pools[name].living]
        for name in nutrients:
            if content[name] != 1 or name not in free:
                raise InputError(
                    f"{table.at('content')}.{name}: a nutrient pool is an amount of one element, "
                    "so its content is 1, in one balance only."
                )
            free.remove(name)
        if "total" not in table and "remainder" not in table:
            yield Balance(element, content)
            continue
        rest = one_of(
            f"{table.at('remainder')} (a nutrient)", table.get("remainder", str), nutrients
        )
        yield Balance(element, content, table.formula("total", constants), rest)


def _flows(
    entries: list[object],
    pools: Mapping[str, Pool],
    parameters: tuple[Parameter, ...],
    names: Names,
) -> tuple[tuple[Flow, ...], set[str]]:
    """The flows, and the names of those that may run in either direction."""
    flows: dict[str, Flow] = {}
    reversible, defaults = set(), {p.name: p.default for p in parameters}
    constants = {name: names[name] for name in defaults}
    for i, entry in enumerate(entries, 1):
        table = Table(entry, f"flow {i}", _FLOW_KEYS)
        name = table.get("name", str, f"flow {i}")
        if name in flows:
            raise InputError(f"flow {i}: the name {name!r} is in use.")
        table.place = f"flows[{name!r}]"
        given = table.formulas("changes", pools, constants)
        changes = {pool: change for pool, change in given.items() if change != 0}
        living = [change for pool, change in changes.items() if pools[pool].living]
        if not changes:
            raise InputError(f"{table.at('changes')} changes no pool.")
        reaction = table.get("reaction", bool, False)
        if reaction and not (living and all(change.is_Integer for change in living)):
            raise InputError(f"{table.place}: a reaction changes living pools by whole numbers.")
        if table.get("reversible", bool, False):
            if living:
                raise InputError(
                    f"{table.place} changes a living pool, so it cannot be reversible. "
                    "Give each direction a flow."
                )
            reversible.add(name)
        flow = Flow(name, table.formula("rate", names), changes, reaction)
        flows[name] = replace(flow, kind=_kind(table, flow, pools, defaults))
    if not flows:
        raise InputError("flows: a model needs at least one.")
    return tuple(flows.values()), reversible


def _kind(
    table: Table, flow: Flow, pools: Mapping[str, Pool], defaults: Mapping[str, float]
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
    if "kind" in table:
        kind: Any = one_of(table.at("kind"), table.get("kind", str).lower(), needs)
        fits, need = needs[kind]
        if not fits:
            raise InputError(f"{table.at('kind')} = {kind!r} is allowed only if the flow {need}.")
        return kind
    alike = set(living.values()) == {-1, 1} and len({pools[name].role for name in living}) == 1
    if needs["transition"][0] and (alike or flow.name.endswith(("maturation", "transition"))):
        return "transition"
    if flow.kind in METABOLIC and not all(gains):
        return flow.kind
    return "birth" if any(gains) else "other"


def _limits(top: Table, pools: Mapping[str, Pool], names: Names) -> Iterator[Limit]:
    for pool, factors in top.get("limits", dict, {}).items():
        one_of("limits", pool, [name for name in pools if pools[name].living])
        if not isinstance(factors, dict) or not factors:
            raise InputError(f"limits.{pool} must be a table with a formula for each factor.")
        yield Limit(
            pool,
            {
                key: parse_formula(text, names, f"limits.{pool}.{key}")
                for key, text in factors.items()
            },
        )


def _constraint(text: object, constants: Names) -> Constraint:
    parts = re.split(r"([<>]=?)", text) if isinstance(text, str) else []
    if len(parts) != 3:
        raise InputError(f"constraints: {text!r:.80} must be one comparison, like 'q < Q_max'.")
    left, right = (parse_formula(side, constants, "constraints") for side in parts[::2])
    lesser, greater = (left, right) if "<" in parts[1] else (right, left)
    return Constraint(lesser, greater, "the model has a constraint", closed="=" in parts[1])


def _responses(
    top: Table, flows: tuple[Flow, ...], constants: Names, names: Names
) -> Iterator[Response]:
    if "responses" not in top:
        return
    for rate, saturation in top.formulas("responses", constants, names).items():
        users = [flow.rate for flow in flows if flow.rate.has(1 / saturation)]
        feeds = saturation.free_symbols - {TIME, *constants.values()}
        if not (feeds and users and all(user.has(constants[rate]) for user in users)):
            raise InputError(
                f"responses.{rate}: no rate has the form {rate} * food / ({saturation})."
            )
        yield Response(rate, saturation)
