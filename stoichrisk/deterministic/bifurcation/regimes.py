"""The attractors of a model on a grid of two parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from stoichrisk.deterministic import roots
from stoichrisk.deterministic.attractor import Attractor, attractor
from stoichrisk.deterministic.bifurcation.curves import Curves, Range, bifurcation_curves, plane
from stoichrisk.deterministic.bifurcation.orbits import feasible_start, nudged
from stoichrisk.deterministic.bifurcation.space import check_start, checked_values
from stoichrisk.deterministic.budget import ADVICE, Budget
from stoichrisk.deterministic.conserved import at_start_totals
from stoichrisk.deterministic.faces import Face, faces
from stoichrisk.deterministic.field import FREE, Floats, field_of
from stoichrisk.deterministic.model import Model
from stoichrisk.deterministic.values import whole_number

if TYPE_CHECKING:
    import pandas as pd

_STARTS_PER_STATE = 16
_CELLS_PER_BUDGET, _SHARE = 300, 0.1  # one simulation may spend this share of the budget left
_KINDS = {"no_life": "total_extinction", "grazer_free": "grazer_extinction"}


@dataclass(frozen=True, eq=False)
class RegimeMap:
    """``grid`` has a row for the centre of each cell: first, second, regime and reached.

    ``regime`` joins the kinds of all attractors found there with `` + ``, and ``reached`` is the
    kind of the one that the start leads to.
    """

    grid: pd.DataFrame = field(repr=False)
    curves: Curves
    warnings: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        grid = self.grid.to_dict("records")
        return self.curves.to_json() | {"grid": grid, "warnings": list(self.warnings)}


def regime_map(
    model: Model,
    parameters: Mapping[str, float] | None,
    first: Range,
    second: Range,
    *,
    count: int = 24,
    initial: Mapping[str, float] | None = None,
    cycle_slices: int = 0,
    effort: float = 1.0,
) -> RegimeMap:
    """The regimes on ``count`` by ``count`` cells, and the bifurcation curves between them.

    A cell's attractors are its stable equilibria, and what is reached from ``initial`` and from
    beside each equilibrium that repels in a turn. The simulations may do the work of one diagram
    and of one more for every 300 cells, times ``effort``.
    """
    import pandas as pd

    axes = plane(model, first, second)
    values = checked_values(model, parameters, axes)
    whole_number("count", count, 2, 200)
    if initial:
        check_start(model, values, axes, initial)
    curves = bifurcation_curves(
        model, values, first, second, initial=initial, cycle_slices=cycle_slices, effort=effort
    )
    model = at_start_totals(model, values, initial, [axis.name for axis in axes])
    shares = (np.arange(count) + 0.5) / count
    across, up = (axis.low + shares * (axis.high - axis.low) for axis in axes)
    middle = values | {axis.name: (axis.low + axis.high) / 2 for axis in axes}
    every = faces(field_of(model), middle)
    budget, rows, stinted = Budget.of(effort), [], False
    income = budget.left / _CELLS_PER_BUDGET
    for level in up:
        cells = [values | {axes[0].name: float(a), axes[1].name: float(level)} for a in across]
        table = np.array([list(cell.values()) for cell in cells])
        found = [_equilibria(face, table) for face in every]
        for i, cell in enumerate(cells):
            budget.left += income
            starts = [feasible_start(model, cell, initial or {})]
            starts += [start for _, beside in found for start in beside[i]]
            ends = [attractor(model, cell, start, budget=budget.part(_SHARE)) for start in starts]
            stinted |= any(ADVICE in end.note for end in ends)
            names = {*map(_name, ends), *(name for stable, _ in found for name in stable[i])}
            rows.append([across[i], level, " + ".join(sorted(names)), _name(ends[0])])
    grid = pd.DataFrame(rows, columns=["first", "second", "regime", "reached"])
    unsettled = int(grid["regime"].str.contains("undetermined").sum())
    doubt = f"In {unsettled} cells a simulation reached no attractor in time."
    warnings = [f"{doubt} {ADVICE}" if stinted else doubt] if unsettled else []
    return RegimeMap(grid, curves, (*curves.warnings, *warnings))


def _name(found: Attractor) -> str:
    return _without(found.kind, found.lost)


def _without(kind: str, lost: tuple[str, ...]) -> str:
    plain = not lost or kind in (*_KINDS.values(), "undetermined")
    return kind if plain else f"{kind} without {', '.join(lost)}"


def _equilibria(face: Face, cells: Floats) -> tuple[list[set[str]], list[list[dict[str, float]]]]:
    """For each cell, the name of a stable equilibrium on the face, and starts beside repellers."""
    tries = max(1, _STARTS_PER_STATE * len(face.present))
    found, rows = roots.search(face, np.repeat(cells, tries, axis=0))
    _, distinct = np.unique(np.column_stack([rows // tries, found.round(4)]), True, axis=0)
    found, rows = found[distinct], rows[distinct] // tries
    spectrum = face.spectrum(found, cells[rows], FREE)
    growing = (spectrum.growth > spectrum.noise[:, None]).sum(axis=1)
    stable: list[set[str]] = [set() for _ in cells]
    starts: list[list[dict[str, float]]] = [[] for _ in cells]
    for i, row in enumerate(rows):
        if spectrum.stable[i]:
            stable[row].add(_without(_KINDS.get(face.kind, "equilibrium"), face.absent))
        elif growing[i] > (0 if face.field.model.discrete else 1):
            starts[row].append(nudged(face, spectrum.logs[i], invaded=True))
    return stable, starts
