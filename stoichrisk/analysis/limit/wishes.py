"""What the user may fix of the ladder of volumes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from stoichrisk.analysis.checks import listed, positive_number
from stoichrisk.errors import InputError
from stoichrisk.model.values import whole_number

_MOST_VOLUMES, _LEAST_REPLICATES, _MOST_REPLICATES = 20, 8, 20_000


@dataclass(frozen=True)
class Wishes:
    """What the user has fixed, and the CPU seconds that the rest should fit into."""

    volumes: Sequence[float] | None
    horizon: float | None
    replicates: int | None
    seconds: float


def wishes_from(volumes: Any, horizon: Any, replicates: Any, seconds: Any) -> Wishes:
    """The user's choices, checked."""
    if volumes is not None:
        volumes = sorted(positive_number("volumes", volume) for volume in listed(volumes))
        if not 3 <= len(volumes) <= _MOST_VOLUMES or len(set(volumes)) < len(volumes):
            raise InputError(
                f"volumes is not allowed: it must hold 3 to {_MOST_VOLUMES} different volumes."
            )
    if replicates is not None:
        replicates = whole_number("replicates", replicates, _LEAST_REPLICATES, _MOST_REPLICATES)
    if horizon is not None:
        horizon = positive_number("horizon", horizon)
    return Wishes(volumes, horizon, replicates, positive_number("seconds", seconds))
