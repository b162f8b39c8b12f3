"""Pseudo-arclength continuation through the kinks of the minimum functions.

The branch of each minimum is held, so the equations stay smooth. When another argument would
become the least, the crossing is located on the smooth piece, and the curve goes on from there
with every minimum that shares the surface switched.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from stoichrisk.deterministic.bifurcation.space import Linearisation, Space
from stoichrisk.deterministic.newton import max_norm, newton
from stoichrisk.deterministic.steady.field import Floats, Indices
from stoichrisk.errors import ComputationError

_THROUGH = 1e-9  # a surface is crossed once it is this far below 0
_PARALLEL = 1e-7  # a tangent with less than this along a normal runs along the surface
_SHARPEST = 0.15  # radians that the tangent may turn in a step, lest it jump to another curve
_SHORTEST, _MOST_STEPS = 1e-9, 4000  # the corrector resolves no shorter step
FAILURES = {
    "stalled": "the steps became too short",
    "too long": f"it took more than {_MOST_STEPS} steps",
}


@dataclass(frozen=True)
class CurvePoint:
    """A continuation point: where it is, where the curve heads, and each minimum's branch."""

    point: Floats
    tangent: Floats
    branches: Indices
    local: Linearisation

    @property
    def vertical(self) -> bool:
        """Whether only the states change along a curve in one parameter."""
        return bool(abs(self.tangent[-1]) < 1e-12)


@dataclass(frozen=True)
class Curve:
    """Smooth pieces, each starting at the kink where the last one stopped, and why it ends.

    An end is range, infeasible, limit (a state tends to 0 or infinity while the parameters stand
    still), kink, closed, or one of ``FAILURES``.
    """

    pieces: list[list[CurvePoint]]
    ends: tuple[str, str]

    @property
    def endpoints(self) -> list[tuple[str, CurvePoint]]:
        """Each end with its node."""
        return list(zip(self.ends, (self.pieces[0][0], self.pieces[-1][-1]), strict=True))

    def crossings(self, place: Floats | float) -> list[tuple[CurvePoint, CurvePoint]]:
        """The neighbouring nodes between which the last axis passes a coordinate."""
        pairs = (pair for piece in self.pieces for pair in pairwise(piece))
        return [(a, b) for a, b in pairs if (a.point[-1] < place) != (b.point[-1] < place)]

    def holds(self, points: Floats) -> NDArray[np.bool_]:
        """Whether each point lies on the curve, to the accuracy of its chords."""
        found = np.zeros(len(points), bool)
        nodes = [node.point for piece in self.pieces for node in piece]
        for start, stop in pairwise([*nodes, nodes[-1]]):
            found |= _on_chord(points, start, stop)
        return found


def _on_chord(points: Floats, start: Floats, stop: Floats) -> NDArray[np.bool_]:
    chord, offsets = stop - start, points - start
    along = np.clip(offsets @ chord / (chord @ chord + 1e-300), 0, 1)
    distance = np.linalg.norm(offsets - along[:, None] * chord, axis=1)
    return np.asarray(distance < _SHARPEST / 4 * np.linalg.norm(chord) + 1e-6)


def correct(
    space: Space, guess: Floats, normal: Floats, branches: Indices, rounds: int = 8
) -> CurvePoint | None:
    """The point of the curve in the plane through ``guess``, with its tangent along ``normal``."""

    def solve(point: Floats) -> tuple[Floats, None]:
        residual, jacobian, _ = space.equations(point, branches)
        return np.linalg.solve(np.vstack([jacobian, normal]), np.append(-residual, 0.0)), None

    def damped(point: Floats, step: Floats) -> Floats:
        return point + step / max(max_norm(step), 1.0)

    if found := newton(solve, guess, iterations=rounds, tolerance=1e-9, noise=1e-7, move=damped):
        with suppress(np.linalg.LinAlgError):
            local = space.local(point := found.iterates[-1], branches)
            tangent = np.linalg.solve(np.vstack([local.jacobian, normal]), np.eye(len(point))[-1])
            return CurvePoint(point, tangent / np.linalg.norm(tangent), branches, local)
    return None


def start_at(space: Space, guess: Floats, branches: Indices) -> CurvePoint | None:
    """The point of the curve nearest to a good guess."""
    _, jacobian, _ = space.equations(guess, branches)
    if not np.isfinite(jacobian).all():
        return None
    normal = np.linalg.svd(np.vstack([jacobian, np.zeros(len(guess))]))[2][-1]
    return correct(space, guess, normal, branches)


def between(space: Space, first: CurvePoint, second: CurvePoint, share: float) -> CurvePoint:
    """The point of the curve at a share of the way from one node to the next."""
    if share in (0.0, 1.0):
        return second if share else first
    chord = second.point - first.point
    length = np.linalg.norm(chord)
    bend = length * ((1 - share) * first.tangent - share * second.tangent) + (2 * share - 1) * chord
    guess = first.point + share * chord + share * (1 - share) * bend
    node = correct(space, guess, chord / length, first.branches)
    if node is None:  # where two curves cross the corrector is singular, and the guess may do
        local = space.local(guess, first.branches)
        if not abs(local.residual).max(initial=0.0) < 1e-10:
            raise ComputationError("the curve was lost between two of its points")
        node = CurvePoint(guess, chord / length, first.branches, local)
    return node


def locate(
    space: Space, first: CurvePoint, second: CurvePoint, test: Callable[[CurvePoint], float]
) -> CurvePoint:
    """The point between two nodes at which ``test`` changes sign."""
    try:
        share = brentq(lambda s: test(between(space, first, second, s)), 0.0, 1.0, xtol=1e-12)
    except (ValueError, RuntimeError) as error:
        raise ComputationError("a change of sign could not be located") from error
    return between(space, first, second, share)


def follow(space: Space, start: CurvePoint) -> Curve:
    """The whole curve through a point."""
    with np.errstate(all="ignore"):
        ahead, last = _continue(space, start)
        if last == "closed":
            return Curve(ahead, (last, last))
        behind, first = _continue(space, _reversed(start))
    behind = [[_reversed(node) for node in piece[::-1]] for piece in behind[::-1]]
    return Curve([*behind[:-1], behind[-1] + ahead[0][1:], *ahead[1:]], (first, last))


def _reversed(node: CurvePoint) -> CurvePoint:
    return replace(node, tangent=-node.tangent)


def _continue(space: Space, start: CurvePoint) -> tuple[list[list[CurvePoint]], str]:
    pieces, node, length, still = [[start]], start, 0.02, 0
    for count in range(_MOST_STEPS):
        length = min(length, space.longest_step(node.point, node.tangent), _step_to_surface(node))
        reached, surface = _step(space, node, length)
        if reached is None:
            length /= 3
            if length < _SHORTEST:
                return pieces, "stalled"
            continue
        if (
            count > 4
            and node is not start
            and (node.branches == start.branches).all()
            and node.tangent @ start.tangent > 0.9
            and (start.point - node.point) @ node.tangent > 0
            and _on_chord(start.point[None], node.point, reached.point)[0]
        ):
            pieces[-1].append(start)
            return pieces, "closed"
        if reached is not node:
            pieces[-1].append(reached)
        turn = np.linalg.norm(reached.tangent - node.tangent)
        node, length = reached, length * min(2.0, 0.6 * _SHARPEST / (turn + 1e-9))
        still = still + 1 if abs(node.tangent[space.size :]).max() < 1e-7 else 0
        continuum = not space.condition and pieces[-1][0].vertical  # a kink may end it
        if still > (16 if continuum else 2) and length > 0.1:
            return pieces, "limit"
        if surface is None:
            continue
        if surface >= len(space.field.owner):
            ranges = len(node.local.surfaces) - 2 * len(space.axes)
            return pieces, "range" if surface >= ranges else "infeasible"
        switched = _switch(space, node, surface)
        if switched is None and space.condition:  # an eigenvalue jumps, so its curve ends here
            return pieces, "kink"
        if switched is None or (len(pieces) > 2 and all(len(p) == 1 for p in pieces[-3:])):
            return pieces, "stalled"
        node, length = switched, 0.01
        pieces.append([node])
    return pieces, "too long"


def _step_to_surface(node: CurvePoint) -> float:
    """A step a little past the nearest surface ahead, so that no thin region is stepped over."""
    closing = -node.local.normals @ node.tangent
    ahead = closing > _PARALLEL
    return float(np.min(1.2 * node.local.surfaces[ahead] / closing[ahead], initial=1.0)) + 1e-4


def _step(space: Space, node: CurvePoint, length: float) -> tuple[CurvePoint | None, int | None]:
    """The next node, or None if the step was too long; and any surface that cut it short."""
    leaving = (node.local.surfaces < 1e-12) & (node.local.normals @ node.tangent < -_PARALLEL)
    if leaving.any():
        return node, int(np.flatnonzero(leaving)[-1])
    guess = node.point + length * node.tangent
    reached = correct(space, guess, node.tangent, node.branches)
    if (
        reached is None
        or np.isnan(reached.local.surfaces).any()
        or np.linalg.norm(reached.tangent - node.tangent) > _SHARPEST
        or np.linalg.norm(reached.point - guess) > _SHARPEST * length + 1e-7
    ):
        return None, None
    crossed = np.flatnonzero(reached.local.surfaces < -_THROUGH)
    if not len(crossed):
        return reached, None
    touching = node.local.surfaces[crossed] <= 1e-12
    if touching.any():
        return (None, None) if length > 1e-5 else (node, int(crossed[touching][0]))
    try:
        reached = locate(space, node, reached, lambda n: n.local.surfaces[crossed].min())
    except ComputationError:
        return None, None
    return reached, int(crossed[np.argmin(reached.local.surfaces[crossed])])


def _beyond(space: Space, node: CurvePoint, surface: int, direction: Floats) -> Indices:
    """The branches on the far side of a surface, going in a direction from a point on it."""
    field, branches = space.field, node.branches.copy()
    rates = (node.local.normals @ direction)[: len(field.owner)]
    shared = np.flatnonzero((abs(node.local.surfaces[: len(rates)]) < 1e-8) & (rates < -_PARALLEL))
    for argument in [surface, *shared[np.argsort(-rates[shared])]]:
        branches[field.owner[argument]] = argument - field.first[field.owner[argument]]
    return branches


def _switch(space: Space, node: CurvePoint, surface: int) -> CurvePoint | None:
    """The same point on the other side of a kink, heading away from it."""
    field = space.field
    switched = start_at(space, node.point, _beyond(space, node, surface, node.tangent))
    if switched is None or np.linalg.norm(switched.point - node.point) > 1e-6:
        return None
    behind = field.first[field.owner[surface]] + node.branches[field.owner[surface]]
    away = switched.local.normals[behind] @ switched.tangent > 0
    return switched if away else _reversed(switched)
