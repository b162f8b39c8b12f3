"""The risk under other assumptions, which is kept with the results that it belongs to."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any, Unpack

from stoichrisk._version import __version__
from stoichrisk.analysis.assumptions.alternatives import one_point
from stoichrisk.analysis.assumptions.ranges import Assumptions, risks_under_alternatives
from stoichrisk.api.scenarios import OptionsButReplicates, Source, scenario
from stoichrisk.api.warn import warn_caller
from stoichrisk.ensemble.runner import run_scenario
from stoichrisk.ensemble.scenario.scenario import Scenario, settings_of, swept_at
from stoichrisk.ensemble.scenario.settings import MOST_REPLICATES
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.ensemble.storage.store import ASSUMPTIONS, read_manifest, write_text
from stoichrisk.ensemble.workers import open_workers
from stoichrisk.errors import InputError, StoichriskError
from stoichrisk.model.values import whole_number
from stoichrisk.reporting.selection import featured_point
from stoichrisk.reporting.sentences import warnings_of

_NO_DIAGNOSTICS = {"troughs": False, "attractors": False}


def assumptions(
    source: Result | Source,
    /,
    *,
    point: int | None = None,
    replicates: int | None = None,
    full: bool = False,
    workers: int | None = None,
    progress: bool = True,
    **options: Unpack[OptionsButReplicates],
) -> Assumptions:
    """How far a risk moves with the body mass, with respiration, and with the threshold.

    An ODE fixes none of these, and each can move the risk far beyond its interval.

    Parameters
    ----------
    source
        What ``run`` or ``load`` returned, or a folder of results: the answer for its headline is
        kept there, for the report. Or a scenario in any form, which is then run first.
    point
        The row of the run's ``summary``. By default the one that its headline names.
    replicates
        For each other assumption. By default a twentieth of the whole run's, or more if they
        cost next to nothing. A scenario is run with so many too.
    full
        Make each other assumption a run of its own, with pilot runs that control its bias.
    workers
        The number of threads. By default one for each core. It never changes results.
    progress
        Show a progress bar, if standard error is a terminal.
    **options
        Changes to the scenario, such as ``days=50``; see ``ScenarioOptions``.

    Returns
    -------
    Assumptions
        The risk under each, with its 95% interval, or the reason why it does not fit the model.

    Examples
    --------
    >>> result = sr.run("knife_edge", volume=0.2, days=30, replicates=200, seed=1)
    >>> own, halved, doubled, *others = sr.assumptions(result).table["risk"]
    >>> halved < own < doubled
    True
    """
    if replicates is not None:
        replicates = whole_number("replicates", replicates, 1, MOST_REPLICATES)
    if not isinstance(full, bool):
        raise InputError(f"full = {full!r} is not allowed: it must be True or False.")
    if not options and holds_results(source):
        source = Result(str(source))
    placed: dict[str, Any] = {}
    if isinstance(source, Result) and options:
        raise InputError(
            f"{next(iter(options))} is not allowed with a finished run. To change its scenario, "
            "give result.scenario."
        )
    if not isinstance(source, Result):
        given = scenario(source, **options)
        if point is not None:
            point = whole_number("point", point, 0, len(given) - 1)
            placed = {"point": point, "swept": swept_at(given, point)}
            given, point = one_point(given, point), 0
        source = _run(given, replicates, workers, progress)
        placed["warnings"] = warnings_of(source)

    headline = featured_point(source)
    index = headline if point is None else whole_number("point", point, 0, len(source.points) - 1)
    found = None if replicates or full else _stored(source, index)
    if found is None:
        with open_workers(workers, progress=progress) as pool:
            found = risks_under_alternatives(source, index, pool, replicates=replicates, full=full)
        if (release := source.versions["stoichrisk"]) != __version__:
            found.warnings.append(
                f"The scenario's own risk is from stoichrisk {release}, and the others are from "
                f"{__version__}."
            )
        if index == headline:
            _store(source, found)
    placed["warnings"] = [*placed.get("warnings", ()), *found.warnings]
    warn_caller(placed["warnings"])
    return Assumptions(found.to_json() | placed)


def holds_results(source: object) -> bool:
    return isinstance(source, str | Path) and bool(read_manifest(Path(source).expanduser()))


def for_report(result: Result, *, simulate: bool = True) -> Assumptions | None:
    """What is stored; or else what can be found, with or without simulating. None if the scenario
    switches it off."""
    index = featured_point(result)
    if found := _stored(result, index):
        return found
    if not settings_of(result.scenario).analysis.assumptions:
        return None
    return assumptions(result) if simulate else risks_under_alternatives(result, index, None)


def _run(given: Scenario, replicates: int | None, workers: int | None, progress: bool) -> Result:
    effort = {"replicates": replicates} if replicates else {}
    brief = given.replace(analysis=_NO_DIAGNOSTICS, ensemble=effort)
    return run_scenario(brief, workers=workers, progress=progress)


def _fingerprint(result: Result) -> str:
    """Tells these results from any that take their place in the folder."""
    return hashlib.sha256(json.dumps(result._manifest, sort_keys=True).encode()).hexdigest()


def _stored(result: Result, index: int) -> Assumptions | None:
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):  # it is found again
        document = json.loads((result.folder / ASSUMPTIONS).read_bytes())
        if document.pop("run") == _fingerprint(result) and document["point"] == index:
            return Assumptions(document)
    return None


def _store(result: Result, found: Assumptions) -> None:
    with suppress(StoichriskError):  # results that cannot be written to can still be read
        document = found.to_json() | {"run": _fingerprint(result)}
        write_text(result.folder / ASSUMPTIONS, json.dumps(document, indent=2))
