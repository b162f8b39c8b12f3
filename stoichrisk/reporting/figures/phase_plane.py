"""The phase plane of two states, with nullclines and the regions of each limiting factor."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgb
from matplotlib.figure import Figure

from stoichrisk.deterministic.attractors.coexistence import coexisting
from stoichrisk.deterministic.integrate.trajectory import trajectory
from stoichrisk.deterministic.steady.equilibria import equilibria
from stoichrisk.deterministic.steady.faces import relax
from stoichrisk.deterministic.steady.field import FREE, Floats, Sample, field_of
from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.model import Model
from stoichrisk.model.values import initial_state, parameter_values
from stoichrisk.reporting.colours import factor_colour
from stoichrisk.reporting.figures import style
from stoichrisk.reporting.naming import bare, named

_CELLS = 200
_PATH_DAYS = 100


@style.styled
def phase_plane_figure(
    model: Model,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    *,
    states: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Nullclines, limiting factors, equilibria, attractors and the path from ``initial``.

    ``states`` are the first population and the grazer if not given. With more than two states the
    plane is a section: nutrients and quotas are at rest at each point, and other populations are
    at their mean on the attractor that the path reaches.
    """
    values = parameter_values(model, parameters)
    start = initial_state(model, values, initial)
    names = plane_states(model, states)
    columns = [model.state_names.index(name) for name in names]
    points = equilibria(model, values, start)
    found = coexisting(model, values, start, starts=12)
    samples, line = (_PATH_DAYS + 1, ".") if model.discrete else (4000, "-")
    path = trajectory(model, values, start, np.linspace(0, _PATH_DAYS, samples))
    orbits = [attractor.orbit for attractor in found.attractors]
    shown = np.vstack([path, *orbits, *([list(point.state.values())] for point in points)])
    tops = 1.15 * shown[:, columns].max(axis=0)
    grid = [np.linspace(top * 1e-4, top, _CELLS) for top in np.where(tops > 0, tops, 1.0)]
    sample, valid = _section(model, values, columns, grid, [*orbits, path][0].mean(axis=0))

    figure, ax = style.figure_and_axes(ax, 9.5, 5.5)
    _regions(ax, model, grid, sample, valid)
    for name, column, fallback in zip(names, columns, style.PALETTE, strict=False):
        rates = np.ma.masked_where(~valid, sample.rates[:, column, 0]).reshape(_CELLS, _CELLS)
        distinct = style.state_colour(model, names[0]) != style.state_colour(model, names[1])
        colour = style.state_colour(model, name) if distinct else fallback
        if rates.count() and rates.min() < 0 < rates.max():
            ax.contour(*grid, np.tanh(rates), [0.0], colors=[colour], linewidths=1.8)
            ax.plot([], [], color=colour, lw=1.8, label=style.as_text(f"{name} nullcline"))
    across, up = path[:, columns].T
    ax.plot(across, up, line, color=style.FAINT, lw=0.8, label="path")
    ax.plot(across[0], up[0], "x", color=style.FAINT, label="start")
    for attractor in found.attractors:
        if attractor.motion != "equilibrium":
            label = attractor.motion.replace("_", "-").replace("cycle", "stable cycle")
            style.draw_attractor(ax, model, attractor.motion, attractor.orbit[:, columns], label)
    for cycle in found.unstable_cycles:
        ax.plot(*cycle.orbit[:, columns].T, "--", color=style.INK, lw=1.2, label="unstable cycle")
    for point in points:
        ax.plot(
            *(point.state[name] for name in names),
            "o",
            color=style.INK if point.stable else "white",
            markeredgecolor=style.INK,
            label=f"{point.stability} equilibrium",
            clip_on=False,
            zorder=5,
        )
    ax.set(xlim=(0, grid[0][-1]), ylim=(0, grid[1][-1]))
    ax.set(xlabel=style.state_label(model, names[0]), ylabel=style.state_label(model, names[1]))
    style.side_legend(ax)
    return figure


def plane_states(model: Model, states: Sequence[str] | None = None) -> list[str]:
    """The states across and up."""
    if states is None:
        others = [pool.name for pool in model.living] + list(model.state_names)
        states = [*[name for name in others if name != model.grazer][:1], model.grazer]
    for name in states:
        if name not in model.state_names:
            raise unknown_name(f"states of {model.id}", name, model.state_names)
    if len(states) != 2 or states[0] == states[1]:
        raise InputError(f"states = {states!r} is not allowed: a phase plane needs two states.")
    return list(states)


def _section(
    model: Model, values: dict[str, float], columns: list[int], grid: list[Floats], mean: Floats
) -> tuple[Sample, Any]:
    """The field on the grid, and where it holds: no total overdrawn, and nutrients at rest."""
    field, vector = field_of(model), np.array(list(values.values()))
    logs = np.tile(np.log(np.maximum(mean, 1e-30)), (_CELLS**2, 1))
    logs[:, columns] = np.log(np.stack(np.meshgrid(*grid), axis=-1).reshape(-1, 2))
    living = [state.name in {pool.name for pool in model.living} for state in model.states]
    moving = np.setdiff1d(np.flatnonzero(np.logical_not(living)), columns)
    with np.errstate(all="ignore"):
        if len(moving):
            logs[:, moving] = np.log(np.where(mean > 0, mean, 1.0))[moving] - 5
            logs = relax(field, logs, vector, FREE, moving, np.eye(field.size)[moving], 40)
        sample = field(logs, vector)
    resting = abs(sample.rates[:, moving, 0]) <= 1e-3 * abs(sample.rates[:, moving]).max(axis=2)
    resting |= (sample.shares[:, :, 0] < 1e-6).any(axis=1, keepdims=True)  # or a total is used up
    feasible = (sample.shares[:, :, 0] > -1e-9).all(axis=1)
    return sample, feasible & resting.all(axis=1) & np.isfinite(sample.rates[:, :, 0]).all(axis=1)


def _regions(ax: Axes, model: Model, grid: list[Floats], sample: Sample, valid: Any) -> None:
    field = field_of(model)
    if not model.limits or not valid.any():
        return
    limiting = [tuple(field.limiting(row).items()) for row in sample.factors[valid]]
    regions = sorted(set(limiting))
    codes = np.ma.masked_all(len(valid))
    codes[valid] = [regions.index(region) for region in limiting]
    colours = [_region_colour(model, dict(region)) for region in regions]
    shades: dict[str, Any] = {"vmin": -0.5, "vmax": len(regions) - 0.5, "rasterized": True}
    ax.pcolormesh(*grid, codes.reshape(_CELLS, _CELLS), cmap=ListedColormap(colours), **shades)
    for region, colour in zip(regions, colours, strict=True):
        label = ", ".join(f"{bare(named(model, pool))}: {factor}" for pool, factor in region)
        ax.fill([], [], color=colour, label=style.as_text(label))


def _region_colour(model: Model, limiting: dict[str, str]) -> tuple[float, ...]:
    """The hue is that of the grazer's limiting factor, and the others' factors set its depth."""
    leading = model.grazer if model.grazer in limiting else next(iter(limiting))
    depth, depths = 0, 1
    for limit in model.limits:
        if limit.pool != leading and limiting.get(limit.pool) in limit.factors:
            depth += depths * list(limit.factors).index(limiting[limit.pool])
            depths *= len(limit.factors)
    hue = np.array(to_rgb(factor_colour(model, limiting[leading])))
    return tuple(1 - (0.15 + 0.4 * depth / depths) * (1 - hue))
