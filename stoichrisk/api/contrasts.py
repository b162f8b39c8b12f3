"""The difference and the ratio of two risks."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, Unpack

from stoichrisk.analysis.assumptions.alternatives import as_run
from stoichrisk.analysis.contrast.result import Contrast
from stoichrisk.analysis.contrast.sides import sides_of
from stoichrisk.api.scenarios import ScenarioOptions, Source, scenario
from stoichrisk.api.warn import warn_caller
from stoichrisk.ensemble.scenario.scenario import Scenario, doubts_about
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.ensemble.storage.store import read_manifest
from stoichrisk.ensemble.workers import open_workers
from stoichrisk.errors import InputError


def contrast(
    first: Source | Result,
    second: Source | Result | None = None,
    /,
    *,
    change: Mapping[str, Any] | None = None,
    points: Sequence[int] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **options: Unpack[ScenarioOptions],
) -> Contrast:
    """The difference and the ratio of two risks, with their 95% intervals.

    A scenario is run by its own method. Results are read, and not run again.

    Parameters
    ----------
    first
        The baseline: a ``Result``, a folder of results, or anything that ``scenario`` takes.
    second
        What is set against it, in any of those forms. By default the first again.
    change
        What is different in the second, as ``{"K": 1.0}`` or ``{"habitat.mass.y": 0.02}``.
    points
        For sweeps: the numbers, from 0, of the first's point and of the second's. A sweep of
        just two points needs none.
    workers
        The number of cores to use. By default all. It never changes results.
    scheduler
        A Dask ``Client``, or the address of its scheduler, to use in place of these.
    progress
        Show a progress bar, in a terminal or a notebook.
    **options
        Changes to both scenarios, such as ``days=50``; see ``ScenarioOptions``.

    Returns
    -------
    Contrast
        The second risk less the first, and the second over the first.

    Examples
    --------
    >>> jar = sr.scenario("lke", volume=0.2, days=30, replicates=200, bias=0.1, seed=1)
    >>> sr.contrast(jar, change={"volume": 2}).difference_high < 0
    True
    """
    one = side_from(first, bool(options))
    one = one if isinstance(one, Result) else scenario(one, **options)
    other = one if second is None else side_from(second, bool(options))
    other = other if isinstance(other, Result) or second is None else scenario(other, **options)
    if change is not None:
        other = _changed(other, change)
    here, there = _points(one, other, points, alone=second is None and change is None)
    with open_workers(workers, scheduler, progress) as pool:
        found = Contrast(*sides_of((one, here), (other, there), pool))
    warn_caller(found.warnings)
    return found


def side_from(given: Any, changed: bool) -> Any:
    """A folder of results as a ``Result``, which cannot be ``changed``; anything else as it is."""
    if isinstance(given, str | Path) and read_manifest(Path(given).expanduser()):
        given = Result(given)
    if changed and isinstance(given, Result):
        raise InputError(
            "stored results cannot be given other settings. To run their scenario again with "
            f"those, name {given.folder / 'scenario.toml'}."
        )
    return given


def _changed(source: Scenario | Result, change: Mapping[str, Any]) -> Scenario:
    if not (isinstance(change, Mapping) and change and all(isinstance(k, str) for k in change)):
        raise InputError(f'change = {change!r} is not allowed: give settings, as {{"K": 1.0}}.')
    found = (as_run(source) if isinstance(source, Result) else source).replace(**change)
    warn_caller(doubts_about(found))
    return found


def _points(
    first: Scenario | Result, second: Scenario | Result, given: Any, *, alone: bool
) -> tuple[int, int]:
    sizes = [len(s.points if isinstance(s, Result) else s) for s in (first, second)]
    if alone and sizes[0] == 1:
        raise InputError(
            "a contrast needs two risks. Give a second scenario, a change such as --change K=1, "
            "or a sweep."
        )
    if given is None and sizes == ([2, 2] if alone else [1, 1]):
        return 0, int(alone)
    numbers = list(given) if isinstance(given, Sequence) else []
    whole = all(isinstance(n, Integral) and not isinstance(n, bool) for n in numbers)
    if len(numbers) == 2 and whole and all(0 <= numbers[i] < sizes[i] for i in (0, 1)):
        if alone and numbers[0] == numbers[1]:
            raise InputError(f"points = {given!r} is not allowed: name two different points.")
        return int(numbers[0]), int(numbers[1])
    fault = "a sweep needs points" if given is None else f"points = {given!r} is not allowed"
    raise InputError(
        f"{fault}: give two numbers, 0 to {sizes[0] - 1} for the first risk and 0 to "
        f"{sizes[1] - 1} for the second, as --points 0,{sizes[1] - 1}."
    )
