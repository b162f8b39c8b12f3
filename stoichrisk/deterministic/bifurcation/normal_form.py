"""Coefficients of the normal forms at Hopf points and folds (Kuznetsov 2004, ch. 3 and 5).

Higher derivatives are differences of the exact Jacobian, on the held branch of each minimum.
"""

import numpy as np
from numpy.typing import NDArray

from stoichrisk.deterministic.bifurcation.continuation import CurvePoint
from stoichrisk.deterministic.bifurcation.space import Space
from stoichrisk.deterministic.steady.field import Floats

Vector = NDArray[np.complex128]


def _jacobians(space: Space, node: CurvePoint, shifts: Floats) -> Floats:
    points = np.tile(node.point, (len(shifts), 1))
    points[:, : space.size] += shifts
    return space.jacobians(points, node.branches)


def _critical(space: Space, node: CurvePoint, eigenvalue: complex) -> tuple[Floats, Vector, Vector]:
    """The Jacobian, and the right (unit) and left eigenvectors, whose product is 1."""
    matrix = _jacobians(space, node, np.zeros((1, space.size)))[0]
    left, _, right = np.linalg.svd(matrix - eigenvalue * np.eye(space.size))
    q, p = right[-1].conj(), left[:, -1].conj()
    return matrix, q, p / (p @ q)


def lyapunov_coefficient(space: Space, node: CurvePoint, frequency: float) -> tuple[float, float]:
    """The first Lyapunov coefficient in log states, and a bound on its error from three steps."""
    matrix, q, p = _critical(space, node, 1j * frequency)
    estimates = []
    for step in (1e-4, 2e-4, 4e-4):
        lines = step * np.array([q.real, q.imag])
        ahead, behind = _jacobians(space, node, lines), _jacobians(space, node, -lines)
        derivatives = (ahead - behind) / (2 * step)
        along = derivatives[0] + 1j * derivatives[1]  # B(q, .)
        cubic = (ahead + behind - 2 * matrix).sum(axis=0) @ q / step**2  # C(q, conj q, q)
        mean = np.linalg.lstsq(matrix, along @ q.conj())[0]
        double = np.linalg.solve(2j * frequency * np.eye(space.size) - matrix, along @ q)
        total = p @ (cubic - 2 * along @ mean + along.conj() @ double)
        estimates.append(float(total.real / (2 * frequency)))
    return estimates[1], 3 * float(np.ptp(estimates)) + 1e-8


def fold_departure(space: Space, node: CurvePoint) -> tuple[Floats, float]:
    """The unit direction in which orbits leave a fold, and ``a`` in ``ds/dt = a s^2`` along it."""
    _, q, p = _critical(space, node, 0.0)
    step = 1e-5
    ahead, behind = _jacobians(space, node, step * np.array([q.real, -q.real]))
    coefficient = float((p @ (ahead - behind) @ q).real / (4 * step))
    return np.sign(coefficient) * q.real, abs(coefficient)
