"""Checks the trough formula against the risk that was measured at the same point."""

from __future__ import annotations

from collections.abc import Mapping

from stoichrisk.ensemble.diagnostics.troughs.branching import MOST_THRESHOLD
from stoichrisk.ensemble.diagnostics.troughs.formula import estimate
from stoichrisk.ensemble.findings import Findings
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.errors import ComputationError

_FAR = 1.5  # a factor beyond the 95% interval; in deep cycles the formula keeps within it
_ENOUGH = 10  # replicates that fell: the interval of fewer is too wide to test anything


def checked_note(point: Point, findings: Findings) -> str | None:
    """The point's ``risk_estimate_note``, with any disagreement added."""
    summary = findings.summary
    if summary["risk_estimate"] is None:
        return summary["risk_estimate_note"]
    doubt = _disagreement(summary["risk_estimate"], summary, "the risk")
    doubt = doubt or _disagreement_higher_up(point, findings)
    return " ".join(filter(None, (summary["risk_estimate_note"], doubt))) or None


def _disagreement(formula: float, measured: Mapping[str, float], what: str) -> str | None:
    risk, low, high = (measured[name] for name in ("risk", "risk_low", "risk_high"))
    if low / _FAR <= formula <= high * _FAR:
        return None
    return (
        f"The formula is too {'low' if formula < low else 'high'} here: it puts {what} at "
        f"{formula:.2g}, and this run finds {risk:.2g} ({low:.2g} to {high:.2g})."
    )


def _disagreement_higher_up(point: Point, findings: Findings) -> str | None:
    """Where losses are too few, the test is made at the lowest threshold that enough reached."""
    summary, table = findings.summary, findings.tables.get("thresholds")
    if table is None or summary["lost"] >= _ENOUGH:
        return None
    reached = table[(table["risk"] * summary["replicates"]).round() >= _ENOUGH]
    if reached.empty or (row := reached.iloc[0])["threshold"] > MOST_THRESHOLD:
        return None
    threshold = int(row["threshold"])
    try:
        formula = estimate(point, threshold)
    except ComputationError as error:
        return f"The formula could not be checked against this run: {error}"
    return _disagreement(formula, row, f"the risk of falling to {threshold} individuals")
