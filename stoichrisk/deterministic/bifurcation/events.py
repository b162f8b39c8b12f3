"""Finds and types what happens along a branch of equilibria."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from stoichrisk.deterministic.bifurcation.continuation import CurvePoint, between, locate
from stoichrisk.deterministic.bifurcation.normal_form import lyapunov_coefficient
from stoichrisk.deterministic.bifurcation.space import Space
from stoichrisk.deterministic.steady.faces import Spectrum
from stoichrisk.deterministic.steady.field import FREE, Floats

MINOR = frozenset({"switch", "switch_grazer_free", "neutral_saddle", "narrow_fold_pair"})


@dataclass(frozen=True)
class Event:
    """A bifurcation, or another special point of a branch in a ``Diagram``.

    Attributes
    ----------
    type
        Its name, such as ``fold`` or ``hopf_supercritical``.
    value
        The parameter there, in its own unit.
    state
        The states there, in the units of the model; the maxima on a cycle.
    kind
        The kind of the equilibrium, or ``cycle``.
    attracting
        Whether a stable state takes part.
    details
        What only some types have, such as ``period``, in days, or ``global_type``.

    Examples
    --------
    >>> diagram = sr.bifurcate("rosenzweig_macarthur", "K", 0.1, 1.0, cycles=False)
    >>> diagram.bifurcations[0].details
    {'invader': ['y']}
    """

    type: str
    value: float
    state: dict[str, float]
    kind: str
    attracting: bool
    details: dict[str, Any] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        return {name: item for name, item in vars(self).items() if name != "details"} | self.details


@dataclass(frozen=True)
class LocatedEvent:
    """An event at a node of a curve in this space."""

    event: Event
    space: Space
    node: CurvePoint


def spectrum_at(space: Space, nodes: list[CurvePoint]) -> Spectrum:
    return space.spectrum(np.array([node.point for node in nodes]), nodes[0].branches)


def _tests(spectrum: Spectrum) -> Floats:
    """Growth rates, then the sums of pairs of them. Sorting keeps each column continuous."""
    rates = spectrum.rates
    first, second = np.triu_indices(rates.shape[1], 1)
    return np.hstack([rates, np.sort(rates[:, first] + rates[:, second], axis=1)])


def scan(space: Space, piece: list[CurvePoint]) -> tuple[list[CurvePoint], list[LocatedEvent]]:
    """The events on a smooth piece, and the piece with a node at each bifurcation."""
    nodes = _refined(space, piece)
    spectrum = spectrum_at(space, nodes)
    tests = _tests(spectrum)
    signs = np.sign(tests) * (abs(tests) > spectrum.noise[:, None])
    found, inserted = [], {}
    for column in range(tests.shape[1]):
        for i, j in pairwise(np.flatnonzero(abs(signs[:, column]) == 1)):
            if signs[i, column] == signs[j, column]:
                continue
            node = _zero(space, nodes[i], nodes[j], column) if j == i + 1 else nodes[i + 1]
            turns = nodes[i].tangent[-1] * nodes[j].tangent[-1] < 0
            if located := _classify(space, node, column, turns):
                found.append(located)
                if j == i + 1 and located.event.type not in MINOR:
                    inserted[int(i) + _share(nodes[i], nodes[j], node)] = node
    for end, inner in ((0, 1), (-1, -2)) if len(nodes) > 1 else ():
        for column in range(spectrum.growth.shape[1], spectrum.rates.shape[1]):
            edge = space.values(nodes[end].point)[0] in (space.axes[0].low, space.axes[0].high)
            if edge and signs[end, column] == 0 != signs[inner, column]:
                found += filter(None, [_classify(space, nodes[end], column, False)])
    return _with_inserted(nodes, inserted), found


def _with_inserted(nodes: list[CurvePoint], more: dict[float, CurvePoint]) -> list[CurvePoint]:
    """``more`` are by their place among the nodes, as 0.5 between the first two."""
    return [node for _, node in sorted([*enumerate(nodes), *more.items()], key=lambda e: e[0])]


def _zero(space: Space, first: CurvePoint, second: CurvePoint, column: int) -> CurvePoint:
    return locate(space, first, second, lambda n: _tests(spectrum_at(space, [n]))[0, column])


def _share(first: CurvePoint, second: CurvePoint, node: CurvePoint) -> float:
    chord = second.point - first.point
    return float((node.point - first.point) @ chord / (chord @ chord))


def _refined(space: Space, nodes: list[CurvePoint]) -> list[CurvePoint]:
    """Add nodes where a growth rate comes close to 0 and turns back: it may cross twice."""
    for _ in range(8):
        if len(nodes) < 2:
            break
        spectrum = spectrum_at(space, nodes)
        split = set(_close_calls(spectrum.rates, spectrum.noise)) if len(nodes) > 2 else {0}
        if not split:
            break
        added = {i + 0.5: between(space, nodes[i], nodes[i + 1], 0.5) for i in split}
        nodes = _with_inserted(nodes, added)
    return nodes


def _close_calls(rates: Floats, noise: Floats) -> Iterator[int]:
    before, here, after = (np.sign(rates[1:-1]) * r for r in (rates[:-2], rates[1:-1], rates[2:]))
    nearest = (here < before) & (here < after) & (here > 100 * noise[1:-1, None])
    for i in np.flatnonzero((nearest & (2 * here < np.maximum(before, after))).any(axis=1)):
        yield from (int(i), int(i) + 1)


def _event(
    space: Space, node: CurvePoint, spectrum: Spectrum, name: str, attracting: bool, **details: Any
) -> LocatedEvent:
    state, value = space.face.named(spectrum.logs[0]), space.values(node.point)[0]
    event = Event(name, value, state, space.face.kind, bool(attracting), details)
    return LocatedEvent(event, space, node)


def _classify(space: Space, node: CurvePoint, column: int, turns: bool) -> LocatedEvent | None:
    """The event where a test vanishes. None for the second of a complex pair, or a repeat."""
    spectrum = spectrum_at(space, [node])
    rates, discrete = spectrum.rates[0], space.field.model.discrete
    within = spectrum.growth.shape[1]
    if column >= len(rates):
        real = np.append(spectrum.within[0].imag == 0, np.ones(len(rates) - within, bool))
        apart = rates[real & (abs(rates) > 1e-7)]
        if discrete or not (abs(apart[:, None] + apart) < 1e-7 * abs(apart)).any():
            return None
        return _event(space, node, spectrum, "neutral_saddle", False)
    attracting = not (rates > abs(rates[column]) + spectrum.noise[0]).any()
    if column >= within:
        invader = space.face.invaders[column - within]
        return _event(space, node, spectrum, "transcritical", attracting, invader=list(invader))
    critical = spectrum.within[0, column]
    if critical.imag < 0:
        return None
    if critical.imag == 0:
        name = "flip" if discrete and critical.real < 0 else "fold" if turns else "transcritical"
        return _event(space, node, spectrum, name, attracting)
    name, details = hopf_type(space, node, critical.imag)
    period = space.field.model.time.period(critical)
    return _event(space, node, spectrum, name, attracting, period=period, **details)


def hopf_type(space: Space, node: CurvePoint, frequency: float) -> tuple[str, dict[str, float]]:
    """The type of a point where a complex pair crosses, with the coefficient that decides it."""
    if space.field.model.discrete:
        return "neimark_sacker", {}
    coefficient, error = lyapunov_coefficient(space, node, frequency)
    name = "hopf_supercritical" if coefficient < 0 else "hopf_subcritical"
    return name if abs(coefficient) > error else "hopf", {"lyapunov_coefficient": coefficient}


def kink_type(space: Space, turns: bool, sides: list[Spectrum]) -> str | None:
    """What a kink is, from whether the branch turns back and the spectrum on either side.

    None if the minimum that switches has no effect there.
    """
    if turns:
        return "nonsmooth_fold"
    if sides[0].unstable[0] != sides[1].unstable[0]:
        return "stability_jump"
    first, second = (side.sample.rates for side in sides)
    if not space.face.populations or np.allclose(first, second, rtol=1e-7, atol=1e-12):
        return None
    return "switch_grazer_free" if space.face.kind == "grazer_free" else "switch"


def at_kink(space: Space, before: list[CurvePoint], after: list[CurvePoint]) -> LocatedEvent | None:
    """The event where two pieces meet, if there is one."""
    nodes = before[-1], after[0]
    spectra = [spectrum_at(space, [node]) for node in nodes]
    name = kink_type(space, nodes[0].tangent[-1] * nodes[1].tangent[-1] < 0, spectra)
    if name is None:
        return None
    sides = np.array([n.point + s * n.tangent for n, s in zip(nodes, (-1e-6, 1e-6), strict=True)])
    factors = space.spectrum(sides, FREE).sample
    old, new = (space.field.limiting(row) for row in factors.factors)
    order = 1 if nodes[0].tangent[-1] > 0 else -1
    changes = {pool: [old[pool], new[pool]][::order] for pool in old if old[pool] != new[pool]}
    attracting = any(spectrum.stable[0] for spectrum in spectra)
    return _event(space, nodes[0], spectra[0], name, attracting, limiting=changes)
