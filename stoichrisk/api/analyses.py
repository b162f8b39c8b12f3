"""Analyses that take many runs of one scenario."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, Unpack

from stoichrisk.analysis.comparison import Comparison
from stoichrisk.analysis.keywords import CompareOptions, LimitOptions, SobolOptions, ViableOptions
from stoichrisk.analysis.limit.convergence import Limit
from stoichrisk.analysis.sobol_indices import SobolIndices, sobol_indices
from stoichrisk.analysis.viable.viability import Viability, viability
from stoichrisk.api.scenarios import Amount, OptionsButReplicates, ScenarioOptions, Source, scenario
from stoichrisk.api.warn import warn_caller
from stoichrisk.ensemble.scenario.quantities import checked_options
from stoichrisk.ensemble.scenario.scenario import model_of
from stoichrisk.ensemble.storage.lock import locked
from stoichrisk.ensemble.storage.store import MANIFEST, write_text
from stoichrisk.ensemble.workers import open_workers
from stoichrisk.errors import InputError


def viable(
    source: Source,
    /,
    *,
    risk: float = 0.05,
    max_volume: Amount = 1e9,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **options: Unpack[ScenarioOptions],
) -> Viability:
    """The minimum viable population: the smallest volume that keeps the risk at or under a target.

    The search begins at the scenario's own volume and uses its method. A sweep of parameters
    gives a volume for each point.

    Parameters
    ----------
    source
        A scenario or a model, in any form that ``scenario`` takes.
    risk
        The greatest risk to accept, as a probability.
    max_volume
        The largest volume to try, in litres.
    workers
        The number of cores to use. By default all. It never changes results.
    scheduler
        A Dask ``Client``, or the address of its scheduler, to use in place of these.
    progress
        Show a progress bar, in a terminal or a notebook.
    **options
        Changes to the scenario, such as ``days=50``; see ``ScenarioOptions``.

    Returns
    -------
    Viability
        The volume in litres, its 95% interval and the number of individuals that it starts with.

    Examples
    --------
    >>> found = sr.viable("knife_edge", risk=0.2, days=30, target_error=0.3, seed=1)
    >>> found.volume_low <= found.volume <= found.volume_high
    True
    """
    checked = scenario(source, **options)
    chosen = checked_options(ViableOptions, model_of(checked), risk=risk, max_volume=max_volume)
    with open_workers(workers, scheduler, progress) as pool:
        found = viability(checked, chosen, pool)
    warn_caller(found.warnings)
    return found


def sobol(
    source: Source,
    /,
    *,
    samples: int = 1024,
    repeats: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **options: Unpack[ScenarioOptions],
) -> SobolIndices:
    """First-order and total Sobol indices of the risk over the scenario's ``uncertainty``.

    With ``k`` uncertain parameters it simulates ``samples * (k + 2)`` sets of values.

    Parameters
    ----------
    source
        A scenario or a model, in any form that ``scenario`` takes.
    samples
        The number of rows of the design: a power of 2.
    repeats
        The even number of replicates at each set of values. By default as many as the
        sampling noise calls for, within ``ensemble.max_replicates`` in all.
    workers
        The number of cores to use. By default all. It never changes results.
    scheduler
        A Dask ``Client``, or the address of its scheduler, to use in place of these.
    progress
        Show a progress bar, in a terminal or a notebook.
    **options
        Changes to the scenario, such as ``days=50``; see ``ScenarioOptions``.

    Returns
    -------
    SobolIndices
        Each parameter's share of the variance of the risk, with 95% intervals.

    Examples
    --------
    >>> ranges = {name: {"distribution": "normal", "sd": 0.02} for name in ("a", "d")}
    >>> jar = sr.scenario("knife_edge", volume=0.2, days=30, uncertainty=ranges, seed=1)
    >>> sorted(sr.sobol(jar, samples=64, repeats=4).table.index)
    ['a', 'd']
    """
    chosen = SobolOptions.checked(samples=samples, repeats=repeats)
    with open_workers(workers, scheduler, progress) as pool:
        found = sobol_indices(scenario(source, **options), chosen, pool)
    warn_caller(found.warnings)
    return found


def compare(
    source: Source,
    /,
    *,
    methods: Sequence[str] | str | None = None,
    seconds: float = 60.0,
    workers: int | None = None,
    scheduler: Any = None,
    **options: Unpack[ScenarioOptions],
) -> Comparison:
    """The risk, its interval and its cost by each of several methods.

    Parameters
    ----------
    source
        A scenario or a model, in any form that ``scenario`` takes.
    methods
        Their names, as a list or between commas. By default all but "auto".
    seconds
        The CPU time that one method may take, in seconds.
    workers
        The number of cores to use. By default all. It never changes results.
    scheduler
        A Dask ``Client``, or the address of its scheduler, to use in place of these.
    **options
        Changes to the scenario, such as ``days=50``; see ``ScenarioOptions``.

    Returns
    -------
    Comparison
        A row for each method. One that does not fit the scenario or the time has its reason.

    Examples
    --------
    >>> found = sr.compare("knife_edge", methods="leap,langevin", days=20, replicates=100)
    >>> list(found.table["method"])
    ['leap', 'langevin']
    """
    checked = scenario(source, **options)
    chosen = checked_options(CompareOptions, model_of(checked), methods=methods, seconds=seconds)
    with open_workers(workers, scheduler) as pool:
        found = Comparison(checked, chosen, pool)
    warn_caller(found.warnings)
    return found


def limit(
    source: Source,
    /,
    *,
    volumes: Sequence[Amount] | None = None,
    horizon: Amount | None = None,
    replicates: int | None = None,
    seconds: float = 30.0,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    **options: Unpack[OptionsButReplicates],
) -> Limit:
    """Check that the paths of a scenario's method converge to the ODE as the volume grows.

    The scenario's own volume and replicates play no part.

    Parameters
    ----------
    source
        A scenario or a model, in any form that ``scenario`` takes.
    volumes
        Three or more volumes, in litres.
    horizon
        The days over which paths are compared. If chosen, at most the scenario's.
    replicates
        The number of replicates in each volume.
    seconds
        The CPU time, in seconds, within which to choose those three where not given.
    out
        A folder in which to write report.html.
    workers
        The number of cores to use. By default all. It never changes results.
    scheduler
        A Dask ``Client``, or the address of its scheduler, to use in place of these.
    **options
        Changes to the scenario, such as ``days=50``; see ``ScenarioOptions``.

    Returns
    -------
    Limit
        Whether the check passed, and the slope of the error against the volume.

    Examples
    --------
    >>> found = sr.limit("knife_edge", horizon=2, replicates=64, seed=1)
    >>> round(found.slope, 1)
    -0.5
    """
    checked = scenario(source, **options)
    given = {"volumes": volumes, "horizon": horizon, "replicates": replicates, "seconds": seconds}
    chosen = checked_options(LimitOptions, model_of(checked), **given)
    with nullcontext() if out is None else _report_folder(Path(out).expanduser()) as folder:
        with open_workers(workers, scheduler) as pool:
            found = Limit(checked, chosen, pool)
        warn_caller(found.warnings)
        if folder is not None:
            from stoichrisk.reporting.html.limit_report import report_html

            write_text(folder / "report.html", report_html(found))
    return found


@contextmanager
def _report_folder(folder: Path) -> Iterator[Path]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"out = {str(folder)!r} cannot be made: {error.strerror}.") from None
    with locked(folder):
        if (folder / MANIFEST).exists():
            raise InputError(
                f"{folder} holds the results of a run and their report. Choose another."
            )
        yield folder
