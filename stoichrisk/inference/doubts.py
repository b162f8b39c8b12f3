"""Says plainly what a fit has not shown."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtr

from stoichrisk.inference.experiment import Experiment
from stoichrisk.inference.prediction import DOUBTFUL
from stoichrisk.inference.sampling.convergence import LEAST_EFFECTIVE, MOST_R_HAT, Mixing
from stoichrisk.inference.sampling.state import State
from stoichrisk.inference.sampling.tempering import HOPELESS
from stoichrisk.stochastic.process import Floats

UNDETERMINED = 0.75  # of the prior's width: a posterior that keeps more has learnt little
_TIED = 0.9  # of its variance: an unknown of which the others explain more is known only with them
_EDGE = 0.025  # the share of the prior that is one of its ends
_PILED = 0.1  # of the posterior, four times the prior's: with more in an end, it is held back
_LISTED = 4


def widths(scores: Floats) -> Floats:
    """The posterior's standard deviation over the prior's, in the prior's quantiles."""
    return ndtr(scores).std(axis=0) * np.sqrt(12)


def not_converged(experiment: Experiment, state: State, mixed: Mixing) -> str | None:
    names = [experiment.unknowns[place].name for place in mixed.doubtful]
    if state.noise > HOPELESS:
        why = (
            f"the filters are too noisy: the variance of the log-likelihood is {state.noise:.0f} "
            f"with {sum(state.particles):,} particles, and should be near 1. Usually the model "
            "cannot explain some censuses. Allow more noise in the observations or the "
            "environment, widen the priors, or allow more particles or ensemble.max_hours"
        )
    elif state.hurried:
        why = (
            "the way from the prior to the posterior had to be cut short. Narrow the priors or "
            "raise ensemble.max_hours, and fit again with --overwrite"
        )
    elif names:
        why = (
            f"for {_listed(names)}, R-hat is up to {mixed.r_hat.max():.3g} and there are as few "
            f"as {min(mixed.bulk.min(), mixed.tail.min()):.0f} effective draws; they should be "
            f"under {MOST_R_HAT} and over {LEAST_EFFECTIVE}. Raise ensemble.max_hours and repeat "
            "the command to go on, or fit fewer unknowns"
        )
    else:
        return None
    return f"The fit has NOT converged, so do not use its numbers: {why}."


def undetermined(experiment: Experiment, scores: Floats) -> list[str]:
    names, warnings = np.array([unknown.name for unknown in experiment.unknowns]), []
    if (wide := widths(scores) > UNDETERMINED).any():
        warnings.append(
            f"The censuses do not determine {_listed(names[wide].tolist(), len(names))}: "
            "the posterior is nearly as wide as the prior."
        )
    if (tied := tied_unknowns(scores)).sum() > 1:
        warnings.append(
            f"The censuses determine {_listed(names[tied].tolist(), len(names))} only in "
            "combination: a change in one is made up for by the others."
        )
    return warnings + held_back(names.tolist(), scores)


def held_back(names: list[str], scores: Floats) -> list[str]:
    """Of posteriors that pile up against an end of their prior, and so look narrow."""
    ends = {"lower": ndtr(scores) < _EDGE, "upper": ndtr(scores) > 1 - _EDGE}
    return [
        f"{name} lies at the {end} end of its prior, which may hold it back."
        for place, name in enumerate(names)
        for end, inside in ends.items()
        if inside[:, place].mean() > _PILED
    ]


def tied_unknowns(scores: Floats) -> np.ndarray:
    """Those whose ranks the others all but fix."""
    correlation = pd.DataFrame(scores).corr("spearman").fillna(0.0).to_numpy()
    return np.diag(np.linalg.pinv(correlation + 1e-9 * np.eye(len(correlation)))) > 1 / (1 - _TIED)


def misfits(checks: pd.DataFrame) -> list[str]:
    found = [
        f"{row.statistic} ({row.quantity}: {row.observed:.3g}, against {row.low:.3g} to "
        f"{row.high:.3g})"
        for row in checks[checks["p"] < DOUBTFUL].itertuples()
    ]
    opening = "The censuses do not look like the fitted model's, so its forecasts are in doubt"
    return [f"{opening}. They differ in: {'; '.join(found)}."] if found else []


def _listed(names: list[str], most: int = _LISTED) -> str:
    *first, last = names if len(names) <= most else [*names[:most], f"{len(names) - most} more"]
    return f"{', '.join(first)} and {last}" if first else last
