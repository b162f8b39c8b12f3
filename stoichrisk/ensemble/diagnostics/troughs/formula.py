"""Each trough of the ODE's solution with its risk, and the risk that they add up to."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from stoichrisk.deterministic.attractors.attractor import attractor
from stoichrisk.deterministic.integrate.limitation import limiting
from stoichrisk.ensemble.diagnostics.troughs.branching import FEWEST, MOST_THRESHOLD
from stoichrisk.ensemble.diagnostics.troughs.ode_trajectory import (
    MOST_STEPS,
    Trajectory,
    trajectory_of,
)
from stoichrisk.ensemble.record import Record
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.support import unsupported
from stoichrisk.errors import ComputationError
from stoichrisk.stochastic.process import Floats

_PHASES = 48  # over which a random start is averaged
_LEAST_AMPLITUDE = 2.0  # peak over trough: in shallower cycles feedback decides the risk
_DEEP_AMPLITUDE = 15.0  # under this the estimate has been seen to be off tenfold
_PROLONGED = 10.0  # lifetimes at the bottom of a trough: longer, and feedback has time to act
_NEGLIGIBLE = 1e-3  # another pool's risk, as a share of the target's own, that is left out


class TroughFormula(Record):
    """The risk by the formula, with a note if it is absent or doubtful."""

    risk_estimate: float | None
    risk_estimate_note: str | None


def trough_formula(point: Point) -> TroughFormula:
    """With the table ``troughs``, wherever the ODE has a solution."""

    def found(risk: float | None, note: str | None, **tables: pd.DataFrame) -> TroughFormula:
        return TroughFormula(risk_estimate=risk, risk_estimate_note=note, tables=tables)

    if not point.settings.analysis.troughs:
        return found(None, "analysis.troughs is false.")
    if point.microcosm.ending:
        return found(None, "The ODE's solution ends before the horizon.")
    trajectory = trajectory_of(point, point.settings.days)
    if not trajectory.resolved:
        return found(None, f"The horizon needs over {MOST_STEPS:,} points to resolve its troughs.")
    table = _table(point, trajectory)
    if obstacle := _unmet_assumption(point, trajectory) or _feedback(point, trajectory, table):
        return found(None, obstacle, troughs=table)
    try:
        risk = formula_risk(point, _threshold(point, point.pool))
    except ComputationError as error:
        return found(None, str(error), troughs=table)
    return found(risk, _doubt(point, trajectory, table), troughs=table)


def _unmet_assumption(point: Point, trajectory: Trajectory) -> str | None:
    settings, pool = point.settings, point.pool
    if note := unsupported("trough formula", point):
        return note
    agents = settings.agents_in_force
    if agents.life_history or agents.heritable or agents.agent:
        return "The formula is for identical individuals of one fixed mass."
    if len(point.pools) > 1:
        return "The formula is for one pool, and several are watched."
    if pool not in trajectory.deaths:
        return f"{pool} is no branching process: other pools refill it, or it changes in groups."
    if _threshold(point, pool) > MOST_THRESHOLD:
        return f"The formula is for thresholds of at most {MOST_THRESHOLD} individuals."
    return None


def _feedback(point: Point, trajectory: Trajectory, table: pd.DataFrame) -> str | None:
    """Why the lines of descent do not live and die apart, as the formula takes them to."""
    reached, pool = point.attractor, point.pool
    if pool in reached.lost:
        return None if point.model.autonomous else _prolonged_trough(point, trajectory, table)
    if reached.motion == "equilibrium":
        return "The formula ignores feedback, which decides the risk at a stable equilibrium."
    if reached.neutral:
        return "The cycles are neutral, so noise changes their size without limit."
    if not reached.period and not len(trajectory.peaks[pool]):
        return f"The ODE neither loses {pool} nor shows a cycle of it."
    low, high = count_range(point, trajectory)
    if high < _LEAST_AMPLITUDE * low:
        return (
            f"The peaks of {pool} are under {_LEAST_AMPLITUDE:g} times its troughs. The formula "
            "ignores feedback, which decides the risk in so shallow a cycle."
        )
    if _random_phase(point) and not reached.period:
        return "A random start on an attractor without a period has no one trajectory to follow."
    return _prolonged_trough(point, trajectory, table)


def _prolonged_trough(point: Point, trajectory: Trajectory, table: pd.DataFrame) -> str | None:
    own = table[table["pool"] == point.pool]
    worst = own.iloc[own["log10_risk"].to_numpy().argmax()]
    lifetimes = worst["duration"] * np.interp(
        worst["time"], trajectory.times, trajectory.deaths[point.pool]
    )
    if lifetimes <= _PROLONGED:
        return None
    return (
        f"{point.pool} stays near its lowest for {lifetimes:.0f} lifetimes. The formula ignores "
        "any feedback in that time."
    )


def _doubt(point: Point, trajectory: Trajectory, table: pd.DataFrame) -> str | None:
    if point.pool in point.attractor.lost:
        return _prolonged_trough(point, trajectory, table)
    low, high = count_range(point, trajectory)
    if high >= _DEEP_AMPLITUDE * low:
        return None
    return (
        f"The peaks of {point.pool} are only {high / low:.2g} times its troughs, so the formula "
        "can be off by orders of magnitude."
    )


def count_range(point: Point, trajectory: Trajectory) -> tuple[float, float]:
    """The watched least and greatest head count: on its cycle, or else after its first peak."""
    reached, pool = point.attractor, point.pool
    if reached.period and point.model.autonomous:
        return point.extremes
    counts = trajectory.amounts[pool][min(trajectory.peaks[pool], default=-1) :]
    return float(counts.min()), float(counts.max())


def _threshold(point: Point, pool: str) -> int:
    return math.floor(point.microcosm.thresholds.get(pool, 0))


def _random_phase(point: Point) -> bool:
    return point.random_phase and len(point.attractor.orbit) > 1


def _table(point: Point, trajectory: Trajectory) -> pd.DataFrame:
    rows = []
    times, last = trajectory.times, len(trajectory.times) - 1
    for pool in trajectory.peaks:
        heads = 1.0 if pool in (*point.habitat.counted, point.pool) else math.nan
        unit = point.habitat.unit(pool) if pool in point.habitat.mass else math.nan
        threshold = _threshold(point, pool)
        for number, part in enumerate(trajectory.troughs(pool, 0, last), 1):
            amounts = np.maximum(trajectory.amounts[pool][part], FEWEST)
            bottom, logarithm = int(amounts.argmin()), math.nan
            if pool in trajectory.deaths and threshold <= MOST_THRESHOLD:
                logarithm = trajectory.log_risk(pool, part, threshold, number == 1)[-1]
            depth = trajectory.amounts[pool][part][bottom]
            falls = np.diff(np.log(amounts[: bottom + 1]), prepend=np.inf)
            falls[0] = np.inf
            limit = _limit(point, trajectory, pool, part.start + int(falls.argmin()))
            rows.append(
                {
                    "pool": pool,
                    "trough": number,
                    "start": times[part][0],
                    "time": times[part][bottom],
                    "end": times[part][-1],
                    "whole": part.start > 0 and part.stop <= last,
                    "peak": heads * amounts[0],
                    "depth": heads * depth,
                    "density": depth * unit,
                    "duration": np.diff(times[part]) @ (amounts[1:] < 2 * amounts[bottom]),
                    "limit": limit,
                    "risk": math.exp(logarithm),
                    "log10_risk": logarithm / math.log(10),
                }
            )
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    return pd.DataFrame(columns | {"limit": pd.array(columns["limit"], dtype="string")})


def _limit(point: Point, trajectory: Trajectory, pool: str, place: int) -> str | None:
    """What limits the pool at this place in the trajectory."""
    limit = next((limit for limit in point.model.limits if limit.pool == pool), None)
    if limit is None:
        return None
    days, states = trajectory.times[[place]], trajectory.states[:, [place]].T
    (code,) = limiting(point.model, limit, point.parameters, days, states)
    return [*limit.factors, None][code]


def formula_risk(point: Point, threshold: int) -> float:
    """The risk of falling to ``threshold`` within the horizon, averaged over the starting phase if
    that is random."""
    days = point.settings.days
    trajectory = trajectory_of(point, days)
    firsts, steps = [0], len(trajectory.times) - 1
    if _random_phase(point):
        period = float(point.attractor.period or 0.0)
        trajectory = trajectory_of(point, days + period)
        spacing = trajectory.times[1]
        steps = max(round(days / spacing), 1)
        firsts = [int((phase + 0.5) / _PHASES * period / spacing) for phase in range(_PHASES)]

    def hazards(pool: str) -> Floats:
        level = threshold if pool == point.pool else 0
        return np.array([trajectory.hazard(pool, first, first + steps, level) for first in firsts])

    total = hazards(point.pool)[:, -1]
    for other in (name for name in trajectory.deaths if name != point.pool):
        gone = -np.expm1(-hazards(other))
        if gone[:, -1].sum() > _NEGLIGIBLE * -np.expm1(-total).sum():
            following = _following(point, trajectory, other, steps, threshold)
            doomed = np.diff(gone, prepend=0.0) @ following[::-1]
            with np.errstate(divide="ignore"):
                total = total - np.log1p(-np.minimum(doomed, 1.0))
    return float(np.mean(-np.expm1(-total)))


def _following(
    point: Point, trajectory: Trajectory, gone: str, steps: int, threshold: int
) -> Floats:
    """The chance that the pool at risk is lost within each time after another one is.

    It is 0 unless the ODE, with that one taken out at its lowest, loses the pool at risk too.
    """
    model, pool, times = point.model, point.pool, trajectory.times[: steps + 1]
    lowest = trajectory.states[:, trajectory.amounts[gone].argmin()]
    state = dict(zip(model.state_names, lowest, strict=True))
    state |= {p.name: 0.0 for p in model.pools if gone in (p.name, p.carrier) and p.name in state}
    if pool not in attractor(model, point.parameters, state).lost:
        return np.zeros(len(times))
    without = replace(point.microcosm, initial=state)
    decline = Trajectory(without, times, without.solution(times))
    return np.exp(decline.log_risk(pool, slice(None), threshold, False))
