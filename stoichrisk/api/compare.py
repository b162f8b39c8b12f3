"""Methods side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from stoichrisk.analysis.checks import positive_number
from stoichrisk.analysis.methods import Comparison, method_names
from stoichrisk.api.scenarios import Source, scenario
from stoichrisk.api.warn import warn_caller
from stoichrisk.ensemble.runner import seeded
from stoichrisk.ensemble.workers import hired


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
    names = method_names(methods)
    seconds = positive_number("seconds", seconds)
    checked = seeded(scenario(source, **options))
    with hired(workers, scheduler) as crew:
        found = Comparison(checked, names, seconds, crew)
    warn_caller(found.warnings)
    return found
