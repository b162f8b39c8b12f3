"""The smallest volume that is safe."""

from __future__ import annotations

from typing import Any

from stoichrisk.analysis.options import ViableOptions
from stoichrisk.analysis.viable.result import Viability, viability
from stoichrisk.api.scenarios import Source, scenario
from stoichrisk.api.warn import warn_caller
from stoichrisk.ensemble.workers import open_workers


def viable(
    source: Source,
    /,
    *,
    risk: float = 0.05,
    max_volume: float = 1e9,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **options: Any,
) -> Viability:
    """The smallest volume, up to ``max_volume`` litres, that keeps the risk at or under ``risk``.

    The search begins at the scenario's own volume and uses its method. A sweep of parameters
    gives a volume for each point. For ``workers``, ``scheduler`` and ``options`` see ``run``.
    """
    chosen = ViableOptions.checked(risk=risk, max_volume=max_volume)
    with open_workers(workers, scheduler, progress) as pool:
        found = viability(scenario(source, **options), chosen, pool)
    warn_caller(found.warnings)
    return found
