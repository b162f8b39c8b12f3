"""Checks the numbers given for a model, and fills in its defaults."""

import math
from collections.abc import Mapping
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

import numpy as np
import sympy as sp

from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.model import Constraint, Model, Parameter, State
from stoichrisk.model.symbolic import TIME

OVERDRAFT = 1e-9  # a remainder pool may be this share of its total below 0, for rounding
_SCARCE = 1e-30


@lru_cache(maxsize=4096)
def _function(expression: sp.Expr) -> tuple[list[str], object]:
    symbols = sorted(expression.free_symbols, key=str)
    return [s.name for s in symbols], sp.lambdify(symbols, expression, "math", dummify=True)


def value_of(expression: sp.Expr | float, values: Mapping[str, float]) -> float:
    """An expression at named values, and at time 0 unless ``t`` is one. NaN where undefined."""
    if not isinstance(expression, sp.Basic):
        return float(expression)
    names, function = _function(expression)
    known = {TIME.name: 0.0, **values}
    try:
        return float(function(*(float(known[name]) for name in names)))  # type: ignore[operator]
    except (ArithmeticError, ValueError, TypeError):
        return math.nan


def values_of(expression: sp.Expr, values: Mapping[str, Any]) -> Any:
    """As ``value_of``, where some of the values are arrays."""
    names, function = _function(expression)
    given = [values[name] for name in names]
    if not _is_rational(expression):
        return np.vectorize(lambda *row: value_of(expression, dict(zip(names, row, strict=True))))(
            *given
        )
    with np.errstate(all="ignore"):
        return function(*given)  # type: ignore[operator]


@lru_cache(maxsize=4096)
def _is_rational(expression: sp.Expr) -> bool:
    """Whether it needs nothing but arithmetic, which works on arrays as it does on numbers."""
    return not expression.free_symbols or expression.is_rational_function() is True


def finite_number(field: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not -1e300 < value < 1e300:  # type: ignore[operator]
        raise InputError(f"{field} = {value!r} is not allowed: it must be a finite number.")
    return float(value)


def whole_number(field: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(
            f"{field} = {value!r} is not allowed: it must be a whole number from {least:,} to "
            f"{most:,}."
        )
    return int(value)


def check_parameter(parameter: Parameter, value: object, field: str) -> float:
    number = finite_number(field, value)
    above = number >= parameter.low if parameter.closed else number > parameter.low
    if above and number <= parameter.high:
        return number
    allowed = f"{'at least' if parameter.closed else 'above'} {parameter.low:g}"
    if parameter.high < math.inf:
        allowed += f" and at most {parameter.high:g}"
    raise InputError(f"{field} = {value!r} is not allowed: {parameter.meaning} must be {allowed}.")


def parameter_values(model: Model, given: Mapping[str, object] | None = None) -> dict[str, float]:
    """Every parameter of the model, in its order: the defaults, overridden by ``given``."""
    values = model.defaults
    for name, value in (given or {}).items():
        if name not in values:
            raise unknown_name(f"parameters of {model.id}", name, values)
        values[name] = check_parameter(model.parameter(name), value, f"parameters.{name}")
    for constraint in model.constraints:
        _check_constraint(constraint, values)
    return values


def _check_constraint(constraint: Constraint, values: Mapping[str, float]) -> None:
    lesser, greater = value_of(constraint.lesser, values), value_of(constraint.greater, values)
    if lesser < greater or (constraint.closed and math.isclose(lesser, greater, rel_tol=1e-12)):
        return
    names = constraint.lesser.free_symbols | constraint.greater.free_symbols
    given = ", ".join(f"{name} = {values[name]:g}" for name in sorted(map(str, names)))
    sides = [sp.sstr(side, full_prec=False) for side in (constraint.lesser, constraint.greater)]
    raise InputError(
        f"parameters: {given or 'the forcing'} is not allowed: {constraint.reason}, so {sides[0]} "
        f"must be {'at most' if constraint.closed else 'below'} {sides[1]}."
    )


def initial_state(
    model: Model, parameters: Mapping[str, float], given: Mapping[str, object] | None = None
) -> dict[str, float]:
    """The starting value of every state, in the model's order, checked against its totals."""
    given = given or {}
    for name in given:
        if name not in model.state_names:
            raise unknown_name(f"initial state of {model.id}", name, model.state_names)
    state: dict[str, float] = {}
    for item in model.states:
        if item.name in given:
            state[item.name] = finite_number(f"initial.{item.name}", given[item.name])
            if state[item.name] < 0 and item.name not in model.signed:
                raise InputError(
                    f"initial.{item.name} = {given[item.name]!r} is not allowed: "
                    "it must be 0 or more."
                )
        else:
            state[item.name] = _default_start(model, item, parameters, state)
    _check_totals(model, parameters, state)
    return state


def _default_start(
    model: Model, item: State, parameters: Mapping[str, float], earlier: Mapping[str, float]
) -> float:
    """An absent population holds no nutrient, and has the quota of a very scarce one.

    A nutrient whose default is what the populations leave starts at 0 if they leave nothing.
    """
    carrier = None if item.quota else model.pool(item.name).carrier
    if carrier and earlier.get(carrier) == 0:
        return 0.0
    start = value_of(item.start, {**parameters, **earlier})
    if not math.isfinite(start):
        scarce = {name: value or _SCARCE for name, value in earlier.items()}
        start = value_of(item.start, {**parameters, **scarce})
    if not math.isfinite(start):
        raise InputError(
            f"initial.{item.name}: its default, {item.start}, is not a number at these "
            "parameters. Give it a value."
        )
    if item.name in model.signed:
        return start
    if start < 0 and not item.quota and model.pool(item.name).living:
        raise InputError(
            f"initial.{item.name}: its default, {sp.sstr(item.start, full_prec=False)}, is "
            f"{start:g} at these parameters, so it starts below 0. Give it a value."
        )
    return max(start, 0.0)


def pool_values(
    model: Model, parameters: Mapping[str, float], state: Mapping[str, float]
) -> dict[str, float]:
    """The amount per litre in every pool at a state."""
    known = {**parameters, **state}
    return {pool.name: value_of(model.pools_from_states[pool.name], known) for pool in model.pools}


def _check_totals(model: Model, parameters: Mapping[str, float], state: dict[str, float]) -> None:
    pools = pool_values(model, parameters, state)
    start = ", ".join(f"{name} = {value:g}" for name, value in state.items())
    for balance in model.balances:
        if balance.remainder is None:
            continue
        total, left = value_of(balance.total, {**parameters, **state}), pools[balance.remainder]
        holder = model.pool(balance.remainder).carrier
        if left < -OVERDRAFT * total or (holder and pools[holder] > 0 and left <= 0):
            starts = {sp.Symbol(item.name): sp.S(item.start) for item in model.states}
            names = sorted(map(str, sp.S(balance.total).xreplace(starts).free_symbols - {TIME}))
            label = " and ".join(names) or "the total"
            raise InputError(
                f"initial: the start ({start}) holds {total - left:g} of {balance.element}, but "
                f"the system has only {label} = {total:g}. Lower the start or raise {label}."
            )
    for pool in model.pools:
        if pool.carrier and pools[pool.carrier] > 0 and pools[pool.name] <= 0:
            raise InputError(
                f"initial: the start ({start}) leaves no {pool.meaning}, which must be above 0 "
                f"while {pool.carrier} is."
            )
