"""Methods side by side."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

from stoichrisk.analysis.methods import Comparison, method_names
from stoichrisk.api.scenarios import Source, scenario
from stoichrisk.deterministic.values import finite_number
from stoichrisk.ensemble.runner import seeded
from stoichrisk.ensemble.workers import hired
from stoichrisk.errors import InputError, StoichriskWarning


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
    if finite_number("seconds", seconds) <= 0:
        raise InputError(f"seconds = {seconds!r} is not allowed: it must be above 0.")
    checked = seeded(scenario(source, **options))
    with hired(workers, scheduler) as crew:
        found = Comparison(checked, names, seconds, crew)
    for text in found.warnings:
        warnings.warn(text, StoichriskWarning, stacklevel=2)
    return found
