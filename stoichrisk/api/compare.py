"""Methods side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from stoichrisk.analysis.comparison import Comparison
from stoichrisk.analysis.options import CompareOptions
from stoichrisk.api.scenarios import Source, scenario
from stoichrisk.api.warn import warn_caller
from stoichrisk.ensemble.workers import open_workers


def compare(
    source: Source,
    /,
    *,
    methods: Sequence[str] | str | None = None,
    seconds: float = 60.0,
    workers: int | None = None,
    scheduler: Any = None,
    **options: Any,
) -> Comparison:
    """The risk, its interval and its cost by each of ``methods``: by default all but ``auto``.

    A method that does not fit the scenario, or would take over ``seconds`` of CPU time, is listed
    with its reason. For ``options`` see ``scenario``.
    """
    chosen = CompareOptions.checked(methods=methods, seconds=seconds)
    with open_workers(workers, scheduler) as pool:
        found = Comparison(scenario(source, **options), chosen, pool)
    warn_caller(found.warnings)
    return found
