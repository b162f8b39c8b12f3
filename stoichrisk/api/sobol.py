"""Which uncertain parameters the risk depends on."""

from __future__ import annotations

from typing import Any

from stoichrisk.analysis.options import SobolOptions
from stoichrisk.analysis.sobol import SobolIndices, sobol_indices
from stoichrisk.api.scenarios import Source, scenario
from stoichrisk.api.warn import warn_caller
from stoichrisk.ensemble.workers import open_workers


def sobol(
    source: Source,
    /,
    *,
    samples: int = 1024,
    repeats: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **options: Any,
) -> SobolIndices:
    """First-order and total Sobol indices of the risk over the scenario's ``uncertainty``.

    With ``k`` uncertain parameters it runs ``repeats`` replicates at each of ``samples * (k + 2)``
    sets of values; by default as many as the sampling noise calls for, within
    ``ensemble.max_replicates`` in all. For ``workers``, ``scheduler`` and ``options`` see ``run``.
    """
    chosen = SobolOptions.checked(samples=samples, repeats=repeats)
    with open_workers(workers, scheduler, progress) as pool:
        found = sobol_indices(scenario(source, **options), chosen, pool)
    warn_caller(found.warnings)
    return found
