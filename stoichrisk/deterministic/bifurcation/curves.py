"""Bifurcation curves in a plane of two parameters."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from stoichrisk.deterministic.bifurcation.branches import equilibrium_branches
from stoichrisk.deterministic.bifurcation.conditions import (
    Condition,
    Invasion,
    Label,
    Pair,
    RealEigenvalue,
    Tie,
)
from stoichrisk.deterministic.bifurcation.continuation import (
    FAILURES,
    Curve,
    Node,
    between,
    follow,
    locate,
    start_at,
)
from stoichrisk.deterministic.bifurcation.diagram import bifurcate
from stoichrisk.deterministic.bifurcation.events import Found
from stoichrisk.deterministic.bifurcation.space import Axis, Space, checked_values
from stoichrisk.deterministic.bifurcation.tables import runs
from stoichrisk.deterministic.budget import Budget
from stoichrisk.deterministic.conserved import at_start_totals
from stoichrisk.deterministic.faces import Face
from stoichrisk.deterministic.field import Floats, Indices
from stoichrisk.deterministic.model import Model
from stoichrisk.deterministic.values import whole_number
from stoichrisk.errors import ComputationError, InputError

if TYPE_CHECKING:
    import pandas as pd

Range = tuple[str, float, float]
_MOST_CURVES = 200


@dataclass(frozen=True, eq=False)
class Curves:
    """Where a model bifurcates in the plane of two parameters, each ``(name, low, high)``.

    ``table`` has the columns segment, type, kind, attracting, first and second: a row for each
    point, in order along segments of one type. A bifurcation of cycles is known only on slices,
    so its segments are single points. ``points`` has type, first and second for each point where
    curves meet or change type.
    """

    model: Model = field(repr=False)
    parameters: dict[str, float]
    first: Range
    second: Range
    table: pd.DataFrame = field(repr=False)
    points: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]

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


def plane(model: Model, first: Range, second: Range) -> list[Axis]:
    for label, given in (("first", first), ("second", second)):
        if not isinstance(given, tuple | list) or len(given) != 3:
            raise InputError(f"{label} = {given!r} is not allowed: it must be (name, low, high).")
    return [Axis(model, *first), Axis(model, *second)]


def bifurcation_curves(
    model: Model,
    parameters: Mapping[str, float] | None,
    first: Range,
    second: Range,
    *,
    initial: Mapping[str, float] | None = None,
    slices: int = 4,
    cycle_slices: int = 0,
    effort: float = 1.0,
) -> Curves:
    """Follow the bifurcations of equilibria in two parameters.

    Curves are met on so many ``slices`` across each axis, two of them at its ends, and where
    other curves end. Each of ``cycle_slices`` is a whole diagram in the first parameter, which
    adds the bifurcations of cycles at one value of the second. Conserved totals are those of
    the start, ``initial``.
    """
    import pandas as pd

    axes = plane(model, first, second)
    values = checked_values(model, parameters, axes)
    whole_number("slices", slices, 2, 100)
    whole_number("cycle_slices", cycle_slices, 0, 100)
    Budget.of(effort)  # refuses a bad one before any work is done
    held = at_start_totals(model, values, initial, [axis.name for axis in axes])
    tracer = _Tracer(values, axes)
    with np.errstate(all="ignore"):
        tracer.run(deque(_sliced(held, values, axes, slices, tracer.warnings)))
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
    return Curves(
        model,
        values,
        (axes[0].name, axes[0].low, axes[0].high),
        (axes[1].name, axes[1].low, axes[1].high),
        pd.DataFrame(rows, columns=["segment", "type", "kind", "attracting", "first", "second"]),
        pd.DataFrame(sorted(tracer.points), columns=["type", "first", "second"]),
        tuple(dict.fromkeys(tracer.warnings)),
    )


def _sliced(
    model: Model, values: dict[str, float], axes: list[Axis], slices: int, warnings: list[str]
) -> Iterator[_Seed]:
    for k, (along, across) in enumerate([axes, axes[::-1]]):
        for place in np.linspace(0.0013, 0.9983, slices) * across.length:
            level = float(across.value(place))
            branches, more = equilibrium_branches(
                model, {**values, across.name: level}, along, starts=256
            )
            warnings += [f"At {across.name} = {level:.6g}: {warning}" for warning in more]
            for space, found in ((b.space, found) for b in branches for found in b.found):
                if condition := _condition(space, found, warnings):
                    point = np.insert(found.node.point, space.size + 1 - k, place)
                    yield _Seed(space.face, condition, point, found.node.branches)


def _condition(space: Space, found: Found, warnings: list[str]) -> Condition | None:
    event = found.event
    if "invader" in event.details:
        return Invasion(space.face.invaders.index(event.details["invader"]))
    if event.type in ("fold", "flip"):
        return RealEigenvalue(0.0 if event.type == "fold" else -2.0)
    if event.type.startswith("hopf") or event.type == "neimark_sacker":
        return Pair()
    if event.type in ("nonsmooth_fold", "stability_jump", "switch"):
        return Tie.at(space, found.node)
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

    def run(self, seeds: deque[_Seed]) -> None:
        known: list[tuple[object, Curve]] = []
        while seeds and len(known) < _MOST_CURVES:
            seed = seeds.popleft()
            family = seed.face.zero, Tie if isinstance(seed.condition, Tie) else seed.condition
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
                    yield from self._change(space, condition, node, old, new)
            for a, b in pairwise(piece if condition == RealEigenvalue(0.0) else []):
                if a.tangent[-2:] @ b.tangent[-2:] < 0:
                    cusp = locate(space, a, b, lambda n, a=a: n.tangent[-2:] @ a.tangent[-2:])  # type: ignore[misc]
                    self._mark("cusp", space, cusp)
        for end, node in curve.tips:
            if end in FAILURES:
                self._warn(space, node.point, FAILURES[end])
            elif end == "kink":
                name = condition.label(space, node)[0] or ""
                if name == "fold" or name.startswith("hopf"):
                    self._mark("nonsmooth_cusp" if name == "fold" else "hopf_corner", space, node)
                yield _Seed(space.face, Tie.at(space, node), node.point, node.branches, True)

    def _change(
        self, space: Space, condition: Condition, node: Node, old: Label, new: Label
    ) -> Iterator[_Seed]:
        names = {old[0], new[0]}
        if isinstance(condition, Tie) and old[2] != new[2]:
            others: list[Condition] = [RealEigenvalue(0.0), *[Pair()] * (space.size > 1)]
            for side in condition.sides(space, node):
                yield from (_Seed(space.face, other, node.point, side, True) for other in others)
        elif isinstance(condition, Pair) and len(names) > 1 and not space.field.model.discrete:
            if None in names:
                self._mark("bogdanov_takens", space, node)
            elif "hopf" not in names:
                self._mark("generalised_hopf", space, node)

    def _mark(self, name: str, space: Space, node: Node) -> None:
        first, second = space.values(node.point)
        if not any(
            n == name and np.allclose(at, (first, second), 1e-6, 0) for n, *at in self.points
        ):
            self.points.append((name, first, second))

    def _warn(self, space: Space, point: Floats, reason: str) -> None:
        where = zip(self.axes, space.values(point), strict=True)
        place = ", ".join(f"{axis.name} = {value:.6g}" for axis, value in where)
        self.warnings.append(f"A bifurcation curve could not be followed at {place}: {reason}.")


def _labelled(
    space: Space, condition: Condition, piece: list[Node]
) -> tuple[list[Node], list[Label]]:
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
