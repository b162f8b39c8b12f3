"""In the single patches: local extinctions, recolonisations, occupancy and synchrony."""

from typing import Any

import numpy as np
import pandas as pd

from stoichrisk.ensemble.methods import statistics
from stoichrisk.ensemble.record import Tables
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.stochastic.outcomes import Outcomes
from stoichrisk.stochastic.process import Floats

_MEASURES = ("local_extinctions", "recolonisations", "occupancy", "synchrony")


def patch_dynamics(
    point: Point, outcomes: Outcomes, times: Floats
) -> tuple[dict[str, Any] | None, Tables]:
    """Means over the finished replicates with their errors, and the table ``occupancy``."""
    if point.microcosm.patches is None:
        return None, {}
    each = pd.DataFrame({name: outcomes.extras[name] for name in _MEASURES})[outcomes.status == 0]
    summary: dict[str, Any] = {"count": point.habitat.patches}
    for name, values in each.items():
        summary |= {str(name): values.mean(), f"{name}_se": values.sem()}
    shares = outcomes.occupancy[:, : point.settings.output.band_replicates]
    shares = np.where(np.isnan(outcomes.paths[:, :, : shares.shape[1]]).all(axis=0), np.nan, shares)
    return summary, {"occupancy": pd.DataFrame({"time": times, **statistics.band(shares)})}
