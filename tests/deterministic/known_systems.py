"""Small systems whose behaviour is known exactly, written as models."""

import math

import sympy as sp

from stoichrisk.model.model import Flow, Model, Parameter, Pool, State

x, y, z, mu = sp.symbols("x y z mu")
u, v, w = sp.log(x), sp.log(y), sp.log(z)


def network(*flows, **options):
    """A model of species, with one parameter ``mu``, from pairs of a rate and its changes."""
    names = sorted({name for _, changes in flows for name in changes})
    return Model(
        id="example",
        title="",
        citation="",
        parameters=(Parameter("mu", 1.0, "", "mu", low=-math.inf),),
        pools=tuple(Pool(name, name, "", "species") for name in names),
        flows=tuple(Flow(f"{i}", sp.S(rate), changes) for i, (rate, changes) in enumerate(flows)),
        states=tuple(State(name, 1.5) for name in names),
        **options,
    )


def in_logarithms(*rates, **options):
    """The system in which u, v and w, the logarithms of x, y and z, change at these rates."""
    flows = [(s * rate, {s.name: 1}) for s, rate in zip((x, y, z), rates, strict=False)]
    return network(*flows, **options)


def rings(growth):
    """Rotation with period 2 pi, while the radius r grows at the relative rate growth(r^2)."""
    rate = growth(u**2 + v**2)
    return in_logarithms(u * rate - v, v * rate + u)


BAUTIN = rings(lambda square: mu + square - square**2)
LORENZ = in_logarithms(10 * (v - u), u * (28 - 10 * w) - v, 10 * u * v - 8 * w / 3)
ROSSLER = in_logarithms(-v - w, u + 0.2 * v, 0.02 + w * (10 * u - mu))
RICKER = in_logarithms(mu * (1 - x), discrete=True)
