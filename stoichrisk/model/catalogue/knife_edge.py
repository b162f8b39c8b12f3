"""The LKE model and the forms of the stoichiometric knife edge (Peace 2014)."""

from dataclasses import replace

import sympy as sp

from stoichrisk.model.catalogue.shared import (
    CARBON,
    FREE_P,
    GRAZER,
    PHOSPHORUS,
    PRODUCER,
    QUOTA,
    START,
    UPTAKE,
    chosen,
    quota_range,
    without,
)
from stoichrisk.model.model import Balance, Flow, Limit, Model, Parameter, Pool, Response, State
from stoichrisk.model.symbolic import Least, greatest

x, y, p, P_f = sp.symbols("x y p P_f")
b, K, e, d, c, a, P, theta, q = sp.symbols("b K e d c a P theta q")
c_hat, a_hat, Q_max, rho, P_in = sp.symbols("c_hat a_hat Q_max rho P_in")

PRODUCER_P = Pool("p", "phosphorus in the producer", PHOSPHORUS, carrier="x", floor=q * x)

f = c * x / (a + x)
producer_limit = Limit("x", {"light": K, "phosphorus": p / q})
PRODUCER_GROWTH = (
    Flow("producer birth", b * x, {"x": 1}),
    Flow("crowding", b * x**2 / Least(K, p / q), {"x": -1}),
)


def _parameters(light: float, phosphorus: float) -> tuple[Parameter, ...]:
    return (
        Parameter("b", 1.2, "1/day", "the producer's greatest growth rate"),
        Parameter("K", light, CARBON, "the producer's capacity under the light"),
        Parameter("e", 0.8, "", "the grazer's greatest production efficiency", high=1.0),
        Parameter("d", 0.25, "1/day", "the grazer's loss rate", closed=True),
        Parameter("c", 0.81, "1/day", "the grazer's greatest ingestion rate", closed=True),
        Parameter("a", 0.25, CARBON, "the half-saturation of ingestion"),
        Parameter("P", phosphorus, PHOSPHORUS, "total phosphorus"),
        Parameter("theta", 0.03, QUOTA, "the grazer's P:C ratio"),
        Parameter("q", 0.0038, QUOTA, "the producer's least P:C ratio"),
    )


def grazer_flows(
    ingestion: sp.Expr, growth: sp.Expr, release: str | None = "p", loss: sp.Expr = d
) -> tuple[Flow, ...]:
    """The grazer's deaths return phosphorus to the pool ``release``; without one it holds none."""
    paid, returned = ({"p": -theta}, {release: theta}) if release else ({}, {})
    return (
        Flow("grazing", ingestion * y, {"x": -1}),
        Flow("grazer birth", growth * y, {"y": 1, **paid}),
        Flow("grazer death", loss * y, {"y": -1, **returned}),
    )


def _knife_edge(quota: sp.Expr) -> tuple[sp.Expr, sp.Expr, Limit]:
    """Ingestion, growth and its limits for a grazer that eats less of P-rich food."""
    factors = {
        "food quantity": e * f,
        "food quality": quota / theta * f,
        "phosphorus excess": e * c * theta / quota,
    }
    return Least(f, c * theta / quota), Least(*factors.values()), Limit("y", factors)


LKE = Model(
    id="lke",
    title="Light and phosphorus limit the producer; poor food limits the grazer",
    citation="Loladze, Kuang and Elser (2000), as in Peace (2014) eq 2.3",
    parameters=_parameters(0.75, 0.025),
    pools=(PRODUCER, GRAZER, PRODUCER_P),
    flows=(*PRODUCER_GROWTH, *grazer_flows(f, e * Least(1, p / x / theta) * f)),
    states=START,
    balances=(Balance("phosphorus", {"p": 1, "y": theta}, P, "p"),),
    limits=(producer_limit, Limit("y", {"food quantity": sp.S.One, "food quality": p / x / theta})),
    responses=(Response("c", a + x),),
)

u, g, grazer_limit = _knife_edge(p / x)
KNIFE_EDGE = replace(
    LKE,
    id="knife_edge",
    title="The stoichiometric knife edge: too much phosphorus also harms the grazer",
    citation="Peace (2014) eq 3.1; Yang et al. (2016) eq 1.1-1.2",
    parameters=_parameters(1.5, 0.05),
    flows=(*PRODUCER_GROWTH, *grazer_flows(u, g)),
    limits=(producer_limit, grazer_limit),
)

u_capped, g_capped, capped_limit = _knife_edge(Least(Q_max, p / x))
KNIFE_EDGE_CAPPED = replace(
    KNIFE_EDGE,
    id="knife_edge_capped",
    title="The knife edge with a ceiling on the producer's quota",
    citation="Peace (2014) sec 4.1",
    parameters=(
        *KNIFE_EDGE.parameters,
        Parameter("Q_max", 0.07, QUOTA, "the producer's greatest P:C ratio"),
    ),
    flows=(*PRODUCER_GROWTH, *grazer_flows(u_capped, g_capped)),
    limits=(producer_limit, capped_limit),
    constraints=(quota_range("the producer's P:C ratio", q, Q_max),),
)

v = c_hat * P_f / (a_hat + P_f) * (Q_max - p / x) / (Q_max - q)
KNIFE_EDGE_FULL = replace(
    KNIFE_EDGE,
    id="knife_edge_full",
    title="The knife edge with free phosphorus in the water",
    citation="Peace (2014) eq 4.8 and 4.13",
    parameters=(
        *KNIFE_EDGE.parameters,
        Parameter("c_hat", 0.2, UPTAKE, "the producer's greatest uptake rate"),
        Parameter("a_hat", 0.008, PHOSPHORUS, "the half-saturation of uptake"),
        Parameter("Q_max", 2.5, QUOTA, "the producer's greatest P:C ratio"),
    ),
    pools=(PRODUCER, GRAZER, replace(PRODUCER_P, release="P_f"), FREE_P),
    flows=(
        *PRODUCER_GROWTH,
        *grazer_flows(u, g, "P_f"),
        Flow("uptake", v * x, {"p": 1, "P_f": -1}),
        Flow("recycling", p / x * u * y - theta * g * y, {"p": -1, "P_f": 1}),
    ),
    states=(
        *START,
        State("Q", Least((P - theta * y) / x, Q_max), "p", "producer P:C ratio", QUOTA),
    ),
    balances=(Balance("phosphorus", {"p": 1, "y": theta, "P_f": 1}, P, "P_f"),),
    constraints=KNIFE_EDGE_CAPPED.constraints,
    responses=(Response("c", a + x), Response("c_hat", a_hat + P_f)),
)

P_LOADING = replace(
    KNIFE_EDGE_FULL,
    id="p_loading",
    title="The knife edge in a flow-through vessel, loaded with phosphorus",
    citation="Asik and Peace (2019), reconstructed from the proofs in its appendices",
    parameters=(
        *without(KNIFE_EDGE_FULL.parameters, "P"),
        *chosen(
            Parameter("rho", 0.01, "1/day", "the dilution rate", closed=True),
            Parameter("P_in", 0.05, PHOSPHORUS, "phosphorus in the inflow", closed=True),
        ),
    ),
    flows=(
        *KNIFE_EDGE_FULL.flows,
        Flow("producer washout", rho * x, {"x": -1}),
        Flow("grazer washout", rho * y, {"y": -1}),
        Flow("washout of producer phosphorus", rho * p, {"p": -1}),
        Flow("loading", rho * P_in, {"P_f": 1}),
        Flow("washout of free phosphorus", rho * P_f, {"P_f": -1}),
    ),
    states=(
        *START,
        replace(KNIFE_EDGE_FULL.states[2], start=greatest(Least((P_in - theta * y) / x, Q_max), q)),
        State("P_f", greatest(P_in - theta * y - Q_max * x, 0)),
    ),
    balances=(Balance("phosphorus", {"p": 1, "y": theta, "P_f": 1}),),
)

MODELS = (LKE, KNIFE_EDGE, KNIFE_EDGE_CAPPED, KNIFE_EDGE_FULL, P_LOADING)
