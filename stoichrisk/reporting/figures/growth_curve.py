"""The grazer's growth against the phosphorus content of its food: the knife edge."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stoichrisk.analysis.keywords import listed
from stoichrisk.errors import InputError
from stoichrisk.model.model import Model, Pool
from stoichrisk.model.validation import Positive, Section
from stoichrisk.model.values import parameter_values, value_of
from stoichrisk.reporting.colours import factor_colour
from stoichrisk.reporting.figures import style

_HIGHEST_QUOTA = 0.15  # mg P/mg C: five times a Daphnia's, so that the fall by excess shows


class _Options(Section):
    food: list[Positive]
    """The densities of the producer at which to draw a curve, in its own unit."""


@style.styled
def growth_curve_figure(
    model: Model,
    parameters: Mapping[str, float] | None = None,
    *,
    food: Sequence[float] = (0.25, 1.0),
    ax: Axes | None = None,
) -> Figure:
    """The net growth rate of a rare grazer, at each density of ``food``, by limiting factor."""
    values = parameter_values(model, parameters)
    nutrient, rate = _growth(model)
    producer = model.pool(str(nutrient.carrier))
    food = _Options.checked(food=listed(food)).food
    if not food:
        raise InputError("food is empty: give at least one density.")
    factors = next((lim.factors for lim in model.limits if lim.pool == model.grazer), {"growth": 0})
    quotas = np.linspace(0, _HIGHEST_QUOTA, 601)[1:]
    figure, ax = style.figure_and_axes(ax)
    for density in food:
        rows = [
            {**values, model.grazer: 1e-30, producer.name: density, nutrient.name: quota * density}
            for quota in quotas
        ]
        growth = np.array([value_of(rate, row) for row in rows])
        limiting = np.argmin([[value_of(f, row) for row in rows] for f in factors.values()], axis=0)
        for k in np.unique(limiting):
            part = np.ma.masked_where((limiting != k) & np.append(True, limiting[:-1] != k), growth)
            name = list(factors)[k]
            ax.plot(quotas, part, c=factor_colour(model, name), lw=2.2, label=style.as_text(name))
        top = growth >= np.nanmax(growth) - 1e-12
        ax.annotate(
            style.as_text(f"{producer.name} = {density:g} {producer.unit}"),
            (quotas[top].mean(), np.nanmax(growth)),
            (0, 4),
            textcoords="offset points",
            ha="center",
            fontsize="small",
        )
    ax.axhline(0.0, color=style.FAINT, lw=0.8)
    ax.margins(y=0.1)
    ax.set_xlim(0, _HIGHEST_QUOTA)
    units = [pool.unit.removesuffix("/L") for pool in (nutrient, producer)]
    unit = f" ({'/'.join(units)})" if all(units) else ""
    ax.set_xlabel(style.as_text(f"quota of the food, {nutrient.name}/{producer.name}{unit}"))
    ax.set_ylabel(style.as_text(f"net growth rate of {model.grazer} (1/{model.time_unit})"))
    style.side_legend(ax)
    return figure


def _growth(model: Model) -> tuple[Pool, sp.Expr]:
    """The food's nutrient, and the grazer's rate per head if that and the food decide it."""
    rate = sp.Add(*model.terms(model.grazer)) / sp.Symbol(model.grazer)
    used = {symbol.name for symbol in rate.free_symbols} - {model.grazer, *model.defaults}
    for pool in model.pools:
        if pool.carrier != model.grazer and used == {pool.name, pool.carrier}:
            return pool, rate
    raise InputError(
        f"model: {model.id} has no growth curve, since its grazer's growth is not set by the "
        "density and the quota of one food alone."
    )
