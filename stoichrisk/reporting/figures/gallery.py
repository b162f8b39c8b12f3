"""All the figures of a run by name, and the one of them that shows its answer."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from matplotlib.figure import Figure

from stoichrisk.ensemble.scenario.scenario import settings_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.errors import StoichriskError
from stoichrisk.reporting import overlays, selection
from stoichrisk.reporting.figures import paths, survival_curves, sweeps, trough_hazards
from stoichrisk.reporting.figures.individuals import individuals
from stoichrisk.reporting.figures.occupancy import occupancy

Overlay = TypeVar("Overlay")
_OF_A_POINT: dict[str, tuple[Callable[..., Figure | None], str]] = {
    "individuals": (
        individuals,
        "Each line is the life of one agent, in one replicate that was simulated again.",
    ),
    "occupancy": (occupancy, "The share of the patches that are occupied, and survival in any."),
    "attractors": (trough_hazards.attractor_shares, "The share of replicates at each attractor."),
    "paths": (paths.paths, "Sample paths and the bands of the survivors, over the ODE's solution."),
    "survival": (survival_curves.survival, "The risk over time, with its 95% interval."),
    "thresholds": (survival_curves.thresholds, "The risk of ever falling to a threshold."),
    "phase": (paths.phase, "The paths in the phase plane, with the attractor."),
    "troughs": (trough_hazards.troughs, "Each replicate's troughs, counted on its own cycle."),
}


@dataclass
class Drawn:
    name: str
    figure: Figure
    caption: str
    notes: list[str] = field(default_factory=list)


def figures(result: Result, point: int | None = None) -> Iterator[Drawn]:
    """The main figure first. Each is drawn only when it is asked for."""
    index = selection.featured_point(result, point)
    if point is None and selection.swept_axes(result):
        yield from _of_the_sweep(result)
    found = result.points[index]
    absent = {
        "attractors": not found.get("switched"),
        "thresholds": "replicates" not in result.tables,
    }
    names = [name for name in _OF_A_POINT if not absent.get(name)]
    if "paths" not in result.tables:  # the ODE's solution alone shows no risk
        names.sort(key=lambda name: name != "survival")
    yield from filter(None, (of_a_point(result, name, index) for name in names))


def of_a_point(result: Result, name: str, index: int) -> Drawn | None:
    draw, caption = _OF_A_POINT[name]
    return Drawn(name, figure, caption) if (figure := draw(result, point=index)) else None


def _of_the_sweep(result: Result) -> Iterator[Drawn]:
    axes, followed = selection.swept_axes(result), overlays.followed(result)
    notes: list[str] = []

    def attempt(find: Callable[[Result], Overlay]) -> Overlay | None:
        try:
            found = find(result)
        except StoichriskError as error:
            notes.append(f"No bifurcations are drawn: {error}")
            return None
        notes.extend(f"Of the bifurcations: {text}" for text in getattr(found, "warnings", ()))
        return found

    diagram = attempt(overlays.sweep_diagram) if followed == 1 else None

    def curve() -> Drawn:
        caption = "The ODE's equilibria and the extremes of its cycles, dashed where unstable. "
        caption = caption if diagram else ""
        caption += "The fewest individuals in the ODE, and the risk with its 95% interval."
        return Drawn("risk", sweeps.risk_curve(result, diagram), caption, notes)

    def plane() -> Drawn:
        overlay = attempt(overlays.sweep_curves) if followed > 1 else diagram
        caption = f"The risk at each point{', under the bifurcations of the ODE' * bool(overlay)}."
        return Drawn("risk-map", sweeps.risk_map(result, overlay), caption, notes)

    sweep = settings_of(result.scenario).sweep
    crowded = len(axes) > 1 and len(sweep[axes[1]]) > selection.MOST_CURVES
    order = [plane, curve] if crowded or followed > 1 else [curve, plane]
    yield from (draw() for draw in order[: len(axes)])
