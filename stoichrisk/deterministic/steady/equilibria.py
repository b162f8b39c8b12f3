"""Every feasible equilibrium of a model, with its stability and what limits each population."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from stoichrisk.deterministic.conserved import at_start_totals
from stoichrisk.deterministic.signed import positive_form
from stoichrisk.deterministic.steady import roots
from stoichrisk.deterministic.steady.faces import Face, faces
from stoichrisk.deterministic.steady.field import FREE, Floats, field_of
from stoichrisk.errors import InputError
from stoichrisk.model.model import Model
from stoichrisk.model.values import parameter_values

_STARTS_PER_STATE = 128
_SAME = 1e-5  # roots this close in every log state are one


@dataclass(frozen=True)
class Equilibrium:
    """An equilibrium of an ODE, or a fixed point of a map.

    ``kind`` is coexistence, grazer_free, no_life or (other populations absent) boundary.
    ``eigenvalues`` are multipliers in a map. ``stability`` is stable, unstable, or neutral when the
    linearisation does not decide; ``unstable`` counts the directions that grow, and
    ``invadable`` says whether one of them is an ``absent`` population. ``shape`` is node,
    focus, saddle, saddle-focus, centre or degenerate. ``limiting`` names the factor that limits
    each population, or would if it came. If not ``isolated``, this is one point of a continuum.

    Where the model cannot be linearised the shape is singular and there are no eigenvalues. The
    stability is then undetermined, unless it is the same from every side.
    """

    state: dict[str, float]
    kind: str
    absent: tuple[str, ...]
    eigenvalues: tuple[complex, ...]
    stability: str
    unstable: int
    invadable: bool
    shape: str
    limiting: dict[str, str]
    isolated: bool

    @property
    def stable(self) -> bool:
        return self.stability == "stable"


def equilibria(
    model: Model,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
) -> list[Equilibrium]:
    """All equilibria with no negative pool: the emptiest first, then in order of their states.

    Any total that the model conserves is that of the start, ``initial``.
    """
    if model.triggered:
        raise InputError(f"model: {model.id} has no equilibria, as its state triggers events.")
    values = parameter_values(model, parameters)
    model = at_start_totals(model, values, initial)
    if form := positive_form(model, values, initial):
        return [
            replace(e, state=form.state(e.state))
            for e in equilibria(form.model, values, form.start)
        ]
    vector = np.array(list(values.values()))
    found = [each for face in faces(field_of(model), values) for each in _on_face(face, vector)]
    return sorted(found, key=lambda e: (-len(e.absent), [round(v, 9) for v in e.state.values()]))


def _on_face(face: Face, parameters: Floats) -> list[Equilibrium]:
    starts = max(1, _STARTS_PER_STATE * len(face.present))
    found, _ = roots.search(face, np.tile(parameters, (starts, 1)))
    regular = roots.isolated(face, found, parameters)
    points = _distinct(found[regular])
    if points.size:
        more = roots.neighbours(face, points, parameters)
        points = _distinct(np.vstack([points, more[roots.isolated(face, more, parameters)]]))
    described = [_describe(face, point, parameters, isolated=True) for point in points]
    if not regular.all():
        singular = found[~regular]
        nearest = singular[np.argmin(abs(singular - face.typical[face.present]).sum(axis=1))]
        alone = bool(np.ptp(singular, axis=0).max() < 1e-4)
        described.append(_describe(face, nearest, parameters, isolated=alone))
    return described


def _distinct(points: Floats) -> Floats:
    kept = []
    while len(points):
        kept.append(points[0])
        points = points[(abs(points - points[0]) > _SAME).any(axis=1)]
    return np.array(kept).reshape(len(kept), points.shape[1])


def _describe(face: Face, point: Floats, parameters: Floats, *, isolated: bool) -> Equilibrium:
    spectrum = face.spectrum(point[None], parameters, FREE)
    rates, noise, unstable = spectrum.rates[0], spectrum.noise[0], int(spectrum.unstable[0])
    turning = abs(spectrum.within[0].imag) > noise
    flat = abs(rates) <= noise
    if flat.any():
        shape = "centre" if turning[flat[: len(turning)]].sum() == flat.sum() else "degenerate"
    elif 0 < unstable < len(rates):
        shape = "saddle-focus" if turning.any() else "saddle"
    else:
        shape = "focus" if turning.any() else "node"
    stability = "unstable" if unstable else "neutral" if flat.any() else "stable"
    eigenvalues = tuple(np.sort_complex(spectrum.eigenvalues[0]).tolist())
    if not face.linearisable(spectrum.logs, parameters):
        shape, eigenvalues = "singular", ()
        invasions = face.invasions(spectrum.logs, parameters, FREE)[:, 0]
        repels = (invasions > noise).all(axis=0).any() or (spectrum.growth > noise).any()
        if not (repels or (invasions < -noise).all()):
            stability = "undetermined"
    return Equilibrium(
        state=face.named(spectrum.logs[0]),
        kind=face.kind,
        absent=face.absent,
        eigenvalues=eigenvalues,
        stability=stability,
        unstable=unstable,
        invadable=bool((spectrum.invasion > noise).any()),
        shape=shape,
        limiting=face.field.limiting(spectrum.sample.factors[0]) if face.populations else {},
        isolated=isolated,
    )
