"""Finds and types what happens along a branch of equilibria."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from stoichrisk.deterministic.bifurcation.continuation import Node, between, locate
from stoichrisk.deterministic.bifurcation.normal_form import lyapunov_coefficient
from stoichrisk.deterministic.bifurcation.space import Space
from stoichrisk.deterministic.faces import Spectrum
from stoichrisk.deterministic.field import FREE, Floats

MINOR = frozenset({"switch", "switch_grazer_free", "neutral_saddle", "narrow_fold_pair"})


@dataclass(frozen=True)
class Event:
    """A special point of a branch: its ``type``, the parameter's ``value`` and the state there.

    ``kind`` is that of the equilibrium, or cycle. ``attracting`` says whether a stable state takes
    part. ``details`` holds what only some types have, such as ``period`` or ``global_type``.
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
class Found:
    """An event at a node."""

    event: Event
    node: Node


def spectrum_at(space: Space, nodes: list[Node]) -> Spectrum:
    return space.spectrum(np.array([node.point for node in nodes]), nodes[0].branches)


def _tests(spectrum: Spectrum) -> Floats:
    """Growth rates, then the sums of pairs of them. Sorting keeps each column continuous."""
    rates = spectrum.rates
    first, second = np.triu_indices(rates.shape[1], 1)
    return np.hstack([rates, np.sort(rates[:, first] + rates[:, second], axis=1)])


def scan(space: Space, piece: list[Node]) -> tuple[list[Node], list[Found]]:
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
            node = nodes[i + 1]
            if j == i + 1:
                node = _zero(space, nodes[i], nodes[j], column)
            turns = nodes[i].tangent[-1] * nodes[j].tangent[-1] < 0
            if event := _classify(space, node, column, turns):
                found.append(Found(event, node))
                if j == i + 1 and event.type not in MINOR:
                    inserted[i + _share(nodes[i], nodes[j], node)] = node
    for end, inner in ((0, 1), (-1, -2)) if len(nodes) > 1 else ():
        for column in range(spectrum.growth.shape[1], spectrum.rates.shape[1]):
            edge = space.values(nodes[end].point)[0] in (space.axes[0].low, space.axes[0].high)
            if edge and signs[end, column] == 0 != signs[inner, column]:
                event = _classify(space, nodes[end], column, False)
                found += [Found(event, nodes[end])] if event else []
    merged = sorted([*enumerate(nodes), *inserted.items()], key=lambda item: item[0])
    return [node for _, node in merged], found


def _zero(space: Space, first: Node, second: Node, column: int) -> Node:
    return locate(space, first, second, lambda n: _tests(spectrum_at(space, [n]))[0, column])


def _share(first: Node, second: Node, node: Node) -> float:
    chord = second.point - first.point
    return float((node.point - first.point) @ chord / (chord @ chord))


def _refined(space: Space, nodes: list[Node]) -> list[Node]:
    """Add nodes where a growth rate comes close to 0 and turns back: it may cross twice."""
    for _ in range(8):
        if len(nodes) < 2:
            break
        spectrum = spectrum_at(space, nodes)
        split = set(_close_calls(spectrum.rates, spectrum.noise)) if len(nodes) > 2 else {0}
        if not split:
            break
        added = {i + 0.5: between(space, nodes[i], nodes[i + 1], 0.5) for i in split}
        nodes = [n for _, n in sorted([*enumerate(nodes), *added.items()], key=lambda e: e[0])]
    return nodes


def _close_calls(rates: Floats, noise: Floats) -> Iterator[int]:
    before, here, after = (np.sign(rates[1:-1]) * r for r in (rates[:-2], rates[1:-1], rates[2:]))
    nearest = (here < before) & (here < after) & (here > 100 * noise[1:-1, None])
    for i in np.flatnonzero((nearest & (2 * here < np.maximum(before, after))).any(axis=1)):
        yield from (int(i), int(i) + 1)


def _event(
    space: Space, node: Node, spectrum: Spectrum, name: str, attracting: bool, **details: Any
) -> Event:
    states = space.face.states(spectrum.logs[0]).tolist()
    state = dict(zip(space.field.model.state_names, states, strict=True))
    value = space.values(node.point)[0]
    return Event(name, value, state, space.face.kind, bool(attracting), details)


def _classify(space: Space, node: Node, column: int, turns: bool) -> Event | None:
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
    if discrete:
        period = float(2 * np.pi / np.angle(critical))
        return _event(space, node, spectrum, "neimark_sacker", attracting, period=period)
    name, coefficient = hopf_type(space, node, critical.imag)
    details = {"period": float(2 * np.pi / critical.imag), "lyapunov_coefficient": coefficient}
    return _event(space, node, spectrum, name, attracting, **details)


def hopf_type(space: Space, node: Node, frequency: float) -> tuple[str, float]:
    """The type of a Hopf point, and the first Lyapunov coefficient that decides it."""
    coefficient, error = lyapunov_coefficient(space, node, frequency)
    name = "hopf_supercritical" if coefficient < 0 else "hopf_subcritical"
    return name if abs(coefficient) > error else "hopf", coefficient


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


def at_kink(space: Space, before: list[Node], after: list[Node]) -> Found | None:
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
    return Found(_event(space, nodes[0], spectra[0], name, attracting, limiting=changes), nodes[0])
