"""The mean time to extinction."""

from typing import Any, Unpack

from stoichrisk.analysis.mean_time.result import MeanTime, MeanTimeOptions, mean_times
from stoichrisk.api.scenarios import ScenarioOptions, Source, scenario
from stoichrisk.api.warn import warn_caller
from stoichrisk.ensemble.scenario.quantities import checked_options
from stoichrisk.ensemble.scenario.scenario import model_of
from stoichrisk.ensemble.workers import open_workers


def mean_time(
    source: Source,
    /,
    *,
    seconds: float = 300.0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **options: Unpack[ScenarioOptions],
) -> MeanTime:
    """The mean time to extinction, with its 95% interval, or the reason why it is withheld.

    Replicates are followed until all are lost, or until their hazard has settled and gives the
    rest. A very small hazard is measured by splitting. The scenario's ``days`` is only the first
    horizon to be tried.

    Parameters
    ----------
    source
        A scenario or a model, in any form that ``scenario`` takes.
    seconds
        The CPU time that one point of a sweep may take, in seconds, by a rough forecast.
    workers
        The number of cores to use. By default all. It never changes results.
    scheduler
        A Dask ``Client``, or the address of its scheduler, to use in place of these.
    progress
        Show a progress bar, in a terminal or a notebook.
    **options
        Changes to the scenario, such as ``volume=2``; see ``ScenarioOptions``.

    Returns
    -------
    MeanTime
        The mean time in days, with the hazard and the end of the transient.

    Examples
    --------
    >>> jar = sr.scenario("lke", parameters={"K": 0.25}, mass={"x": 0.04, "y": 0.03}, seed=1)
    >>> found = sr.mean_time(jar, method="exact")
    >>> found.mean_time_low < found.mean_time < found.mean_time_high
    True
    """
    checked = scenario(source, **options)
    chosen = checked_options(MeanTimeOptions, model_of(checked), seconds=seconds)
    with open_workers(workers, scheduler, progress) as pool:
        found = mean_times(checked, chosen, pool)
    warn_caller(found.warnings)
    return found
