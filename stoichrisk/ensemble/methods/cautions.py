"""What every method must say when its risk is not the one that the reader expects."""

import pandas as pd

from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.settings.agents import AgentsSettings
from stoichrisk.model.breaks import timing_parameters


def common_cautions(point: Point, survival: pd.DataFrame) -> list[str]:
    """``survival`` is the point's risk over time."""
    settings, pool, cautions = point.settings, point.pool, []
    at_start, at_end = survival["risk"].iloc[[0, -1]]
    if at_start > 0:
        cautions.append(f"{100 * at_start:.3g}% of the runs start with {pool} lost already.")
    if at_end > 0 and not point.watched.absorbing(point.model):
        cautions.append(
            f"{pool} can be refilled, so the risk is that of its running out once, not of "
            "extinction."
        )
    if settings.ensemble.method != "agents" and settings.agents != AgentsSettings():
        cautions.append(
            f"The table agents has no effect with method {settings.ensemble.method!r}: this risk "
            'is for identical individuals. Set ensemble.method = "agents".'
        )
    if settings.start.on == "initial" and settings.start.phase != "random":
        cautions.append(
            f"start.phase = {settings.start.phase:g} has no effect: runs start from the initial "
            'state. Set start.on = "attractor".'
        )
    for name in (name for name in timing_parameters(point.model) if name in settings.noise):
        cautions.append(
            f"noise.{name} shifts a formula in t from step to step. Replicates stop only at the "
            f"pulses of the mean {name}, and can pass over a brief one elsewhere."
        )
    return cautions
