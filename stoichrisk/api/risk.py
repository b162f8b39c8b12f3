"""Extinction risk: run a scenario, load its results, write its report."""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Unpack

from stoichrisk.api.assumptions import for_report
from stoichrisk.api.methods import write_methods
from stoichrisk.api.scenarios import ScenarioOptions, Source, scenario
from stoichrisk.api.warn import warn_caller
from stoichrisk.ensemble.runner import run_scenario
from stoichrisk.ensemble.scenario.scenario import Scenario
from stoichrisk.ensemble.storage.lock import locked
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.ensemble.storage.store import MANIFEST, write_text
from stoichrisk.errors import InputError
from stoichrisk.inference import folder as fit_folder
from stoichrisk.inference.result import Fit
from stoichrisk.reporting.arguments import type_checked
from stoichrisk.reporting.sentences import warnings_of


def run(
    source: Source,
    /,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    progress: bool = True,
    on_start: Callable[[Scenario], object] | None = None,
    **options: Unpack[ScenarioOptions],
) -> Result:
    """The extinction risk at every point of a scenario, beside the ODE's attractor.

    Parameters
    ----------
    source
        A scenario or a model, in any form that ``scenario`` takes.
    out
        A folder that gets the results as they come. The same call resumes an interrupted run.
    workers
        The number of cores to use. By default all. It never changes results.
    scheduler
        A Dask ``Client``, or the address of its scheduler, to use in place of these.
    overwrite
        Replace the results that ``out`` holds.
    progress
        Show a progress bar, in a terminal or a notebook.
    on_start
        Is called with the checked scenario, seed included, before anything is simulated.
    **options
        Changes to the scenario, such as ``days=50``; see ``ScenarioOptions``.

    Returns
    -------
    Result
        The risk at each point with its 95% interval, and the tables behind it.

    Examples
    --------
    >>> result = sr.run("knife_edge", sweep={"volume": [0.2, 2]}, replicates=200, seed=1)
    >>> small, large = result.summary["risk"]
    >>> small > large
    True
    """
    folder = None if out is None else Path(out).expanduser()
    result = run_scenario(
        scenario(source, **options),
        folder,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        progress=progress,
        on_start=on_start,
    )
    if folder:
        write_methods(result)
    warn_caller(warnings_of(result))
    return result


def load(folder: str | Path) -> Result:
    """The results of an earlier run, by this or any earlier release.

    Parameters
    ----------
    folder
        The folder that was given as ``out``, or to ``Result.save``.

    Returns
    -------
    Result
        The same as ``run`` returned.

    Examples
    --------
    >>> result = sr.run("knife_edge", days=20, replicates=100, seed=7, out="jar")
    >>> sr.load("jar").seed
    7
    """
    if fit_folder.read_manifest(Path(folder).expanduser()):
        raise InputError(f"{folder} holds a fit, and not a run. Read it with load_fit.")
    return Result(folder)


@type_checked
def report(
    result: Result | Fit, path: str | Path = "report.html", *, simulate: bool = True
) -> Path:
    """Write the report of a run or of a fit: one HTML file that needs no other.

    Parameters
    ----------
    result
        What ``run``, ``load`` or ``fit`` returned.
    path
        The file to write.
    simulate
        Whether to simulate the risk under other assumptions, if the results do not hold it yet.

    Returns
    -------
    Path
        The path of that file.

    Examples
    --------
    >>> result = sr.run("knife_edge", days=20, replicates=100, seed=1)
    >>> sr.report(result, "jar.html").name
    'jar.html'
    """
    from stoichrisk.reporting.html import fit_report, risk_report

    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"path = {str(path)!r} is a folder. Give a file, such as report.html.")
    # The report.html of a folder of results belongs to whichever run is writing there.
    shared = target.name == "report.html" and any(
        (target.parent / name).exists() for name in (MANIFEST, fit_folder.MANIFEST)
    )
    others = None if isinstance(result, Fit) else for_report(result, simulate=simulate)
    with locked(target.parent) if shared else nullcontext():
        if isinstance(result, Fit):
            write_text(target, fit_report.report_html(result))
        else:
            write_text(target, risk_report.report_html(result, others))
            if shared and target.parent.absolute() == result.folder:
                write_methods(result)
    return target
