"""The attractors of a model on a grid of two parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stoichrisk.deterministic.attractors.attractor import attractor
from stoichrisk.deterministic.bifurcation.curves import Curves, bifurcation_curves
from stoichrisk.deterministic.bifurcation.orbits import feasible_start, perturbed
from stoichrisk.deterministic.bifurcation.space import Range, checked_ranges
from stoichrisk.deterministic.integrate.budget import ADVICE, Budget
from stoichrisk.deterministic.signed import positive_form
from stoichrisk.deterministic.steady import roots
from stoichrisk.deterministic.steady.faces import Face, faces
from stoichrisk.deterministic.steady.field import FREE, Floats, field_of
from stoichrisk.model.markup import Displayed, Markup
from stoichrisk.model.model import Model
from stoichrisk.model.values import whole_number

_STARTS_PER_STATE = 16
_CELLS_PER_BUDGET, _SHARE = 300, 0.1  # one simulation may spend this share of the budget left
_KINDS = {"no_life": "total_extinction", "grazer_free": "grazer_extinction"}


@dataclass(frozen=True, eq=False, repr=False)
class RegimeMap(Displayed):
    """The attractors on a grid of two parameters, from ``regimes``.

    Attributes
    ----------
    grid
        A row for the centre of each cell. ``first`` and ``second`` are the parameters, in their own
        units. ``regime`` joins the kinds of all attractors found there with `` + ``, and
        ``reached`` is the kind of the one that the start leads to.
    curves
        The bifurcation curves between the regimes.
    warnings
        Whatever could not be followed, or reached no attractor.

    Examples
    --------
    >>> found = sr.regimes("rosenzweig_macarthur", ("K", 0.2, 1), ("d", 0.2, 0.3), count=2)
    >>> found.grid["regime"].tolist()
    ['equilibrium', 'cycle', 'equilibrium', 'cycle']
    """

    grid: pd.DataFrame
    curves: Curves
    warnings: tuple[str, ...]

    def _blocks(self, markup: Markup) -> list[str]:
        heading, *curves = replace(self.curves, warnings=self.warnings)._blocks(markup)
        rows = [[name, str(count)] for name, count in self.grid["regime"].value_counts().items()]
        return [heading, markup.table(["Regime", "Cells"], rows), *curves]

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
    axes, values, held = checked_ranges(model, parameters, initial, first, second)
    whole_number("count", count, 2, 200)
    if form := positive_form(held, values, initial, ranges=[first, second]):
        chosen: dict[str, Any] = {"count": count, "cycle_slices": cycle_slices, "effort": effort}
        inner = regime_map(form.model, values, first, second, initial=form.start, **chosen)
        return replace(inner, curves=replace(inner.curves, model=model))
    curves = bifurcation_curves(
        model, values, first, second, initial=initial, cycle_slices=cycle_slices, effort=effort
    )
    shares = (np.arange(count) + 0.5) / count
    across, up = (axis.low + shares * (axis.high - axis.low) for axis in axes)
    middle = values | {axis.name: (axis.low + axis.high) / 2 for axis in axes}
    every = faces(field_of(held), middle)
    budget, rows, out_of_budget = Budget.of(effort), [], False
    income = budget.left / _CELLS_PER_BUDGET
    for level in up:
        cells = [values | {axes[0].name: float(a), axes[1].name: float(level)} for a in across]
        table = np.array([list(cell.values()) for cell in cells])
        found = [_equilibria(face, table) for face in every]
        for i, cell in enumerate(cells):
            budget.left += income
            starts = [feasible_start(held, cell, initial or {})]
            starts += [start for _, beside in found for start in beside[i]]
            ends = [attractor(held, cell, start, budget=budget.part(_SHARE)) for start in starts]
            out_of_budget |= any(ADVICE in end.note for end in ends)
            reached = [_without(end.kind, end.lost) for end in ends]
            names = {*reached, *(name for stable, _ in found for name in stable[i])}
            rows.append([across[i], level, " + ".join(sorted(names)), reached[0]])
    grid = pd.DataFrame(rows, columns=["first", "second", "regime", "reached"])
    unsettled = int(grid["regime"].str.contains("undetermined").sum())
    doubt = f"In {unsettled} cells a simulation reached no attractor in time."
    warnings = [f"{doubt} {ADVICE}" if out_of_budget else doubt] if unsettled else []
    return RegimeMap(grid, curves, (*curves.warnings, *warnings))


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
    oscillating = face.may_oscillate(spectrum)
    stable: list[set[str]] = [set() for _ in cells]
    starts: list[list[dict[str, float]]] = [[] for _ in cells]
    for i, row in enumerate(rows):
        if spectrum.stable[i]:
            stable[row].add(_without(_KINDS.get(face.kind, "equilibrium"), face.absent))
        elif oscillating[i]:
            starts[row].append(perturbed(face, spectrum.logs[i], invaded=True))
    return stable, starts
