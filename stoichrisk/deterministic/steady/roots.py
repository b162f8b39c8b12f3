"""Finds the equilibria on a face by Newton's method from many starts at once."""

import numpy as np
from numpy.typing import NDArray

from stoichrisk.deterministic.steady.faces import Face, relax, solve_rows
from stoichrisk.deterministic.steady.field import FREE, Floats, Indices
from stoichrisk.model.values import OVERDRAFT

_RESIDUAL = 1e-12  # of the largest derivative in its row: a little above rounding
_ITERATIONS = 50  # steps are at most 2 long, and a start may be 35 from its root in logarithms


def search(face: Face, parameters: Floats) -> tuple[Floats, Indices]:
    """Start once for each row of parameters. Gives the roots reached, and the row of each.

    Half the starts hold every minimum at a random branch, which makes the system smooth and
    reaches roots in thin regions. All then go on with the minima free.
    """
    if not len(face.present):
        return np.empty((len(parameters), 0)), np.arange(len(parameters))
    field, random = face.field, np.random.default_rng(0)
    with np.errstate(all="ignore"):
        unknowns = _starts(face, parameters, random)
        branches = field.any_branches(len(unknowns), random)
        branches[::2] = FREE
        unknowns, reached = damped_newton(face, unknowns, parameters, branches)
        rows = np.flatnonzero(reached)
        unknowns, reached = damped_newton(face, unknowns[rows], parameters[rows], FREE)
        reached[reached] = _feasible(face, unknowns[reached], parameters[rows[reached]])
    return unknowns[reached], rows[reached]


def neighbours(face: Face, roots: Floats, parameters: Floats) -> Floats:
    """The roots reached from close to known ones: their partners at a fold or across a kink."""
    field, random = face.field, np.random.default_rng(0)
    starts = np.repeat(roots, 48, axis=0)
    rows = np.tile(parameters, (len(starts), 1))
    with np.errstate(all="ignore"):
        starts += random.normal(size=starts.shape) * 10 ** random.uniform(-4, 0, (len(starts), 1))
        branches = field(face.embed(starts), rows).branches
        starts, _ = damped_newton(face, starts, rows, branches)
        starts, reached = damped_newton(face, starts, rows, FREE)
        return starts[reached][_feasible(face, starts[reached], rows[reached])]


def damped_newton(
    face: Face, starts: Floats, parameters: Floats, branches: Indices | int
) -> tuple[Floats, NDArray[np.bool_]]:
    """Damped Newton steps from each start. Gives where they ended, and which ends are roots."""
    unknowns, count = starts.copy(), len(starts)
    held = np.broadcast_to(branches, (count, len(face.field.minima)))
    reached, going = np.zeros(count, bool), np.arange(count)
    radius, last = np.ones(count), np.zeros_like(starts)
    for _ in range(_ITERATIONS):
        if not len(going):
            break
        sample = face.field(face.embed(unknowns[going]), parameters[going], held[going])
        rates, derivatives = face.system(sample)
        step = -solve_rows(derivatives, rates)
        length = abs(step).max(axis=1)
        done = (abs(rates) <= _RESIDUAL * abs(derivatives).max(axis=2) + 1e-20).all(axis=1)
        done &= np.isfinite(rates).all(axis=1)
        reached[going[done]] = True
        turned = (step * last[going]).sum(axis=1) < 0
        radius[going] = np.minimum(radius[going] * np.where(turned, 0.5, 1.3), 2.0)
        step *= np.minimum(1.0, radius[going] / (length + 1e-300))[:, None]
        step[done & ~(length < 1e-6)] = 0.0
        unknowns[going] += step
        last[going] = step
        near = (abs(unknowns[going] - face.typical[face.present]) < 35).all(axis=1)
        going = going[~done & near]
    return unknowns, reached


def isolated(face: Face, roots: Floats, parameters: Floats) -> NDArray[np.bool_]:
    """Whether the Jacobian within the face is regular at each root."""
    if not roots.size:
        return np.ones(len(roots), bool)
    rates = face.field(face.embed(roots), parameters).rates
    derivatives = rates[:, face.present][..., 1 + face.present]
    derivatives = derivatives / (abs(derivatives).max(axis=2, keepdims=True) + 1e-15)
    derivatives = derivatives / (abs(derivatives).max(axis=1, keepdims=True) + 1e-3)
    return np.linalg.svd(np.nan_to_num(derivatives), compute_uv=False)[:, -1] > 1e-10


def _starts(face: Face, parameters: Floats, random: np.random.Generator) -> Floats:
    """Points spread over many decades that overdraw no total, most with nutrients near rest."""
    count, size = len(parameters), len(face.present)
    spread = random.choice([1.0, 2.0, 4.0], (count, 1))
    unknowns = face.typical[face.present] + spread * random.normal(size=(count, size))
    for _ in range(30):
        shares = face.field(face.embed(unknowns), parameters).shares
        overdrawn = shares[:, :, 0] < 0
        if not overdrawn.any():
            break
        draws = ((shares[:, :, 1 + face.present] < -0.1) & overdrawn[:, :, None]).any(axis=1)
        unknowns -= draws * random.uniform(0, 1, unknowns.shape)
    some, moving = np.arange(count) % 8 >= 2, face.present[~face.living]
    logs, weights = face.embed(unknowns[some]), np.eye(face.field.size)[moving]
    logs = relax(face.field, logs, parameters[some], FREE, moving, weights, 8)
    unknowns[some] = logs[:, face.present]
    return unknowns


def _feasible(face: Face, roots: Floats, parameters: Floats) -> NDArray[np.bool_]:
    """Totals are kept, and no population is so rare that the root is on a smaller face."""
    sample = face.field(face.embed(roots), parameters)
    _, derivatives = face.system(sample)
    effects = abs(derivatives) / (abs(derivatives).max(axis=2, keepdims=True) + 1e-300)
    felt = (effects.max(axis=1) > 1e-10) | (roots - face.typical[face.present] > -15)
    within_totals = (sample.shares[:, :, 0] > -OVERDRAFT).all(axis=1)
    excess = abs(sample.excess)
    within_totals &= (excess[:, :, 0] <= 1e-6 * excess[:, :, 1:].sum(axis=2) + 1e-20).all(axis=1)
    return np.asarray(within_totals & felt[:, face.living].all(axis=1))
