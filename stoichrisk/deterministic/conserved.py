"""Totals that a model conserves without declaring them, such as S + I + R.

Each makes every equilibrium and cycle one of a continuum, of which only those with the start's
total can be reached. So flows are added that vanish at that total and lead back to it elsewhere.
The states stay the same, and what lies on the total becomes isolated.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import product

import numpy as np
import sympy as sp

from stoichrisk.deterministic.steady.faces import typical_logs
from stoichrisk.deterministic.steady.field import Floats, field_of, held_totals
from stoichrisk.model.model import Balance, Flow, Model
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.values import initial_state


def at_start_totals(
    model: Model,
    parameters: Mapping[str, float],
    initial: Mapping[str, float] | None,
    varied: Collection[str] = (),
) -> Model:
    """The model held to the totals of its start, which may depend on the ``varied`` parameters."""
    if model.discrete or held_totals(model):
        return model
    # A parameter that varies is moved off its value, at which a total may be conserved by chance.
    rates, changes = _sampled(model, {**parameters, **{n: parameters[n] + 1e-3 for n in varied}})
    if len(changes) and np.linalg.svd(changes, compute_uv=False)[-1] > 1e-9:
        return model
    fixed = {sp.Symbol(n): sp.Float(v) for n, v in parameters.items() if n not in varied}
    laws = _conservation_laws(model, fixed)
    if not laws:
        return model
    start = _start(model, parameters, initial or {}, fixed)
    speed = min((rate for rate in np.median(abs(rates), axis=0) if rate > 0), default=1.0)
    flows, balances = [], []
    for law in laws:
        amount = sp.Add(*(weight * sp.Symbol(name) for name, weight in law.items()))
        total = model.in_states(amount).xreplace(fixed).xreplace(start)
        norm = sp.Add(*(weight**2 * sp.Symbol(name) for name, weight in law.items()))
        rate = float(speed) * (total - amount) / norm
        flows += [Flow("restoring", rate * sp.Symbol(n), {n: w}) for n, w in law.items()]
        balances.append(Balance(f"{_text(amount)} = {_text(total)}", law, total))
    return replace(model, flows=(*model.flows, *flows), balances=(*model.balances, *balances))


def _text(expression: sp.Expr) -> str:
    rounded = {n: sp.Float(n, 6) for n in expression.atoms(sp.Number) if not n.is_Integer}
    return str(sp.sstr(expression.xreplace(rounded), full_prec=False)).removesuffix(".0")


def _sampled(model: Model, parameters: Mapping[str, float]) -> tuple[Floats, Floats]:
    """At scattered states, the per-capita rates and the pools' rates of change, rescaled."""
    field, names = field_of(model), model.state_names
    random = np.random.default_rng(0)
    logs = typical_logs(field, parameters) + random.uniform(-2, 0, (8 * field.size, field.size))
    rates = field(logs, np.array([parameters[p.name] for p in model.parameters])).rates[:, :, 0]
    finite = np.isfinite(rates).all(axis=1)
    into_pools = np.eye(field.size)  # the log of a nutrient is that of its quota and its carrier
    for i, state in enumerate(model.states):
        if state.quota:
            into_pools[names.index(str(model.pool(state.quota).carrier)), i] = 1.0
    changes = (np.exp(logs @ into_pools) * (rates @ into_pools))[finite]
    return rates[finite], changes / (np.linalg.norm(changes, axis=0) + 1e-300)


def _conservation_laws(model: Model, fixed: Mapping[sp.Symbol, sp.Expr]) -> list[dict]:
    """The weights of each sum of pools in whose rate of change all terms cancel."""
    names = [state.quota or state.name for state in model.states]
    pools = [sp.Symbol(pool.name) for pool in model.pools]
    rows: dict[sp.Expr, list[sp.Expr]] = defaultdict(lambda: [sp.S.Zero] * len(names))
    for column, name in enumerate(names):
        for term in _terms(sp.Add(*model.terms(name))):
            factor, shape = term.as_independent(*pools, as_Add=False)
            rows[shape][column] += factor.xreplace(fixed)
    matrix = sp.Matrix([[0] * len(names), *rows.values()])
    matrix = matrix.xreplace({n: sp.Rational(f"{float(n):.13g}") for n in matrix.atoms(sp.Float)})
    laws = matrix.nullspace(iszerofunc=_negligible)
    return [
        {name: sp.cancel(w) for name, w in zip(names, law, strict=True) if not _negligible(w)}
        for law in laws
    ]


def _negligible(entry: sp.Expr) -> bool:
    """Whether an entry is 0 but for rounding, whatever the parameters in it."""
    values = {s: sp.sqrt(2) / (3 + i) for i, s in enumerate(sorted(entry.free_symbols, key=str))}
    return abs(complex(entry.xreplace(values))) < 1e-11


def _terms(expression: sp.Expr) -> list[sp.Expr]:
    """Products of sums multiplied out. Unlike ``expand``, this leaves denominators alone."""
    if expression.is_Add:
        return [term for part in expression.args for term in _terms(part)]
    if expression.is_Mul:
        return [sp.Mul(*factors) for factors in product(*map(_terms, expression.args))]
    return [expression]


def _start(
    model: Model,
    parameters: Mapping[str, float],
    initial: Mapping[str, float],
    fixed: Mapping[sp.Symbol, sp.Expr],
) -> dict[sp.Symbol, sp.Expr]:
    """Each state's start: a number, or a formula in the parameters that are not fixed."""
    start: dict[sp.Symbol, sp.Expr] = {}
    for state in model.states:
        value = sp.S(initial.get(state.name, state.start))
        value = value.xreplace({TIME: sp.S.Zero, **fixed, **start})
        if not (value.free_symbols or (value.is_Number and 0 <= float(value) < math.inf)):
            value = sp.S(initial_state(model, parameters, initial)[state.name])
        start[sp.Symbol(state.name)] = value
    return start
