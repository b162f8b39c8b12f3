"""The equation that singles out each kind of bifurcation curve, and the type along it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from stoichrisk.deterministic.bifurcation.continuation import CurvePoint
from stoichrisk.deterministic.bifurcation.events import hopf_type, kink_type, spectrum_at
from stoichrisk.deterministic.bifurcation.space import Space
from stoichrisk.deterministic.steady.field import Floats, Indices

Label = tuple[str | None, bool, tuple[int, ...]]  # type, attracting, unstable on each side


def _only_unstable_in(space: Space, node: CurvePoint, critical: int) -> bool:
    """Whether all growth rates are negative but for so many that vanish."""
    rates = spectrum_at(space, [node]).rates[0]
    return bool((rates[np.argsort(abs(rates))[critical:]] < 0).all())


@dataclass(frozen=True)
class Invasion:
    """The growth rate of one of ``Face.invaders`` is 0."""

    invader: int

    def __call__(self, space: Space, points: Floats, branches: Indices) -> Floats:
        return space.spectrum(points, branches).invasion[:, self.invader]

    def label(self, space: Space, node: CurvePoint) -> Label:
        return "transcritical", _only_unstable_in(space, node, 1), ()


@dataclass(frozen=True)
class RealEigenvalue:
    """The Jacobian has this eigenvalue: 0 at a fold, and -2 at the flip of a map."""

    value: float

    def __call__(self, space: Space, points: Floats, branches: Indices) -> Floats:
        shift = self.value * np.eye(space.size)
        matrices = np.nan_to_num(space.jacobians(points, branches)) - shift
        return np.linalg.det(matrices / abs(matrices[-1]).max(axis=1, keepdims=True).clip(1e-6))

    def label(self, space: Space, node: CurvePoint) -> Label:
        return "flip" if self.value else "fold", _only_unstable_in(space, node, 1), ()


@dataclass(frozen=True)
class ComplexPair:
    """Two eigenvalues sum to 0, or two multipliers have the product 1."""

    def __call__(self, space: Space, points: Floats, branches: Indices) -> Floats:
        return self._nearest(space, points, branches)[0]

    def label(self, space: Space, node: CurvePoint) -> Label:
        frequency = float(self._nearest(space, node.point[None], node.branches)[1][0])
        if not frequency:
            return None, False, ()
        return hopf_type(space, node, frequency)[0], _only_unstable_in(space, node, 2), ()

    def _nearest(self, space: Space, points: Floats, branches: Indices) -> tuple[Floats, Floats]:
        """The real sum that is nearest to 0, and the frequency of its pair."""
        values = np.linalg.eigvals(np.nan_to_num(space.jacobians(points, branches))).astype(complex)
        first, second = (values[:, i] for i in np.triu_indices(space.size, 1))
        sums = space.field.model.time.combined(first, second)
        sizes = np.where(abs(sums.imag) < 1e-12, abs(sums), np.inf)
        nearest = np.arange(len(points)), sizes.argmin(axis=1)
        return sums[nearest].real, abs(first[nearest].imag)


@dataclass(frozen=True)
class SwitchingSurface:
    """Two arguments of a minimum are equal.

    Minima can share a surface, so only the points of a curve tell it from another.
    """

    first: int = field(compare=False)
    second: int = field(compare=False)

    @classmethod
    def at(cls, space: Space, node: CurvePoint) -> SwitchingSurface:
        """The tie that a node has run into."""
        owner = space.field.owner
        surfaces = node.local.surfaces[: len(owner)]
        closing = abs(node.local.normals @ node.tangent)[: len(surfaces)] > 1e-7
        surface = int(np.argmin(abs(surfaces) + ~closing))
        return cls(surface, int((space.field.first + node.branches)[owner[surface]]))

    def __call__(self, space: Space, points: Floats, branches: Indices) -> Floats:
        arguments = space.sample(points, branches).arguments[:, :, 0]
        return arguments[:, self.first] - arguments[:, self.second]

    def sides(self, space: Space, node: CurvePoint) -> Indices:
        """The branches on either side of the surface."""
        return space.branches_at(node.point + 1e-7 * np.outer([-1, 1], node.local.jacobian[-1]))

    def label(self, space: Space, node: CurvePoint) -> Label:
        spectra = [space.spectrum(node.point[None], side) for side in self.sides(space, node)]
        signs = [np.linalg.det(space.face.system(side.sample)[1][0]) > 0 for side in spectra]
        name = kink_type(space, signs[0] != signs[1], spectra)
        unstable = tuple(sorted(int(side.unstable[0]) for side in spectra))
        return name, any(side.stable[0] for side in spectra), unstable


Condition = Invasion | RealEigenvalue | ComplexPair | SwitchingSurface
