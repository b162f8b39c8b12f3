"""Two producers compete under one grazer (Lin et al. 2012)."""

from dataclasses import replace

import sympy as sp

from stoichrisk.model.catalogue.knife_edge import LKE
from stoichrisk.model.catalogue.shared import (
    CARBON,
    FREE_P,
    GRAZER,
    PRODUCER,
    QUOTA,
    chosen,
    phosphorus_in,
)
from stoichrisk.model.model import Balance, Flow, Limit, Model, Parameter, Response, State
from stoichrisk.model.symbolic import Least

x1, x2, y, p1, p2, P_f = sp.symbols("x1 x2 y p1 p2 P_f")
K, omega, e, c, a, d_y, P, theta = sp.symbols("K omega e c a d_y P theta")

ORDINALS = {1: "first", 2: "second"}
PRODUCERS = [replace(PRODUCER, name=f"x{i}", meaning=f"{n} producer") for i, n in ORDINALS.items()]
STORES = [phosphorus_in(pool, f"p{i}", "P_f") for i, pool in enumerate(PRODUCERS, 1)]

clearance = c * y / (a + x1 + x2)
quality = {"food quantity": e, "food quality": (p1 + p2) / (x1 + x2) / theta}
births = Least(*quality.values()) * (x1 + x2) * clearance


def _flows(i: int, rival: sp.Symbol) -> tuple[Flow, ...]:
    """The flows of one producer. It pays for grazer births by its share of the phosphorus."""
    x, p, b, d_x, B = (sp.Symbol(f"{stem}{i}") for stem in ("x", "p", "b", "d_x", "B"))
    name = f"{ORDINALS[i]} producer"
    growth = b * x / (1 + (x + omega * rival) / K)
    paid = births * p / (p1 + p2)
    return (
        Flow(f"{name} birth", growth, {x.name: 1}),
        Flow(f"{name} death", d_x * x, {x.name: -1}),
        Flow(f"grazing on the {name}", clearance * x, {x.name: -1}),
        Flow(f"grazer birth from the {name}", paid, {"y": 1, p.name: -theta}, kind="birth"),
        Flow(f"uptake by the {name}", B * P_f * growth, {p.name: 1, "P_f": -1}),
        Flow(f"phosphorus of the dead {name}", d_x * p, {p.name: -1, "P_f": 1}),
        Flow(f"recycling from the {name}", clearance * p - theta * paid, {p.name: -1, "P_f": 1}),
    )


def _parameters(i: int, growth: float) -> tuple[Parameter, ...]:
    own = f"the {ORDINALS[i]} producer's"
    return (
        Parameter(f"b{i}", growth, "1/day", f"{own} greatest growth rate"),
        Parameter(f"d_x{i}", 0.2, "1/day", f"{own} death rate", closed=True),
        Parameter(f"B{i}", 5.0, "L/mg C", f"{own} uptake per unit of growth"),
    )


def _quota(i: int) -> State:
    """Both quotas start where uptake would hold them."""
    B, B1, B2 = sp.symbols(f"B{i} B1 B2")
    start = B * (P - theta * y) / (1 + B1 * x1 + B2 * x2)
    return State(f"Q{i}", start, f"p{i}", f"{ORDINALS[i]} producer P:C ratio", QUOTA)


TWO_PRODUCERS = Model(
    id="two_producers",
    title="Two producers, whose growth does not depend on phosphorus, under one grazer",
    citation="Lin et al. (2012), as in Peace (2014) eq 2.17",
    parameters=chosen(
        *_parameters(1, 1.2),
        *_parameters(2, 1.1),
        Parameter("K", 0.15, CARBON, "the density that halves a producer's growth"),
        Parameter("omega", 0.5, "", "the weight of the rival in crowding", closed=True),
        *map(LKE.parameter, ("e", "c", "a", "P", "theta")),
        replace(LKE.parameter("d"), name="d_y"),
    ),
    pools=(*PRODUCERS, GRAZER, *STORES, FREE_P),
    flows=(*_flows(1, x2), *_flows(2, x1), Flow("grazer death", d_y * y, {"y": -1, "P_f": theta})),
    states=(State("x1", 0.25), State("x2", 0.25), State("y", 0.25), _quota(1), _quota(2)),
    balances=(Balance("phosphorus", {"p1": 1, "p2": 1, "y": theta, "P_f": 1}, P, "P_f"),),
    limits=(Limit("y", quality),),
    responses=(Response("c", a + x1 + x2),),
    notes="The source leaves the growth rates general. We take g1 = b1/(1 + (x1 + omega x2)/K), "
    "and g2 likewise: it stays positive, as the quota equations need.",
)

MODELS = (TWO_PRODUCERS,)
