"""A finished fit, read from its folder."""

from __future__ import annotations

import copy
import shutil
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from stoichrisk.ensemble.scenario.scenario import Scenario, load_scenario
from stoichrisk.errors import InputError
from stoichrisk.inference.folder import SCENARIO, is_unused, read_manifest
from stoichrisk.inference.forecasting import Forecast
from stoichrisk.model.markup import Html, Markup


class Fit:
    """The posterior of a scenario's unknowns, given its censuses, and their maximum likelihood.

    Get one from ``fit`` or ``load_fit``. ``forecast``, ``run``, ``viable`` and ``report`` take it.

    Attributes
    ----------
    summary
        A row for each unknown: its ``median`` and the 95% interval from ``low`` to ``high``, its
        ``maximum_likelihood`` value, ``r_hat`` and effective draws, its ``width`` as a share of
        the prior's, and whether the censuses have ``determined`` it.
    draws
        The draws by chain, with a column for each unknown and the filter's log-likelihood.
    priors
        Evenly spaced quantiles of each prior.
    converged
        Whether the chains agree, and hold enough effective draws. If not, use none of this.
    log_likelihood, log_likelihood_se
        At the maximum, with its Monte Carlo standard error.
    log_evidence, log_evidence_se
        The logarithm of the marginal likelihood, by which ``compare_fits`` ranks models.
    censuses, bands, checks
        Tables of how the filter fared at each census, of the predicted and filtered 90% bands,
        and of the predictive checks.
    forecast
        Each series' risk in the scenario's ``days`` after its last census, or None.
    scenario
        The scenario at the posterior's medians, with its draws.
    folder, seed, notes, warnings
        Where it is stored, the number that repeats it, how the censuses were read, and what
        needs care.

    Examples
    --------
    >>> found = sr.fit("one-jar", draws=200, seed=1)
    >>> found.summary.index.tolist(), found.converged
    (['d'], True)
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).expanduser().absolute()
        manifest = read_manifest(self.folder)
        if manifest is None:
            raise InputError(f"{self.folder} holds no fit. Give the folder that fit wrote.")
        if "result" not in manifest:
            raise InputError(
                f"the fit in {self.folder} is unfinished. Repeat its command to go on."
            )
        self._result = result = manifest["result"]
        self.converged: bool = result["converged"]
        self.summary = pd.DataFrame.from_dict(result["posterior"], orient="index").rename_axis(
            "name"
        )
        self.log_likelihood: float = result["maximum_likelihood"]["log_likelihood"]
        self.log_likelihood_se: float = result["maximum_likelihood"]["se"]
        self.log_evidence: float = result["log_evidence"]
        self.log_evidence_se: float = result["log_evidence_se"]
        self.seed: int = manifest["seed"]
        self.notes: list[str] = result["notes"]
        self.warnings: list[str] = result["warnings"]

    def _table(self, name: str) -> pd.DataFrame:
        try:
            with open(self.folder / f"{name}.parquet", "rb") as file:
                return pd.read_parquet(file)
        except (OSError, ValueError):
            raise InputError(
                f"{self.folder / name}.parquet is missing or damaged. Fit again with --overwrite."
            ) from None

    @cached_property
    def draws(self) -> pd.DataFrame:
        return self._table("draws")

    @cached_property
    def priors(self) -> pd.DataFrame:
        return self._table("priors")

    @cached_property
    def censuses(self) -> pd.DataFrame:
        return self._table("censuses")

    @cached_property
    def bands(self) -> pd.DataFrame:
        return self._table("bands")

    @cached_property
    def checks(self) -> pd.DataFrame:
        return self._table("checks")

    @cached_property
    def forecast(self) -> Forecast | None:
        if (stored := self._result["forecast"]) is None:
            return None
        tables = {"series": self._table("forecast"), "curves": self._table("forecast_curves")}
        return Forecast(**(stored | tables))

    @cached_property
    def scenario(self) -> Scenario:
        return load_scenario(self.folder / SCENARIO)

    def to_json(self) -> dict[str, Any]:
        """What ``stoichrisk fit --json`` prints."""
        return copy.deepcopy(self._result)

    def to_arviz(self) -> Any:
        """The draws as ArviZ holds them, with the filter's log-likelihood among the statistics."""
        try:
            import arviz
        except ImportError:
            raise InputError(
                'to_arviz needs ArviZ. In the source folder, run: pip install ".[arviz]"'
            ) from None
        by_chain = {name: column.unstack().to_numpy() for name, column in self.draws.items()}
        statistics = {"log_likelihood_estimate": by_chain.pop("log_likelihood")}
        groups: dict[str, Any] = {"posterior": by_chain, "sample_stats": statistics}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups)
        return arviz.from_dict(groups)

    def save(self, folder: str | Path) -> Fit:
        """Copy the fit to a folder that holds no results, and return the copy."""
        target = Path(folder).expanduser()
        if not is_unused(target):
            raise InputError(
                f"{target} is a file, or already holds results. Choose another folder."
            )
        try:
            shutil.copytree(self.folder, target, dirs_exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write in {target}: {error.strerror or error}.") from None
        return Fit(target)

    def _outline(self) -> tuple[str, dict[str, str]]:
        result = self._result
        heading = f"Fit of {result['model']} to {result['readings']:,} readings in "
        heading += f"{result['series']:,} series: {'' if self.converged else 'NOT '}converged"
        width = max(map(len, self.summary.index)) + 2
        return heading, {
            str(row.Index).ljust(width): f"{row.median:.4g} ({row.low:.4g} to {row.high:.4g}) "
            f"{row.unit}{'' if row.determined else ', not determined'}".rstrip().replace(" ,", ",")
            for row in self.summary.itertuples()
        }

    def __repr__(self) -> str:
        return Markup().outline(*self._outline())

    def _repr_html_(self) -> str:
        return Html().outline(*self._outline())
