"""Parameters that vary in time."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import Annotated, Literal

import sympy as sp

from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.lookup import lookup
from stoichrisk.model.model import Constraint, Model, Parameter
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.transforms.options import rewritten
from stoichrisk.model.validation import Number, must, validated
from stoichrisk.model.values import check_parameter

MOST_ROWS = 20_000
MOST_CYCLES = 100  # two seasons have a common period if it holds at most so many of either

Interpolation = Literal["linear", "hold"]


@dataclass(frozen=True)
class Seasonal:
    """The parameter times ``1 + amplitude * sin(2 pi (t - delay) / period)``, in model time."""

    amplitude: Annotated[Number, must("be 0 to 1, as a share of the mean", lambda x: 0 <= x <= 1)]
    period: Annotated[Number, must("be 0.001 to 1e9", lambda x: 1e-3 <= x <= 1e9)] = 365.0
    delay: Number = 0.0


@dataclass(frozen=True)
class Ramp:
    """The parameter until day ``start``, then a straight line that reaches ``to`` on ``end``."""

    to: Number
    end: Number
    start: Annotated[Number, must("be time 0 or later", lambda day: day >= 0)] = 0.0


@dataclass(frozen=True)
class Step:
    """The parameter until day ``at``, and ``to`` from then on."""

    to: Number
    at: Annotated[Number, must("be a time above 0", lambda day: day > 0)]


@dataclass(frozen=True)
class Table:
    """Values at ascending days. Before the first and after the last, the nearest one holds.

    They take the parameter's place, or multiply it if ``relative``.
    """

    times: tuple[Number, ...]
    values: tuple[Number, ...]
    interpolation: Interpolation = "linear"
    relative: bool = False


Forcing = Seasonal | Ramp | Step | Table


@dataclass(frozen=True)
class _TimeSeries:
    """A parameter's value in time, the values between which it stays, and where it breaks."""

    value: sp.Expr
    extremes: tuple[sp.Expr, ...]
    breaks: tuple[float, ...] = ()


def forced(model: Model, name: str, forcing: Forcing) -> Model:
    """The model with one parameter varying in time.

    The parameter remains, as the seasonal mean or the starting value, unless a table takes its
    place. ``parameter_values`` then refuses any value that the forcing would take out of range.
    """
    _check_fit(model, name)
    parameter, symbol = model.parameter(name), sp.Symbol(name)
    series = _time_series(parameter, forcing, f"forcing.{name}", model.time_unit)
    at_start = {symbol: series.value.xreplace({TIME: sp.S.Zero})}
    period = model.forcing_period
    if period is not None and period.has(symbol):
        period = None
    elif isinstance(forcing, Seasonal):
        period = _common_period(model, forcing.period)
    return replace(
        rewritten(model, lambda expression: expression.xreplace({symbol: series.value})),
        parameters=tuple(p for p in model.parameters if p.name != name or series.value.has(symbol)),
        states=tuple(replace(s, start=sp.S(s.start).xreplace(at_start)) for s in model.states),
        breaks=tuple(sorted({*model.breaks, *(day for day in series.breaks if day > 0)})),
        forcing_period=period,
        constraints=_constraints(model, parameter, series),
        responses=(),
    )


def _check_fit(model: Model, name: str) -> None:
    if name not in model.defaults:
        raise unknown_name(f"forcing (parameters of {model.id})", name, model.defaults)
    if any(sp.S(share).has(sp.Symbol(name)) for share in model.shares):
        raise InputError(
            f"forcing.{name}: {name} cannot vary in time, because it fixes how much of one pool "
            "a unit of another holds or yields, and a change would break the mass balance."
        )


def _time_series(parameter: Parameter, forcing: Forcing, place: str, unit: str) -> _TimeSeries:
    symbol, forcing = sp.Symbol(parameter.name), validated(type(forcing), vars(forcing), place)
    if isinstance(forcing, Table):
        return _tabulated(parameter, forcing, place, unit)
    if isinstance(forcing, Seasonal):
        wave = sp.sin(2 * math.pi / forcing.period * (TIME - forcing.delay))
        swing = forcing.amplitude
        return _TimeSeries(
            symbol * (1 + swing * wave), (symbol * (1 - swing), symbol * (1 + swing))
        )
    final = check_parameter(parameter, forcing.to, f"{place}.to")
    days = [0.0, forcing.at] if isinstance(forcing, Step) else [forcing.start, forcing.end]
    if days[1] <= days[0]:
        raise InputError(
            f"{place}.end = {days[1]:g} is not allowed: it must be later than start = {days[0]:g}."
        )
    done = lookup(TIME, days, [0.0, 1.0], held=isinstance(forcing, Step))
    return _TimeSeries(symbol * (1 - done) + final * done, (symbol, sp.Float(final)), tuple(days))


def _tabulated(parameter: Parameter, table: Table, place: str, unit: str) -> _TimeSeries:
    times, values = list(table.times), list(table.values)
    if not 1 <= len(times) == len(values) <= MOST_ROWS:
        raise InputError(
            f"{place}: a table needs one value for each time, and 1 to {MOST_ROWS} of them, but "
            f"has {len(times)} times and {len(values)} values."
        )
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise InputError(f"{place}: times must ascend, but {later:g} follows {earlier:g}.")
    for time, value in () if table.relative else zip(times, values, strict=True):
        check_parameter(parameter, value, f"{place} on {unit} {time:g}")
    held = table.interpolation == "hold"
    scale = sp.Symbol(parameter.name) if table.relative else sp.S.One
    sides = [values[0], *values, values[-1]]
    breaks = [
        time
        for i, time in enumerate(times)
        if sides[i] != sides[i + 1] or (not held and sides[i + 1] != sides[i + 2])
    ]
    value = scale * (lookup(TIME, times, values, held=held) if breaks else values[0])
    return _TimeSeries(value, (scale * min(values), scale * max(values)), tuple(breaks))


def _constraints(model: Model, parameter: Parameter, series: _TimeSeries) -> tuple[Constraint, ...]:
    """The parameter's range, and the model's constraints, at both extremes of the forcing."""
    symbol, reason = sp.Symbol(parameter.name), f"the forced {parameter.name} must stay in range"
    rules = list(model.constraints)
    if math.isfinite(parameter.low):
        rules.append(Constraint(sp.nsimplify(parameter.low), symbol, reason, parameter.closed))
    if math.isfinite(parameter.high):
        rules.append(Constraint(symbol, sp.nsimplify(parameter.high), reason, closed=True))
    at_extremes = (
        replace(
            rule,
            lesser=sp.S(rule.lesser.xreplace({symbol: extreme})),
            greater=sp.S(rule.greater.xreplace({symbol: extreme})),
        )
        for rule in rules
        for extreme in series.extremes
    )
    return tuple(dict.fromkeys(at_extremes))


def _common_period(model: Model, period: float) -> sp.Expr | None:
    if model.forcing_period is None:
        waves = (wave for flow in model.flows for wave in flow.rate.atoms(sp.sin, sp.cos))
        return None if any(wave.has(TIME) for wave in waves) else sp.Float(period)
    if not model.forcing_period.is_Number:
        return None
    ratio = float(model.forcing_period) / period
    cycles = Fraction(ratio).limit_denominator(MOST_CYCLES)
    exact = math.isclose(cycles, ratio, rel_tol=1e-12)
    return sp.Float(period * cycles.numerator) if exact else None
