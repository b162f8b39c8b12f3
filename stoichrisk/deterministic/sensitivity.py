"""Normalised local sensitivity indices (Davies 2020, sec 2.4.2)."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Annotated, Literal

import numpy as np
import pandas as pd

from stoichrisk.deterministic.attractors.attractor import attractor
from stoichrisk.deterministic.integrate.system import Floats
from stoichrisk.deterministic.integrate.trajectory import trajectory
from stoichrisk.errors import ComputationError, InputError, unknown_name
from stoichrisk.model.model import Model
from stoichrisk.model.validation import Number, Positive, Section, must
from stoichrisk.model.values import initial_state, parameter_values

Quantity = Literal["state", "amplitude", "period"]


class _Options(Section):
    quantity: Quantity
    """What is measured."""
    change: Annotated[Number, must("be 1e-6 to 0.5", lambda share: 1e-6 <= share <= 0.5)]
    """The share by which each parameter moves."""
    days: Positive
    """The day on which the state is measured."""
    since: Number | None
    """The first day of the amplitude."""


def sensitivity(
    model: Model,
    parameters: Mapping[str, float],
    initial: Mapping[str, float] | None = None,
    quantity: Quantity = "state",
    *,
    days: float = 200.0,
    since: float | None = None,
    step: float = 0.01,
    names: Iterable[str] | None = None,
) -> pd.DataFrame:
    """The relative change of a quantity per relative change of each parameter, one a row.

    The quantity is the ``state`` on day ``days``, the ``period`` of the cycle reached, or the
    ``amplitude`` (maximum less minimum) on that cycle, or from day ``since`` to ``days`` if
    ``since`` is given. Each parameter moves by the share ``step`` both ways, or one way if the
    other is not allowed. States left out of ``initial`` start at defaults that move with it. An
    index is NaN where the quantity is 0, or where the step leaves the cycle behind.
    """
    _Options.checked(quantity=quantity, change=step, days=days, since=since)
    if since is not None and not (quantity == "amplitude" and 0 <= since < days):
        raise InputError(
            f"since = {since!r} is not allowed: it is for the amplitude, and must be 0 or more "
            f"and before days = {days:g}."
        )
    values = parameter_values(model, parameters)
    chosen = list(values if names is None else names)
    for name in chosen:
        if name not in values:
            raise unknown_name(f"parameters of {model.id}", name, values)
    columns = ["period"] if quantity == "period" else list(model.state_names)

    def measure(changed: Mapping[str, float]) -> Floats:
        checked = parameter_values(model, {**values, **changed})
        start = initial_state(model, checked, initial)
        if quantity == "state":
            return trajectory(model, checked, start, [days])[0]
        if since is not None:
            window = np.linspace(since, days, int(np.clip(200 * (days - since), 1e4, 1e6)))
            return np.ptp(trajectory(model, checked, start, window), axis=0)
        cycle = attractor(model, checked, start)
        if cycle.period is None:
            if changed:
                return np.full(len(columns), np.nan)
            raise ComputationError(
                f"The {quantity} needs a cycle, but the attractor of {model.id} here is of the "
                f"kind {cycle.kind}."
            )
        if quantity == "period":
            return np.array([cycle.period])
        return np.array([cycle.max[state] - cycle.min[state] for state in columns])

    def derivative(name: str) -> Floats:
        """The change per relative change of one parameter, from the sides that are allowed."""
        sides = []
        for share in (step, -step):
            with suppress(InputError):
                sides.append((measure({name: values[name] * (1 + share)}) - base) / share)
        return np.mean(sides, axis=0) if sides else np.full(len(base), np.nan)

    base = measure({})
    derivatives = np.reshape([derivative(name) for name in chosen], (-1, len(base)))
    indices = derivatives / np.where(base == 0, np.nan, base)
    return pd.DataFrame(indices, pd.Index(chosen, name="parameter"), columns)
