"""Finds the equilibria on a face by Newton's method from many starts at once."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from stoichrisk.deterministic.faces import Face, relax, solve_rows
from stoichrisk.deterministic.field import FREE, Floats, Indices
from stoichrisk.deterministic.values import OVERDRAFT

_RESIDUAL = 1e-12


def search(face: Face, parameters: Floats, seed: int = 0) -> tuple[Floats, Indices]:
    """Start once for each row of parameters. Gives the roots reached, and the row of each.

    Half the starts hold every minimum at a random branch, which makes the system smooth and
    reaches roots in thin regions. All then go on with the minima free.
    """
    if not len(face.present):
        return np.empty((len(parameters), 0)), np.arange(len(parameters))
    field, random = face.field, np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        unknowns = _starts(face, parameters, random)
        branches = field.any_branches(len(unknowns), random)
        branches[::2] = FREE
        unknowns, reached = newton(face, unknowns, parameters, branches)
        rows = np.flatnonzero(reached)
        unknowns, reached = newton(face, unknowns[rows], parameters[rows], FREE)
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
        starts, _ = newton(face, starts, rows, branches)
        starts, reached = newton(face, starts, rows, FREE)
        return starts[reached][_feasible(face, starts[reached], rows[reached])]


def newton(
    face: Face, starts: Floats, parameters: Floats, branches: Indices | int, rounds: int = 50
) -> tuple[Floats, NDArray[np.bool_]]:
    """Damped Newton steps from each start. Gives where they ended, and which ends are roots."""
    unknowns, count = starts.copy(), len(starts)
    held = np.broadcast_to(branches, (count, len(face.field.minima)))
    reached, going = np.zeros(count, bool), np.arange(count)
    reach, last = np.ones(count), np.zeros_like(starts)
    for _ in range(rounds):
        if not len(going):
            break
        sample = face.field(face.embed(unknowns[going]), parameters[going], held[going])
        rates, slopes = face.system(sample)
        step = -solve_rows(slopes, rates)
        length = abs(step).max(axis=1)
        done = (abs(rates) <= _RESIDUAL * abs(slopes).max(axis=2) + 1e-20).all(axis=1)
        done &= np.isfinite(rates).all(axis=1)
        reached[going[done]] = True
        turned = (step * last[going]).sum(axis=1) < 0
        reach[going] = np.minimum(reach[going] * np.where(turned, 0.5, 1.3), 2.0)
        step *= np.minimum(1.0, reach[going] / (length + 1e-300))[:, None]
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
    slopes = face.field(face.embed(roots), parameters).rates[:, face.present][..., 1 + face.present]
    slopes = slopes / (abs(slopes).max(axis=2, keepdims=True) + 1e-15)
    slopes = slopes / (abs(slopes).max(axis=1, keepdims=True) + 1e-3)
    return np.linalg.svd(np.nan_to_num(slopes), compute_uv=False)[:, -1] > 1e-10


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
    moving = face.present[~face.living]
    if len(moving):
        some = np.arange(count) % 8 >= 2
        weights = np.eye(face.field.size)[moving]
        logs = face.embed(unknowns[some])
        logs = relax(face.field, logs, parameters[some], FREE, moving, weights, 8)
        unknowns[some] = logs[:, face.present]
    return unknowns


def _feasible(face: Face, roots: Floats, parameters: Floats) -> NDArray[np.bool_]:
    """Totals are kept, and no population is so rare that the root is on a smaller face."""
    sample = face.field(face.embed(roots), parameters)
    _, slopes = face.system(sample)
    effects = abs(slopes) / (abs(slopes).max(axis=2, keepdims=True) + 1e-300)
    felt = (effects.max(axis=1) > 1e-10) | (roots - face.typical[face.present] > -15)
    solvent = (sample.shares[:, :, 0] > -OVERDRAFT).all(axis=1)
    excess = abs(sample.excess)
    solvent &= (excess[:, :, 0] <= 1e-6 * excess[:, :, 1:].sum(axis=2) + 1e-20).all(axis=1)
    return np.asarray(solvent & felt[:, face.living].all(axis=1))
