"""Random feasible points of a model, and its solution, for the tests of definitions."""

import numpy as np

from stoichrisk.deterministic.integrate.trajectory import trajectory
from stoichrisk.errors import InputError
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.transforms.delay import in_stages
from stoichrisk.model.values import initial_state, parameter_values, pool_values

# For the tests of every ODE, a short chain of stages stands in for a delay.
ORDINARY = {name: in_stages(model, 2) if model.delay else model for name, model in MODELS.items()}


def feasible_points(model, count, seed=0):
    """Parameters and states that the model accepts, as one dictionary each."""
    rng, found = np.random.default_rng(seed), []
    start = initial_state(model, model.defaults)
    while len(found) < count:
        given = {
            p.name: min((p.default or 0.1) * 2 ** rng.uniform(-1, 1), p.high)
            for p in model.parameters
        }
        state = {name: (x or 0.01) * 10 ** rng.uniform(-2, 0.7) for name, x in start.items()}
        try:
            parameters = parameter_values(model, given)
            found.append(parameters | initial_state(model, parameters, state))
        except InputError:
            continue
    return found


def with_pools(model, point):
    return point | pool_values(model, point, point)


def path(model, days, start=None, **given):
    """The states on every day, by name."""
    parameters = parameter_values(model, given)
    rows = trajectory(model, parameters, initial_state(model, parameters, start), range(days + 1))
    return dict(zip(model.state_names, rows.T, strict=True))
