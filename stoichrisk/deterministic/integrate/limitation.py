"""Which factor limits each population along a solution."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from stoichrisk.deterministic.integrate.dormand_prince import FLOOR
from stoichrisk.deterministic.integrate.system import Floats
from stoichrisk.deterministic.metapopulation import mean_trajectory
from stoichrisk.model.model import Limit, Model
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.transforms.patches import Patches
from stoichrisk.model.values import value_of


def limiting_factors(
    model: Model,
    parameters: Mapping[str, float],
    initial: Mapping[str, float],
    times: ArrayLike,
    patches: Patches | None = None,
) -> pd.DataFrame:
    """The solution at ``times``, with a column such as ``y_limit`` for each limited population.

    An absent population is given the factor that would limit a trace of it. The entry is missing
    where a factor is undefined.
    """
    days = np.asarray(times, float)
    states = mean_trajectory(model, patches, parameters, initial, days)
    table = pd.DataFrame(states, pd.Index(days, name=TIME.name), list(model.state_names))
    for limit in model.limits:
        codes = limiting(model, limit, parameters, days, states)
        table[f"{limit.pool}_limit"] = pd.Categorical.from_codes(codes, list(limit.factors))
    return table


def limiting(
    model: Model, limit: Limit, parameters: Mapping[str, float], days: Floats, states: Floats
) -> NDArray[np.integer]:
    """For each day and row of states, the place of the least factor; -1 if one is undefined."""
    known, names = {**model.defaults, **parameters}, model.state_names
    rows = [
        {**known, **dict(zip(names, row, strict=True)), TIME.name: day}
        for day, row in zip(model.time.floor(days), np.maximum(states, FLOOR), strict=True)
    ]
    factors = [_in_states(model, factor) for factor in limit.factors.values()]
    values = np.array([[value_of(factor, row) for row in rows] for factor in factors])
    return np.where(np.isnan(values).any(axis=0), -1, values.argmin(axis=0))


@lru_cache(maxsize=256)
def _in_states(model: Model, factor: sp.Expr | float) -> sp.Expr:
    return model.in_states(sp.S(factor))
