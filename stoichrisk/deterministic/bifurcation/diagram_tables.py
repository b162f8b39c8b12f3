"""The tables of a diagram: its equilibria, cycles and simulated attractors."""

from collections.abc import Iterable
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd

from stoichrisk.deterministic.attractors.attractor import Attractor
from stoichrisk.deterministic.bifurcation.branches import Branch
from stoichrisk.deterministic.bifurcation.continuation import CurvePoint
from stoichrisk.deterministic.bifurcation.cycle_branch import CycleBranch
from stoichrisk.deterministic.bifurcation.events import spectrum_at
from stoichrisk.deterministic.bifurcation.space import Space
from stoichrisk.model.model import Model

_BEFORE, _AFTER = ("branch", "segment", "kind", "value"), ("stable", "unstable")
RESERVED = frozenset(_BEFORE + _AFTER)  # the columns beside the states


def runs(labels: Iterable[Any]) -> Iterable[tuple[Any, slice]]:
    """Each run of equal labels, of the gaps between points, with the points at its ends."""
    start = 0
    for label, run in groupby(labels):
        stop = start + len(list(run))
        yield label, slice(start, stop + 1)
        start = stop


def equilibrium_table(model: Model, branches: list[Branch]) -> pd.DataFrame:
    rows: list[list[Any]] = []
    segment = 0
    for number, branch in enumerate(branches):
        face = branch.space.face
        for piece in (piece for piece in branch.curve.pieces if len(piece) > 1):
            states = face.states(spectrum_at(branch.space, piece).logs).tolist()
            values = [branch.space.values(node.point)[0] for node in piece]
            for label, part in runs(_gap_labels(branch.space, piece)):
                for value, state in zip(values[part], states[part], strict=True):
                    rows.append([number, segment, face.kind, value, *state, *label])
                segment += 1
    limits = [f"{pool}_limit" for pool in dict.fromkeys(limit.pool for limit in model.limits)]
    return pd.DataFrame(rows, columns=[*_BEFORE, *model.state_names, *_AFTER, *limits])


def _gap_labels(space: Space, piece: list[CurvePoint]) -> list[tuple[Any, ...]]:
    """Stability and limiting factors between each node and the next."""
    spectrum = spectrum_at(space, piece)
    every = spectrum.rates
    neutral = (abs(every) <= spectrum.noise[:, None]).all(axis=0).any()
    labels = []
    for i, j in pairwise(range(len(piece))):
        rates = every[i] + every[j]
        limiting = space.field.limiting(spectrum.sample.factors[i] + spectrum.sample.factors[j])
        factors = [factor if space.face.populations else None for factor in limiting.values()]
        unstable = int((rates > spectrum.noise[i]).sum())
        labels.append((not unstable and not neutral, unstable, *factors))
    return labels


def _extremes(model: Model) -> list[str]:
    return [f"{name}_{end}" for end in ("min", "max") for name in model.state_names]


def cycle_table(model: Model, cycles: list[CycleBranch]) -> pd.DataFrame:
    rows: list[list[Any]] = []
    segment = 0
    for number, cycle in enumerate(cycles):
        numbers = np.column_stack([cycle.value, cycle.period, cycle.min, cycle.max]).tolist()
        at_event = np.isin(cycle.value, [event.value for event in cycle.events])
        gaps = np.where(at_event[:-1], cycle.stable[1:], cycle.stable[:-1])
        for stable, part in runs(gaps.tolist()):
            rows += [[number, segment, *row, stable] for row in numbers[part]]
            segment += 1
    return pd.DataFrame(
        rows, columns=["branch", "segment", "value", "period", *_extremes(model), "stable"]
    )


def attractor_table(model: Model, simulated: list[tuple[float, Attractor]]) -> pd.DataFrame:
    rows = [
        [value, found.motion, *found.min.values(), *found.max.values()]
        for value, found in sorted(simulated, key=lambda item: item[0])
    ]
    return pd.DataFrame(rows, columns=["value", "motion", *_extremes(model)])
