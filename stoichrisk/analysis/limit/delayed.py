"""The size of the noise in a model with a delay, which has no linear-noise approximation here."""

import numpy as np

from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import point_of
from stoichrisk.model.transforms.delay import delay_of, stage_names
from stoichrisk.stochastic.linear_noise import covariances
from stoichrisk.stochastic.process import Floats

_STAGES = 12  # enough to choose the volumes by
UNJUDGED = (
    f"The variance is not judged: the theory shown is that of a chain of {_STAGES} stages, which "
    "only approximates the delay. The paths and the solution are those of the delay itself."
)


def chain_covariances(point: Point, times: Floats) -> Floats:
    """As ``covariances``, of a chain of stages whose juveniles are added up."""
    model = point.model
    chain = point_of(point.scenario.replace(options={"stages": _STAGES}), 0)
    summed = dict.fromkeys(stage_names(model, _STAGES), delay_of(model).source)
    parts = [summed.get(name, name) for name in chain.model.state_names]
    adding = np.equal.outer(model.state_names, parts).astype(float)
    return adding @ covariances(chain.microcosm, times) @ adding.T
