"""Every branch of equilibria over a range of one parameter."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stoichrisk.deterministic.bifurcation.continuation import (
    FAILURES,
    Curve,
    CurvePoint,
    correct,
    follow,
    start_at,
)
from stoichrisk.deterministic.bifurcation.events import LocatedEvent, at_kink, scan, spectrum_at
from stoichrisk.deterministic.bifurcation.space import Axis, Space
from stoichrisk.deterministic.steady import roots
from stoichrisk.deterministic.steady.faces import VANISHING, faces
from stoichrisk.deterministic.steady.field import Floats, field_of
from stoichrisk.errors import ComputationError
from stoichrisk.model.model import Model

_MOST_BRANCHES = 12  # on one face
_MOSTLY_ISOLATED = 0.9  # of the roots: a few singular ones are bifurcations, not a continuum
# The logs of the shares of its typical density at which an invader's branch is sought. On a narrow
# branch the parameter hardly moves until the invader is common.
_RARE = (-12.0, -8.0, -4.0, -1.0)


@dataclass(frozen=True)
class Branch:
    space: Space
    curve: Curve
    found: list[LocatedEvent]


def equilibrium_branches(
    model: Model, parameters: Mapping[str, float], axis: Axis, *, starts: int = 1024
) -> tuple[list[Branch], list[str]]:
    """The branches, emptiest face first, and a warning for whatever could not be followed.

    They start where a population invades a smaller face, and from the equilibria that a search
    finds, with so many ``starts`` for each state, each at its own value of the parameter.
    """
    middle = {**parameters, axis.name: float(axis.value(axis.length / 2))}
    branches: list[Branch] = []
    warnings: list[str] = []
    with np.errstate(all="ignore"):
        for face in faces(field_of(model), middle)[::-1]:
            space = Space(face, parameters, [axis])
            invasions = list(_invasions(space, branches))
            for curve in _curves(space, invasions, starts, warnings):
                branches.append(_examined(space, curve, warnings))
    return [_without_bare_ends(branch, branches) for branch in branches], warnings


def _curves(space: Space, invasions: list[Floats], starts: int, warnings: list[str]) -> list[Curve]:
    face, axis = space.face, space.axes[0]
    edges = np.repeat([1e-6, axis.length - 1e-6], starts // 16)
    places = np.concatenate([axis.spread(starts * max(space.size, 1)), edges])
    parameters = space.parameters(np.column_stack([np.zeros((len(places), space.size)), places]))
    found, rows = roots.search(face, parameters)
    regular = roots.isolated(face, found, parameters[rows])
    if len(found) and regular.mean() < _MOSTLY_ISOLATED:
        warnings.append(
            f"Some {face.kind} equilibria are not isolated, so they form no branch and are left "
            "out."
        )
    points = np.column_stack([found, places[rows]])[regular]
    points = np.vstack([points[np.argsort(abs(points[:, -1] - axis.length / 2))], *invasions])
    curves: list[Curve] = []
    for _ in range(_MOST_BRANCHES):
        if not len(points):
            return curves
        point, points = points[0], points[1:]
        start = start_at(space, point, space.branches_at(point[None])[0])
        if start is None:
            warnings.append(_lost(space, point, "it could not be started"))
            continue
        curves.append(follow(space, start))
        points = points[~curves[-1].holds(points)]
    if len(points):
        warnings.append(_lost(space, points[0], f"{_MOST_BRANCHES} were tried on its face already"))
    return curves


def _invasions(space: Space, known: list[Branch]) -> Iterator[Floats]:
    """A point on each branch that enters this face at a transcritical point."""
    face, names = space.face, space.field.model.state_names
    for found in (found for branch in known for found in branch.found):
        smaller, invader = found.space.face, found.event.details.get("invader")
        if not invader or set(smaller.absent) - set(invader) != set(face.absent):
            continue
        logs = spectrum_at(found.space, [found.node]).logs[0]
        arriving = np.isin(names, list(smaller.zero - face.zero))
        normal = np.append(face.present == names.index(invader[0]), False).astype(float)
        for rare in _RARE:
            point = (logs + (rare - VANISHING) * arriving)[face.present]
            guess = np.append(point, found.node.point[-1])
            node = correct(space, guess, normal, space.branches_at(guess[None])[0], rounds=40)
            if node and node.local.surfaces.min() > -1e-9 and abs(node.tangent[-1]) > 1e-6:
                yield node.point
                break


def _examined(space: Space, curve: Curve, warnings: list[str]) -> Branch:
    pieces: list[list[CurvePoint]] = []
    found: list[LocatedEvent] = []
    sloping: list[list[CurvePoint]] = []
    for piece in curve.pieces:
        if len(piece) > 1 and all(node.vertical for node in piece):
            warnings.append(
                f"At {space.axes[0].name} = {space.values(piece[0].point)[0]:.6g} the "
                f"{space.face.kind} equilibria form a continuum, across which their branch jumps."
            )
            pieces.append(piece)
            continue
        try:
            piece, events = scan(space, piece)
            found += events
        except ComputationError as error:
            warnings.append(_lost(space, piece[0].point, f"{error}, and events may be missing"))
        pieces.append(piece)
        sloping += [piece] if len(piece) > 1 else []
    found += filter(None, (at_kink(space, *pair) for pair in pairwise(sloping)))
    for end, node in curve.endpoints:
        if end in FAILURES and 1e-5 < node.point[-1] < space.axes[0].length - 1e-5:
            warnings.append(_lost(space, node.point, FAILURES[end]))
    return Branch(space, Curve(pieces, curve.ends), found)


def _without_bare_ends(branch: Branch, branches: list[Branch]) -> Branch:
    """Drop a zero invasion rate at an end of the range, unless a branch does set out from it."""
    axis = branch.space.axes[0]

    def real(found: LocatedEvent) -> bool:
        if found.event.value not in (axis.low, axis.high) or "invader" not in found.event.details:
            return True
        absent = set(branch.space.face.absent) - set(found.event.details["invader"])
        return any(
            end == "limit" and abs(node.point[-1] - found.node.point[-1]) < 1e-5
            for other in branches
            if set(other.space.face.absent) == absent
            for end, node in other.curve.endpoints
        )

    return Branch(branch.space, branch.curve, list(filter(real, branch.found)))


def _lost(space: Space, point: Floats, reason: str) -> str:
    return (
        f"A branch of {space.face.kind} equilibria could not be followed at "
        f"{space.axes[0].name} = {space.values(point)[0]:.6g}: {reason}."
    )
