"""Fits of several models to the same censuses, side by side."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from stoichrisk.errors import InputError
from stoichrisk.inference.result import Fit

_ROUGH = 0.5  # a standard error at which a few draws hold all of the marginal likelihood


def ranked(fits: Mapping[str, Fit]) -> tuple[pd.DataFrame, list[str]]:
    """The table, best first, and what needs care in it."""
    if len(fits) < 2:
        raise InputError("compare_fits needs at least two fits.")
    results = {name: fit.to_json() for name, fit in fits.items()}
    first, *others = results
    for name in others:
        if results[name]["digest"] != results[first]["digest"]:
            raise InputError(
                f"{name} and {first} cannot be compared: they must be fits to the same readings, "
                "each taken as a count in both or as lognormal in both."
            )
    rows = {
        name: {
            "model": result["model"],
            "unknowns": len(result["posterior"]),
            "log_evidence": result["log_evidence"],
            "log_evidence_se": result["log_evidence_se"],
            "probability": np.nan,
            "log_likelihood": result["maximum_likelihood"]["log_likelihood"],
            "log_likelihood_se": result["maximum_likelihood"]["se"],
            "aic": result["maximum_likelihood"]["aic"],
            "converged": result["converged"],
        }
        for name, result in results.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("fit")
    table = table.sort_values("log_evidence", ascending=False)
    odds = np.exp(table["log_evidence"].astype(float) - table["log_evidence"].max())
    table["probability"] = odds / odds.sum()
    warnings = [
        f"{row.Index} has not converged, so its place means nothing."
        if not row.converged
        else f"The evidence of {row.Index} is rough, and probably too low. Ask for more draws."
        for row in table.itertuples()
        if not (row.converged and row.log_evidence_se <= _ROUGH)
    ]
    return table, warnings
