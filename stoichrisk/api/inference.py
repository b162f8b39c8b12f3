"""From censuses to a forecast: the likelihood, a fit, and each jar's risk."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from stoichrisk.api.scenarios import ScenarioOptions, Source, scenario
from stoichrisk.api.warn import warn_caller
from stoichrisk.ensemble.cluster import ClusterError
from stoichrisk.ensemble.runner import seeded
from stoichrisk.ensemble.scenario.scenario import Scenario, settings_of
from stoichrisk.ensemble.storage.lock import locked
from stoichrisk.ensemble.workers import open_workers
from stoichrisk.errors import ComputationError, InputError
from stoichrisk.inference.experiment import Experiment, experiment_of
from stoichrisk.inference.fitting import fit_experiment, forecast_of_fit
from stoichrisk.inference.folder import read_manifest
from stoichrisk.inference.forecasting import Forecast, forecast_at_fixed_values
from stoichrisk.inference.likelihood import Likelihood, filters_at_fixed_values
from stoichrisk.inference.ranking import ranked
from stoichrisk.inference.result import Fit
from stoichrisk.inference.sampling.convergence import LEAST_EFFECTIVE
from stoichrisk.inference.tuning import MOST_PARTICLES
from stoichrisk.model.values import whole_number

_MOST_DRAWS = 100_000
_OF_A_FORECAST = ("days", "seed", "pool", "when", "threshold", "extinction")


def likelihood(
    source: Source,
    /,
    *,
    censuses: pd.DataFrame | None = None,
    particles: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **options: Unpack[ScenarioOptions],
) -> Likelihood:
    """The log-likelihood of a scenario's censuses at its values, by a particle filter.

    Parameters
    ----------
    source
        A scenario with a table ``data``, in any form that ``scenario`` takes.
    censuses
        A table to use in place of ``data.file``.
    particles
        In each filter of each series. By default enough for a standard error of about 0.04.
    workers
        The number of threads. By default one for each core. It never changes results.
    scheduler
        A Dask ``Client``, or the address of its scheduler, to use in place of threads.
    progress
        Show a progress bar, if standard error is a terminal.
    **options
        Changes to the scenario, such as ``parameters={"d": 0.2}``; see ``ScenarioOptions``.

    Returns
    -------
    Likelihood
        The estimate with its standard error, and how the filter fared at each census.

    Examples
    --------
    >>> found = sr.likelihood("six-jars", particles=256, seed=1)
    >>> found.log_likelihood < 0 < found.se
    True
    """
    checked, particles = seeded(scenario(source, **options)), _particles(particles)
    with (
        _experiment(checked, censuses, "likelihood") as experiment,
        open_workers(workers, scheduler, progress) as pool,
    ):
        found = Likelihood(experiment, particles, pool)
    warn_caller(found.warnings)
    return found


def fit(
    source: Source,
    /,
    *,
    censuses: pd.DataFrame | None = None,
    out: str | Path | None = None,
    draws: int = 600,
    particles: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    progress: bool = True,
    on_progress: Callable[[str], object] | None = None,
    **options: Unpack[ScenarioOptions],
) -> Fit:
    """The posterior of the keys in a scenario's table ``fit``, and their maximum likelihood.

    Parameters
    ----------
    source
        A scenario with the tables ``data`` and ``fit``, in any form that ``scenario`` takes.
    censuses
        A table to use in place of ``data.file``.
    out
        A folder that gets the fit as it goes. The same call resumes an interrupted one, and with
        more ``draws`` or ``ensemble.max_hours`` it carries a finished one further.
    draws
        The effective number of draws to reach for every unknown, 200 or more.
    particles
        In the filter of each series. By default they are tuned.
    workers
        The number of threads. By default one for each core. It never changes results.
    scheduler
        A Dask ``Client``, or the address of its scheduler, to use in place of threads.
    overwrite
        Replace the fit that ``out`` holds.
    progress
        Show a progress bar, if standard error is a terminal.
    on_progress
        Is called with a line of text after each stage.
    **options
        Changes to the scenario, such as ``seed=1``; see ``ScenarioOptions``.

    Returns
    -------
    Fit
        The posterior with its diagnostics, predictive checks, and each series' forecast.

    Examples
    --------
    >>> found = sr.fit("one-jar", draws=200, seed=1)
    >>> found.converged, found.summary.index.tolist()
    (True, ['d'])
    """
    checked, particles = scenario(source, **options), _particles(particles)
    draws = whole_number("draws", draws, LEAST_EFFECTIVE, _MOST_DRAWS)
    with _experiment(checked, censuses, "fit") as experiment, ExitStack() as unless_done:
        folder = Path(tempfile.mkdtemp(prefix="stoichrisk-") if out is None else out).expanduser()
        if out is None:
            unless_done.callback(shutil.rmtree, folder, ignore_errors=True)
        try:
            with locked(folder), open_workers(workers, scheduler, progress) as pool:
                found = fit_experiment(
                    experiment,
                    folder,
                    pool,
                    draws=draws,
                    particles=particles,
                    overwrite=overwrite,
                    tell=on_progress or (lambda words: None),
                )
        except ClusterError as error:
            if out is None:
                raise
            kept = f"The work so far is kept in {folder}: repeat the command to go on."
            raise ComputationError(f"{error} {kept}") from None
        weakref.finalize(found, unless_done.pop_all().close)
    warn_caller(found.warnings)
    return found


def forecast(
    source: Source,
    /,
    *,
    censuses: pd.DataFrame | None = None,
    particles: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **options: Unpack[ScenarioOptions],
) -> Forecast:
    """Each series' risk of being extinct ``days`` after its last census, from its filtered state.

    Parameters
    ----------
    source
        A ``Fit`` or its folder; or a scenario with a table ``data``, whose values are then fixed.
    censuses
        For a scenario: a table to use in place of ``data.file``.
    particles
        In each filter of each series. By default they are tuned.
    workers
        The number of threads. By default one for each core. It never changes results.
    scheduler
        A Dask ``Client``, or the address of its scheduler, to use in place of threads.
    progress
        Show a progress bar, if standard error is a terminal.
    **options
        Changes to the scenario, such as the horizon ``days=15``; see ``ScenarioOptions``. For a
        fit, only the horizon, the seed and what counts as extinct can be changed.

    Returns
    -------
    Forecast
        The risks, with the uncertainty that is due to the unknowns shown apart from chance.

    Examples
    --------
    >>> found = sr.forecast("six-jars", days=14, particles=256, seed=1)
    >>> len(found.series)
    6
    """
    particles = _particles(particles)
    if isinstance(source, str | Path) and read_manifest(Path(source).expanduser()):
        source = Fit(source)
    checked = scenario(source, **options)
    with ExitStack() as stack:
        pool = stack.enter_context(open_workers(workers, scheduler, progress))
        if isinstance(source, Fit):
            found = forecast_of_fit(
                source, _for_its_fit(source, checked, censuses), particles, pool
            )
        else:
            experiment = stack.enter_context(_experiment(seeded(checked), censuses, "forecast"))
            found = forecast_at_fixed_values(filters_at_fixed_values(experiment, particles, pool))
    warn_caller(found.warnings)
    return found


def load_fit(folder: str | Path) -> Fit:
    """An earlier fit.

    Parameters
    ----------
    folder
        The folder that was given as ``out``, or to ``Fit.save``.

    Returns
    -------
    Fit
        The same as ``fit`` returned.

    Examples
    --------
    >>> found = sr.fit("one-jar", draws=200, seed=7, out="jar")
    >>> sr.load_fit("jar").seed
    7
    """
    return Fit(folder)


def compare_fits(fits: Sequence[Fit | str | Path] | Mapping[str, Fit | str | Path]) -> pd.DataFrame:
    """Rank fits of different models to the same censuses.

    Parameters
    ----------
    fits
        Two or more fits or their folders; or a dictionary of them, by the names to show.

    Returns
    -------
    pandas.DataFrame
        A row for each, best first: its log marginal likelihood, its probability if all were
        equally probable before, its maximum log-likelihood, and its AIC.

    Examples
    --------
    >>> fits = [sr.fit("one-jar", model=name, draws=200, seed=1) for name in ("lke", "stech")]
    >>> sorted(sr.compare_fits(fits).index)
    ['lke', 'stech']
    """
    if isinstance(fits, str | Path | Fit):
        raise InputError("compare_fits needs a list of at least two fits.")
    if not isinstance(fits, Mapping):
        names = [each.to_json()["model"] if isinstance(each, Fit) else str(each) for each in fits]
        numbered = [f"{n} {i}" if names.count(n) > 1 else n for i, n in enumerate(names, 1)]
        fits = dict(zip(numbered, fits, strict=True))
    table, warnings = ranked({n: f if isinstance(f, Fit) else Fit(f) for n, f in fits.items()})
    table.attrs["warnings"] = warnings
    warn_caller(warnings)
    return table


def _particles(given: int | None) -> int | None:
    return None if given is None else whole_number("particles", given, 16, MOST_PARTICLES)


def _for_its_fit(found: Fit, changed: Scenario, censuses: pd.DataFrame | None) -> Scenario:
    """The scenario, unless it was changed in a way that would have changed the posterior."""
    before, after = settings_of(found.scenario), settings_of(changed)
    same_seed = after.ensemble.model_copy(update={"seed": before.ensemble.seed})
    differing = [
        name
        for name, value in after.model_copy(update={"ensemble": same_seed})
        if value != getattr(before, name) and name not in _OF_A_FORECAST
    ]
    if differing or censuses is not None:
        raise InputError(
            f"{differing[0] if differing else 'censuses'} cannot be changed in the forecast of a "
            "fit, since the posterior rests on it. Fit again; or, for a new jar under another "
            "treatment, give the fit to run."
        )
    return changed


@contextmanager
def _experiment(checked: Scenario, censuses: Any, command: str) -> Iterator[Experiment]:
    """A table from Python goes through the same reader as a file."""
    if censuses is None:
        yield experiment_of(checked, command, fitting=command == "fit")
        return
    if not isinstance(censuses, pd.DataFrame):
        raise InputError("censuses must be a pandas DataFrame. Name a file by data.file.")
    if settings_of(checked).data is None:
        raise InputError("data is missing: say what the columns of the censuses hold.")
    with tempfile.TemporaryDirectory(prefix="stoichrisk-") as folder:
        path = Path(folder) / "censuses.csv"
        censuses.to_csv(path, index=any(censuses.index.names), lineterminator="\n")
        tables = {"data": {"file": str(path)}}
        yield experiment_of(checked.replace(**tables), command, fitting=command == "fit")
