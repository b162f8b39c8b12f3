"""A fit and a forecast in words and in rows."""

from __future__ import annotations

import pandas as pd

from stoichrisk import digits
from stoichrisk.inference.forecasting import Forecast
from stoichrisk.inference.result import Fit

Rows = tuple[list[str], list[list[str]]]
POSTERIOR_KEY = (
    "MLE: the value at the maximum of the likelihood.",
    "R-hat: near 1 if the chains agree. draws: how many independent ones they equal.",
    "determined: whether the posterior is clearly narrower than the prior.",
)
RANKING_KEY = (
    "log evidence: the log marginal likelihood; greater is better.",
    "probability: of each fit, if all were equally probable before.",
    "AIC: from the maximum of the likelihood; less is better.",
)


def _number(value: float | None, form: str = ".3g") -> str:
    return "none" if value is None or pd.isna(value) else format(value, form)


def posterior_rows(found: Fit) -> Rows:
    headings = ["unknown", "median", "95% interval", "MLE", "unit"]
    return [*headings, "R-hat", "draws", "determined"], [
        [
            str(row.Index),
            digits.within(row.median, row.low, row.high),
            " to ".join(digits.within(end, row.low, row.high) for end in (row.low, row.high)),
            digits.within(row.maximum_likelihood, row.low, row.high),
            row.unit,
            _number(row.r_hat, ".3f"),
            _number(row.ess_bulk, ",.0f"),
            "yes" if row.determined else "no",
        ]
        for row in found.summary.itertuples()
    ]


def verdict(found: Fit) -> str:
    result = found.to_json()
    opening = f"The fit of {result['model']} to {result['readings']:,} readings"
    opening += f" in {result['series']:,} series" * (result["series"] > 1)
    if not found.converged:
        return f"{opening} has NOT converged. Do not use its numbers."
    return (
        f"{opening} has converged. The greatest log-likelihood is "
        f"{_number(found.log_likelihood, '.2f')} (standard error "
        f"{_number(found.log_likelihood_se, '.2f')}), and the log marginal likelihood "
        f"{_number(found.log_evidence, '.2f')} ({_number(found.log_evidence_se, '.2f')})."
    )


def forecast_rows(found: Forecast) -> Rows:
    last = f"last census ({found.time_unit})"
    headings = ["series", last, "lost by then", "risk", "95% interval", "error"]
    headings += ["unknowns"] * found.fitted
    return headings, [
        [
            str(label),
            f"{row['last_census']:g}",
            digits.share(row["risk_now"]),
            digits.risk(row),
            digits.interval(row),
            digits.share(row["risk_se"]),
            *([f"{row['parameter_share']:.0%}"] if found.fitted else []),
        ]
        for label, row in found.series.iterrows()
    ]


def forecast_key(found: Forecast) -> list[str]:
    unknowns = "unknowns: their share of the variance of the outcome; the rest is chance."
    return [
        "lost by then: the chance that it was extinct at its last census.",
        "error: the Monte Carlo standard error of the risk.",
        *[unknowns] * found.fitted,
    ]


def outlook(found: Forecast) -> str:
    def estimate(label: str) -> str:
        row = found.series.loc[label]
        return f"{digits.risk(row)} (95% interval {digits.interval(row)})"

    risks = found.series["risk"]
    least, most = risks.idxmin(), risks.idxmax()
    when = f"of being extinct {found.days:g} {found.time_unit}s after the last census"
    if least == most:
        words = f"The risk {when} is {estimate(most)}."
    else:
        words = (
            f"The risk {when} runs from {estimate(least)} in series {least} to "
            f"{estimate(most)} in series {most}."
        )
    if found.fitted:
        return f"{words} Each interval is what the uncertainty of the unknowns leaves open."
    return f"{words} The scenario's values are taken as known, so intervals are Monte Carlo error."


def check_rows(found: Fit) -> Rows:
    return ["reading", "statistic", "observed", "90% of simulated experiments", "p"], [
        [
            row.quantity,
            row.statistic,
            f"{row.observed:.3g}",
            f"{row.low:.3g} to {row.high:.3g}",
            f"{row.p:.2g}",
        ]
        for row in found.checks.itertuples()
    ]


def best(table: pd.DataFrame) -> str:
    words = (
        f"The censuses favour {table.index[0]}, with probability {table['probability'].iloc[0]:.2g}"
    )
    return words + ("." if table["converged"].all() else "; but not every fit has converged.")


def ranking_rows(table: pd.DataFrame) -> Rows:
    headings = ["fit", "model", "unknowns", "log evidence", "probability"]
    return [*headings, "AIC", "converged"], [
        [
            str(row.Index),
            row.model,
            str(row.unknowns),
            f"{_number(row.log_evidence, '.2f')} +- {_number(row.log_evidence_se, '.2f')}",
            _number(row.probability),
            _number(row.aic, ".1f"),
            "yes" if row.converged else "NO",
        ]
        for row in table.itertuples()
    ]
