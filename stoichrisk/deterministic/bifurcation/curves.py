"""Bifurcation curves in a plane of two parameters."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from stoichrisk.deterministic.bifurcation.branches import equilibrium_branches
from stoichrisk.deterministic.bifurcation.conditions import (
    ComplexPair,
    Condition,
    Invasion,
    Label,
    RealEigenvalue,
    SwitchingSurface,
)
from stoichrisk.deterministic.bifurcation.continuation import (
    FAILURES,
    Curve,
    CurvePoint,
    between,
    follow,
    locate,
    start_at,
)
from stoichrisk.deterministic.bifurcation.diagram import bifurcate
from stoichrisk.deterministic.bifurcation.diagram_tables import runs
from stoichrisk.deterministic.bifurcation.events import LocatedEvent
from stoichrisk.deterministic.bifurcation.space import Axis, Range, Space, checked_ranges
from stoichrisk.deterministic.integrate.budget import Budget
from stoichrisk.deterministic.steady.faces import Face
from stoichrisk.deterministic.steady.field import Floats, Indices
from stoichrisk.errors import ComputationError
from stoichrisk.model.markup import Displayed, Markup
from stoichrisk.model.model import Model
from stoichrisk.model.values import whole_number

_SLICES = 4  # across each axis, two of them at its ends
_MOST_CURVES = 200


@dataclass(frozen=True, eq=False, repr=False)
class Curves(Displayed):
    """Where a model bifurcates in the plane of two parameters: the ``curves`` of a ``RegimeMap``.

    Attributes
    ----------
    model, parameters
        The model, and the values of its parameters.
    first, second
        The two that vary, each as ``(name, low, high)`` in its own unit.
    table
        The columns segment, type, kind, attracting, first and second: a row for each point, in
        order along segments of one type. A bifurcation of cycles is known only on slices, so its
        segments are single points.
    points
        The type, first and second of each point where curves meet or change type.
    warnings
        Whatever could not be followed.

    Examples
    --------
    >>> found = sr.regimes("rosenzweig_macarthur", ("K", 0.2, 1), ("d", 0.2, 0.3), count=2)
    >>> "hopf_supercritical" in set(found.curves.table["type"])
    True
    """

    model: Model
    parameters: dict[str, float]
    first: Range
    second: Range
    table: pd.DataFrame
    points: pd.DataFrame
    warnings: tuple[str, ...]

    def _blocks(self, markup: Markup) -> list[str]:
        ranges = " and ".join(f"{n} from {a:g} to {b:g}" for n, a, b in (self.first, self.second))
        header = ["Special point", self.first[0], self.second[0]]
        rows = [[name, f"{a:.6g}", f"{b:.6g}"] for name, a, b in self.points.values]
        return [
            markup.heading(f"{self.model.id}, {ranges}"),
            f"Bifurcation curves: {', '.join(self.table['type'].unique()) or 'none'}.",
            markup.table(header, rows) if rows else "",
            markup.bullets(f"Warning: {warning}" for warning in self.warnings),
        ]

    def to_json(self) -> dict[str, Any]:
        return {
            "model": self.model.id,
            "parameters": [self.first[0], self.second[0]],
            "curves": [
                {"type": rows["type"].iloc[0], "values": rows[["first", "second"]].values.tolist()}
                for _, rows in self.table.groupby("segment")
            ],
            "points": [{"type": name, "value": value} for name, *value in self.points.values],
            "warnings": list(self.warnings),
        }


@dataclass(frozen=True)
class _Seed:
    """A point on a curve; or, if ``tentative``, one that may be."""

    face: Face
    condition: Condition
    point: Floats
    branches: Indices
    tentative: bool = False


def bifurcation_curves(
    model: Model,
    parameters: Mapping[str, float] | None,
    first: Range,
    second: Range,
    *,
    initial: Mapping[str, float] | None = None,
    cycle_slices: int = 0,
    effort: float = 1.0,
) -> Curves:
    """Follow the bifurcations of equilibria in two parameters.

    Curves are met on slices across each axis, and where other curves end.
    Each of ``cycle_slices`` is a whole diagram in the first parameter, which
    adds the bifurcations of cycles at one value of the second. Conserved totals are those of
    the start, ``initial``.
    """
    axes, values, held = checked_ranges(model, parameters, initial, first, second)
    whole_number("cycle_slices", cycle_slices, 0, 100)
    Budget.of(effort)  # refuses a bad one before any work is done
    tracer = _Tracer(values, axes)
    with np.errstate(all="ignore"):
        tracer.run(held)
    for share in (np.arange(cycle_slices) + 0.5) / max(cycle_slices, 1):
        level = axes[1].low + share * (axes[1].high - axes[1].low)
        diagram = bifurcate(held, {**values, axes[1].name: level}, *first, effort=effort)
        tracer.warnings += [f"At {axes[1].name} = {level:.6g}: {w}" for w in diagram.warnings]
        tracer.segments += [
            (event.type, "cycle", event.attracting, [[event.value, level]])
            for event in diagram.bifurcations
            if event.kind == "cycle"
        ]
    rows = [
        [number, *label, *place]
        for number, (*label, places) in enumerate(tracer.segments)
        for place in places
    ]
    table = pd.DataFrame(rows, columns=["segment", "type", "kind", "attracting", "first", "second"])
    points = pd.DataFrame(sorted(tracer.points), columns=["type", "first", "second"])
    first, second = ((axis.name, axis.low, axis.high) for axis in axes)
    warnings = tuple(dict.fromkeys(tracer.warnings))
    return Curves(model, values, first, second, table, points, warnings)


def _condition(found: LocatedEvent, warnings: list[str]) -> Condition | None:
    event, space = found.event, found.space
    if "invader" in event.details:
        return Invasion(space.face.invaders.index(event.details["invader"]))
    if event.type in ("fold", "flip"):
        return RealEigenvalue(0.0 if event.type == "fold" else -2.0)
    if event.type.startswith("hopf") or event.type == "neimark_sacker":
        return ComplexPair()
    if event.type in ("nonsmooth_fold", "stability_jump", "switch"):
        return SwitchingSurface.at(space, found.node)
    if event.type == "transcritical":
        warnings.append("A transcritical curve at which no population invades is left out.")
    return None


class _Tracer:
    """Follows the curve of each seed that no earlier curve holds."""

    def __init__(self, values: dict[str, float], axes: list[Axis]) -> None:
        self.values, self.axes = values, axes
        self.segments: list[tuple[str, str, bool, list[list[float]]]] = []
        self.points: list[tuple[str, float, float]] = []
        self.warnings: list[str] = []

    def _sliced(self, model: Model) -> Iterator[_Seed]:
        """The bifurcations on slices across each axis."""
        for k, (along, across) in enumerate([self.axes, self.axes[::-1]]):
            for place in np.linspace(0.0013, 0.9983, _SLICES) * across.length:
                level = float(across.value(place))
                values = {**self.values, across.name: level}
                branches, more = equilibrium_branches(model, values, along, starts=256)
                self.warnings += [f"At {across.name} = {level:.6g}: {text}" for text in more]
                for found in (found for branch in branches for found in branch.found):
                    if condition := _condition(found, self.warnings):
                        point = np.insert(found.node.point, found.space.size + 1 - k, place)
                        yield _Seed(found.space.face, condition, point, found.node.branches)

    def run(self, model: Model) -> None:
        seeds = deque(self._sliced(model))
        known: list[tuple[object, Curve]] = []
        while seeds and len(known) < _MOST_CURVES:
            seed = seeds.popleft()
            family = seed.face.zero, seed.condition
            space = Space(seed.face, self.values, self.axes, seed.condition)
            if any(key == family and curve.holds(seed.point[None])[0] for key, curve in known):
                continue
            start = start_at(space, seed.point, seed.branches)
            if start is None or np.linalg.norm(start.point - seed.point) > 1e-5:
                if not seed.tentative:
                    self._warn(space, seed.point, "it could not be started")
                continue
            curve = follow(space, start)
            known.append((family, curve))
            try:
                seeds += self._record(space, seed.condition, curve)
            except ComputationError as error:
                self._warn(space, seed.point, str(error))
        if seeds:
            self.warnings.append(f"Only the first {_MOST_CURVES} curves were followed.")

    def _record(self, space: Space, condition: Condition, curve: Curve) -> Iterator[_Seed]:
        """Keep a curve's segments and special points, and give the seeds that it leads to."""
        for piece in curve.pieces:
            nodes, labels = _labelled(space, condition, piece)
            for (name, attracting, _), part in runs(labels):
                places = [space.values(node.point) for node in nodes[part]]
                if name and np.linalg.norm(nodes[part][0].point - nodes[part][-1].point) > 1e-5:
                    self.segments.append((name, space.face.kind, attracting, places))
            for node, (old, new) in zip(nodes[1:], pairwise(labels), strict=False):
                if old != new:
                    yield from self._change(space, node, old, new)
            for a, b in pairwise(piece if condition == RealEigenvalue(0.0) else []):
                if a.tangent[-2:] @ b.tangent[-2:] < 0:
                    cusp = locate(space, a, b, lambda n, a=a: n.tangent[-2:] @ a.tangent[-2:])  # type: ignore[misc]
                    self._mark("cusp", space, cusp)
        for end, node in curve.endpoints:
            if end in FAILURES:
                self._warn(space, node.point, FAILURES[end])
            elif end == "kink":
                name = condition.label(space, node)[0] or ""
                if name == "fold" or name.startswith("hopf"):
                    self._mark("nonsmooth_cusp" if name == "fold" else "hopf_corner", space, node)
                surface = SwitchingSurface.at(space, node)
                yield _Seed(space.face, surface, node.point, node.branches, True)

    def _change(self, space: Space, node: CurvePoint, old: Label, new: Label) -> Iterator[_Seed]:
        condition, names = space.condition, {old[0], new[0]}
        if isinstance(condition, SwitchingSurface) and old[2] != new[2]:
            others: list[Condition] = [RealEigenvalue(0.0), *[ComplexPair()] * (space.size > 1)]
            for side in condition.sides(space, node):
                yield from (_Seed(space.face, other, node.point, side, True) for other in others)
        elif condition == ComplexPair() and len(names) > 1 and "neimark_sacker" not in names:
            if None in names:
                self._mark("bogdanov_takens", space, node)
            elif "hopf" not in names:
                self._mark("generalised_hopf", space, node)

    def _mark(self, name: str, space: Space, node: CurvePoint) -> None:
        first, second = place = space.values(node.point)
        if not any(n == name and np.allclose(at, place, 1e-6, 0) for n, *at in self.points):
            self.points.append((name, first, second))

    def _warn(self, space: Space, point: Floats, reason: str) -> None:
        where = zip(self.axes, space.values(point), strict=True)
        place = ", ".join(f"{axis.name} = {value:.6g}" for axis, value in where)
        self.warnings.append(f"A bifurcation curve could not be followed at {place}: {reason}.")


def _labelled(
    space: Space, condition: Condition, piece: list[CurvePoint]
) -> tuple[list[CurvePoint], list[Label]]:
    """The piece with a node at each change of label, and the label of each gap between nodes."""
    if len(piece) < 2:
        return piece, []
    inner = [between(space, piece[0], piece[1], 1e-3), *piece[1:-1]]
    inner.append(between(space, piece[-2], piece[-1], 1 - 1e-3))
    nodes, labels = [piece[0]], []
    last = condition.label(space, inner[0])
    for a, b, reached in zip(inner, inner[1:], piece[1:], strict=False):
        label, low = condition.label(space, b), 0.0
        for _ in range(4):  # a gap may hold several changes
            if last == label:
                break
            high = 1.0
            while high - low > 1e-7:
                middle = (low + high) / 2
                same = condition.label(space, between(space, a, b, middle)) == last
                low, high = (middle, high) if same else (low, middle)
            nodes.append(between(space, a, b, high))
            labels.append(last)
            for sliver in (1e-4, 1e-3, 1e-2):  # go past the stretch in which rounding decides
                low = min(high + sliver, 1.0)
                last = condition.label(space, between(space, a, b, low))
                if last[0] != "hopf":
                    break
        nodes.append(reached)
        labels.append(last := label)
    return nodes, labels
