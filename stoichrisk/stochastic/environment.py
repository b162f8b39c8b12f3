"""Noise that does not come from individuals: fluctuating parameters, and catastrophes."""

import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any, Literal

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from stoichrisk.errors import InputError
from stoichrisk.model.model import Model, Parameter
from stoichrisk.model.schedule import Action
from stoichrisk.model.transforms.events import remove

Link = Literal["identity", "log", "logit"]
SHARE = sp.Symbol("share struck")


@dataclass(frozen=True)
class Fluctuation:
    """A parameter that wanders about its value, with this standard deviation and memory (days)."""

    parameter: str
    sd: float
    correlation_time: float


@dataclass(frozen=True)
class Catastrophe:
    """At ``rate`` times a day, at random, each individual of a pool dies with chance ``share``."""

    pool: str
    rate: float
    share: float


@lru_cache(maxsize=64)
def catastrophe_action(model: Model, pool: str) -> Action:
    """It removes a ``SHARE`` of the pool with what that carries, but leaves closed totals alone."""
    action = remove(model, pool, SHARE)
    kept = {n: change for n, change in action.changes.items() if n not in model.changing_totals}
    return replace(action, changes=kept)


@dataclass(frozen=True)
class Environment:
    fluctuations: tuple[Fluctuation, ...] = ()
    catastrophes: tuple[Catastrophe, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.fluctuations or self.catastrophes)


@dataclass(frozen=True)
class Latent:
    """A standard Ornstein-Uhlenbeck process ``z`` with this memory drives the parameter through
    ``link(centre + spread * z)``."""

    centre: float
    spread: float
    memory: float
    shares: tuple[float, ...] = (1.0,)  # of the parameter's variance, by Hermite component

    def shared(self, correlation: float) -> float:
        """The correlation of two latent processes that gives their parameters this one."""
        grid = np.linspace(0, 1, 257)
        return float(np.interp(correlation, np.polyval([*self.shares[::-1], 0.0], grid), grid))


def link_of(parameter: Parameter) -> Link:
    """How the whole line is mapped into the parameter's range."""
    if parameter.low == -math.inf:
        return "identity"
    return "log" if parameter.high == math.inf else "logit"


def linked(parameter: Parameter, latent: Any, maths: Any = np) -> Any:
    """``maths`` has the ``exp`` that suits the values: arrays, or the lanes of a kernel."""
    link = link_of(parameter)
    if link == "identity":
        return latent
    if link == "log":
        return maths.exp(latent) + parameter.low
    return (parameter.high - parameter.low) / (maths.exp(-latent) + 1.0) + parameter.low


def ornstein_uhlenbeck(latent: Any, shock: Any, step: Any, memory: Any, maths: Any = math) -> Any:
    """The exact update over a step, from a standard normal ``shock``."""
    kept = maths.exp(-step / memory)
    return latent * kept + maths.sqrt(1.0 - kept * kept) * shock


@cache
def _hermite_quadrature() -> tuple[NDArray[Any], ...]:
    """Nodes and weights for a standard normal, and the Hermite polynomials of some orders there."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(120)
    orders = np.arange(1, 31)
    basis = np.polynomial.hermite_e.hermevander(nodes, orders[-1])[:, 1:]
    return nodes, weights / weights.sum(), orders, basis


@lru_cache(maxsize=1024)
def latent_for(parameter: Parameter, mean: float, fluctuation: Fluctuation) -> Latent:
    """The latent process that gives the parameter itself the stated mean, standard deviation and
    correlation time (the integral of its autocorrelation)."""
    from scipy.optimize import root

    sd, link = fluctuation.sd, link_of(parameter)
    if link == "identity":
        return Latent(mean, sd, fluctuation.correlation_time)
    below, above = mean - parameter.low, parameter.high - mean
    most = 0.0 if below <= 0 else 3 * below if link == "log" else 0.7 * math.sqrt(below * above)
    if sd > most:
        raise InputError(
            f"noise.{parameter.name}.sd = {sd:g} is not allowed: about a mean of {mean:g} it can "
            f"be at most {most:.3g}, since {parameter.name} must stay within its range."
        )
    nodes, weights, orders, basis = _hermite_quadrature()
    spread = math.sqrt(math.log1p((sd / below) ** 2))
    centre = math.log(below) - spread**2 / 2
    if link == "logit":

        def misfit(guess: NDArray[np.float64]) -> list[float]:
            values = linked(parameter, guess[0] + math.exp(guess[1]) * nodes)
            return [
                float(weights @ values - mean) / sd,
                math.log(weights @ (values - mean) ** 2 / sd**2),
            ]

        slope = below * above / (below + above)
        centre, log_spread = root(misfit, [math.log(below / above), math.log(sd / slope)]).x
        spread = math.exp(log_spread)
    # The k-th Hermite component of the parameter forgets k times as fast as the latent process.
    shares = ((weights * (linked(parameter, centre + spread * nodes) - mean)) @ basis) ** 2
    shares /= np.cumprod(orders.astype(float))
    memory = fluctuation.correlation_time * shares.sum() / (shares @ (1 / orders))
    return Latent(centre, spread, memory, tuple(shares / shares.sum()))
