"""What every method gives: an estimate of the risk, and the warnings that they share."""

import time
from dataclasses import field
from typing import Any

import pandas as pd

from stoichrisk.compiler.machine import compile_seconds
from stoichrisk.ensemble.record import Record
from stoichrisk.ensemble.scenario.fitted import fit_warnings
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scheduling import late_events
from stoichrisk.model.breaks import timing_parameters


class Estimate(Record):
    """The risk by the horizon, its standard error and its 95% interval. The table ``survival``
    has the same over time. ``simulate_s`` is in seconds, by ``clock``."""

    method: str
    replicates: int
    risk: float
    risk_se: float
    risk_low: float
    risk_high: float
    simulate_s: float = field(default=0.0, repr=False)


def clock() -> float:
    """Seconds of elapsed time, without those spent on compiling."""
    return time.perf_counter() - compile_seconds()


def final_risk(survival: pd.DataFrame) -> dict[str, Any]:
    """The risk, its error and its interval in the last row."""
    return survival.drop(columns="time").iloc[-1].to_dict()


def common_warnings(point: Point, survival: pd.DataFrame) -> list[str]:
    """What to say when the risk is not the one that the reader expects."""
    settings, pool, warnings = point.settings, point.pool, []
    at_start, at_end = survival["risk"].iloc[[0, -1]]
    if at_start > 0:
        warnings.append(f"{100 * at_start:.3g}% of the runs start with {pool} lost already.")
    if at_end > 0 and not point.watched.absorbing(point.model):
        warnings.append(
            f"{pool} can be refilled, so the risk is that of its running out once, not of "
            "extinction."
        )
    warnings += late_events(settings)
    if settings.agents != settings.agents_in_force:
        warnings.append(
            f"The table agents has no effect with method {settings.ensemble.method!r}: this risk "
            'is for identical individuals. Set ensemble.method = "agents".'
        )
    if settings.start.on == "initial" and settings.start.phase != "random":
        warnings.append(
            f"start.phase = {settings.start.phase:g} has no effect: runs start from the initial "
            'state. Set start.on = "attractor".'
        )
    for name in (name for name in timing_parameters(point.model) if name in settings.noise):
        warnings.append(
            f"noise.{name} shifts a formula in t from step to step. Replicates stop only at the "
            f"pulses of the mean {name}, and can pass over a brief one elsewhere."
        )
    return warnings + fit_warnings(point)
