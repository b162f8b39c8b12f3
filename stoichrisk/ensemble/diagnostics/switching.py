"""The attractors that coexist at a point, and how replicates move between them."""

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from stoichrisk.deterministic.attractors.attractor import Attractor, attractor
from stoichrisk.deterministic.attractors.coexistence import coexisting, same_attractor
from stoichrisk.ensemble.methods.statistics import named_proportion
from stoichrisk.ensemble.record import Tables
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.support import unsupported
from stoichrisk.errors import StoichriskError
from stoichrisk.model.model import Model
from stoichrisk.stochastic.microcosm import Numbers
from stoichrisk.stochastic.outcomes import Outcomes
from stoichrisk.stochastic.process import Floats

UNDER_WAY, OFF_ATTRACTORS = "under way", "lost off the attractors"
_QUICK_STATES, _QUICK_STARTS, _STARTS = 4, 8, 48  # "auto" searches small models, from few starts
_SHOWN_TIMES = 100
_NEARLY_GONE = 1e-4  # of its greatest density: a pool this scarce near its loss will not come back
_PROBES, _SHRINKINGS = 8, 8  # states tried at the edge of a neighbourhood, and most rounds


def attractors_at(point: Point) -> tuple[dict[str, Attractor], str | None]:
    """The attractors by name, the one that the start leads to first; or why there is no list."""
    wanted, model = point.settings.analysis.attractors, point.model
    if not wanted:
        return {}, "analysis.attractors is false."
    if note := unsupported("list of attractors", point):
        return {}, note
    if wanted == "auto" and (
        len(point.scenario) > 1
        or len(model.states) > _QUICK_STATES
        or point.attractor.motion not in ("equilibrium", "cycle")
        or point.attractor.neutral
    ):
        return {}, "Other attractors were not sought. Set analysis.attractors = true to do so."
    starts = _QUICK_STARTS if wanted == "auto" else _STARTS
    return _search(model, tuple(point.parameters.items()), tuple(point.initial.items()), starts)


@lru_cache(maxsize=16)
def _search(
    model: Model, parameters: Numbers, initial: Numbers, starts: int
) -> tuple[dict[str, Attractor], str | None]:
    try:
        found = coexisting(model, dict(parameters), dict(initial), starts=starts)
    except StoichriskError as error:
        return {}, f"The search for attractors failed: {error}"
    kinds = [reached.kind.replace("_", " ") for reached in found.attractors]
    names = [
        f"{kind} {kinds[: place + 1].count(kind)}" if kinds.count(kind) > 1 else kind
        for place, kind in enumerate(kinds)
    ]
    unsettled = f"{found.undetermined} of {found.tried} starts reached no known attractor."
    known = dict(zip(names, found.attractors, strict=True))
    return known, unsettled if found.undetermined else None


def switching(point: Point, outcomes: Outcomes, times: Floats) -> tuple[float | None, Tables]:
    """The share of replicates that changed attractor, and the tables of shares and switches."""
    known, _ = attractors_at(point)
    paths = outcomes.paths[:, :, : point.settings.output.band_replicates]
    finished = outcomes.status[: paths.shape[2]] == 0
    if len(known) < 2 or not finished.any():
        return None, {}
    names = [*known, OFF_ATTRACTORS, UNDER_WAY]
    seen = _attractors_visited(point, list(known.values()), paths[:, :, finished])
    latest = np.maximum.accumulate(np.where(seen >= 0, np.arange(len(times))[:, None], 0), axis=0)
    places = np.take_along_axis(seen, latest, axis=0) % len(names)
    moved = (places[1:] != places[:-1]) & (places[:-1] < len(known))
    switched = (moved & (places[1:] < len(known))).any(axis=0).mean()
    tables = {
        "attractor_shares": _shares(names, times, places),
        "switches": _switches(known, times, places, moved),
    }
    return switched, {name: rows for name, rows in tables.items() if len(rows)}


def _attractors_visited(point: Point, known: list[Attractor], paths: Floats) -> np.ndarray:
    """By time and replicate, the attractor that a state is at, or -1 if it is at none.

    One past the last attractor stands for a loss that none of them has.
    """
    from scipy.spatial import KDTree

    model, states = point.model, paths.reshape(len(paths), -1).T
    scale = np.max([reached.orbit.max(axis=0) for reached in known], axis=0)

    def scaled(rows: np.ndarray) -> Floats:
        return np.sqrt(np.maximum(np.nan_to_num(rows), 0) / np.where(scale > 0, scale, 1.0))

    losable = [name for name in point.habitat.counted if name in model.absorbing]
    absent = np.zeros(len(states), np.int64)  # a bit for each pool that has died out
    for bit, name in enumerate(losable):
        absent |= (states[:, model.state_names.index(name)] < point.habitat.unit(name) / 2) << bit
    lacks = [sum(1 << bit for bit, name in enumerate(losable) if name in a.lost) for a in known]
    seen = np.where(absent > 0, len(known), -1)
    for lack in lacks:
        seen[absent & ~lack == 0] = -1
    orbits, positions = [scaled(reached.orbit) for reached in known], scaled(states)
    for place, (reached, lack) in enumerate(zip(known, lacks, strict=True)):
        tree = KDTree(orbits[place])
        others = np.vstack([orbit for other, orbit in enumerate(orbits) if other != place])
        radius = tree.query(others)[0].min() / 3
        distance = tree.query(positions, distance_upper_bound=radius)[0]
        distance[absent & ~lack != 0] = np.inf
        for column in (model.state_names.index(name) for name in reached.lost):
            distance[states[:, column] > _NEARLY_GONE * (scale[column] or np.inf)] = np.inf
        radius = _inside_basin(point, reached, states[absent == 0], distance[absent == 0], radius)
        seen[distance < radius] = place
        if lack and lacks.count(lack) == 1:
            seen[absent == lack] = place
    return seen.reshape(paths.shape[1:])


def _inside_basin(
    point: Point, target: Attractor, states: Floats, distance: Floats, radius: float
) -> float:
    """The radius, shrunk until the ODE leads to ``target`` from the states seen near its edge."""

    def strays(state: Floats) -> bool:
        start = dict(zip(point.model.state_names, np.maximum(state, 0).tolist(), strict=True))
        reached = attractor(point.model, point.parameters, start)
        return reached.kind != "undetermined" and not same_attractor(reached, target)

    for _ in range(_SHRINKINGS):
        edge = np.flatnonzero((distance < radius) & (distance >= 0.7 * radius))
        probes = np.unique(np.linspace(0, len(edge) - 1, min(len(edge), _PROBES)).astype(int))
        if not any(strays(state) for state in states[edge[probes]]):
            break
        radius *= 0.6
    return radius


def _shares(names: list[str], times: Floats, places: np.ndarray) -> pd.DataFrame:
    rows = np.r_[0 : len(times) - 1 : max(1, len(times) // _SHOWN_TIMES), len(times) - 1]
    counts = np.concatenate([(places[rows] == place).sum(axis=1) for place in range(len(names))])
    return pd.DataFrame(
        {
            "attractor": np.repeat(names, len(rows)),
            "time": np.tile(times[rows], len(names)),
            **named_proportion("share", counts, places.shape[1]),
        }
    )


def _switches(
    known: dict[str, Attractor], times: Floats, places: np.ndarray, moved: np.ndarray
) -> pd.DataFrame:
    """Rates for each unit of time at the attractor left, with exact Poisson intervals."""
    rows, names = [], [*known, OFF_ATTRACTORS]
    for source, (name, left) in enumerate(known.items()):
        there = places[:-1] == source
        exposure = float(np.diff(times) @ there.sum(axis=1))
        arrivals = np.bincount(places[1:][there & moved], minlength=len(names))
        for target, count in zip(names, arrivals.tolist(), strict=True):
            possible = target in known and set(left.lost) <= set(known[target].lost)
            if count or (possible and target != name):
                least = gammaincinv(count, 0.025) if count else 0.0
                counts = np.array([count, least, gammaincinv(count + 1, 0.975)])
                rows.append((name, target, count, exposure, *counts / (exposure or np.nan)))
    columns = ["source", "target", "switches", "exposure", "rate", "rate_low", "rate_high"]
    return pd.DataFrame(rows, columns=columns)
