"""Checks the trough formula against the risk that was measured at the same point."""

from collections.abc import Mapping
from dataclasses import replace

from stoichrisk.ensemble.diagnostics.troughs.branching import MOST_THRESHOLD
from stoichrisk.ensemble.diagnostics.troughs.formula import TroughFormula, formula_risk
from stoichrisk.ensemble.methods.estimate import Estimate
from stoichrisk.ensemble.methods.monte_carlo import SampledEstimate
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.errors import ComputationError

_FAR = 1.5  # a factor beyond the 95% interval; in deep cycles the formula keeps within it
_ENOUGH = 10  # replicates that fell: the interval of fewer is too wide to test anything


def compared(point: Point, formula: TroughFormula, estimate: Estimate) -> TroughFormula:
    """The formula's result, with any disagreement added to its note."""
    if formula.risk_estimate is None:
        return formula
    doubt = _disagreement(formula.risk_estimate, vars(estimate), "the risk")
    if not doubt and isinstance(estimate, SampledEstimate) and estimate.lost < _ENOUGH:
        doubt = _disagreement_higher_up(point, estimate)
    note = " ".join(filter(None, (formula.risk_estimate_note, doubt)))
    return replace(formula, risk_estimate_note=note or None)


def _disagreement(formula: float, measured: Mapping[str, float], what: str) -> str | None:
    risk, low, high = (measured[name] for name in ("risk", "risk_low", "risk_high"))
    if low / _FAR <= formula <= high * _FAR:
        return None
    return (
        f"The formula is too {'low' if formula < low else 'high'} here: it puts {what} at "
        f"{formula:.2g}, and this run finds {risk:.2g} ({low:.2g} to {high:.2g})."
    )


def _disagreement_higher_up(point: Point, estimate: Estimate) -> str | None:
    """Where losses are too few, the test is made at the lowest threshold that enough reached."""
    table = estimate.tables["thresholds"]
    reached = table[(table["risk"] * estimate.replicates).round() >= _ENOUGH]
    if reached.empty or (row := reached.iloc[0])["threshold"] > MOST_THRESHOLD:
        return None
    threshold = int(row["threshold"])
    try:
        formula = formula_risk(point, threshold)
    except ComputationError as error:
        return f"The formula could not be checked against this run: {error}"
    return _disagreement(formula, row, f"the risk of falling to {threshold} individuals")
