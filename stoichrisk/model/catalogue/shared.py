"""Units, pools, starting values and building blocks that several models share."""

from collections.abc import Iterable
from dataclasses import replace

import sympy as sp

from stoichrisk.model.model import Constraint, Parameter, Pool, State

CARBON, PHOSPHORUS, QUOTA, UPTAKE = "mg C/L", "mg P/L", "mg P/mg C", "mg P/mg C/day"

PRODUCER = Pool("x", "producer", CARBON, "producer", mass=2e-8)
GRAZER = Pool("y", "grazer", CARBON, "grazer", mass=0.01)
FREE_P = Pool("P_f", "free phosphorus", PHOSPHORUS)
START = (State("x", 0.5), State("y", 0.25))


def chosen(*parameters: Parameter, **defaults: float) -> tuple[Parameter, ...]:
    """The parameters with their values marked as this project's own, and some of them changed."""
    return tuple(replace(p, default=defaults.get(p.name, p.default), own=True) for p in parameters)


def without(parameters: Iterable[Parameter], *names: str) -> tuple[Parameter, ...]:
    return tuple(parameter for parameter in parameters if parameter.name not in names)


def phosphorus_in(carrier: Pool, name: str, release: str | None = None) -> Pool:
    """The phosphorus that a population holds, which goes to ``release`` when that is gone."""
    meaning = f"phosphorus in the {carrier.meaning}"
    return Pool(name, meaning, PHOSPHORUS, carrier=carrier.name, release=release)


def quota_range(quota: str, least: sp.Expr, greatest: sp.Expr) -> Constraint:
    return Constraint(least, greatest, f"{quota} needs a range")
