"""The WKL model, and its extensions to carbon dioxide (Davies 2020)."""

from dataclasses import replace

import sympy as sp

from stoichrisk.model.catalogue.knife_edge import KNIFE_EDGE_FULL, grazer_flows
from stoichrisk.model.catalogue.shared import CARBON, PHOSPHORUS, without
from stoichrisk.model.model import Balance, Flow, Limit, Model, Parameter, Pool, Response, State
from stoichrisk.model.symbolic import Least

x, y, p, P_f, C = sp.symbols("x y p P_f C")
r, K, c, c_hat, a, a_hat, e, d_hat, d = sp.symbols("r K c c_hat a a_hat e d_hat d")
theta, q, T, T_P, T_C, l_x, l_y, gamma = sp.symbols("theta q T T_P T_C l_x l_y gamma")
eta, zeta, xi, alpha, beta = sp.symbols("eta zeta xi alpha beta")

quality = {"food quantity": sp.S.One, "food quality": p / x / theta}
f = c * x / (a + x)
g = e * Least(*quality.values()) * f
capacities = {"light": K, "phosphorus": p / q}
with_carbon = capacities | {"carbon": gamma * C}


def _flows(capacities: dict[str, sp.Expr], respiration: sp.Expr) -> tuple[Flow, ...]:
    return (
        Flow("producer birth", r * x, {"x": 1}),
        Flow("crowding", r * x**2 / Least(*capacities.values()), {"x": -1}),
        Flow("producer respiration", respiration * x, {"x": -1}),
        *grazer_flows(f, g, "P_f", d_hat),
        Flow("uptake", c_hat * P_f / (a_hat + P_f) * x, {"p": 1, "P_f": -1}),
        Flow("leakage", d * p, {"p": -1, "P_f": 1}),
        Flow("recycling", p / x * f * y - theta * g * y, {"p": -1, "P_f": 1}),
    )


def _carbon_flows(respiration: sp.Expr) -> tuple[Flow, ...]:
    """The flows when whatever carbon a population gains or loses is taken from or put in C."""
    flows = []
    for flow in (
        *_flows(with_carbon, respiration),
        Flow("grazer respiration", l_y * y, {"y": -1, "P_f": theta}),
    ):
        fixed = flow.changes.get("x", 0) + flow.changes.get("y", 0)
        flows.append(replace(flow, changes={**flow.changes, "C": -fixed}) if fixed else flow)
    return tuple(flows)


def _as_in_knife_edge(**defaults: float) -> list[Parameter]:
    """Parameters with the meaning, unit and range that they have there."""
    return [replace(KNIFE_EDGE_FULL.parameter(n), default=value) for n, value in defaults.items()]


def _parameters(grazer_loss: Parameter, total: str, respiration: float) -> tuple[Parameter, ...]:
    return (
        Parameter("r", 0.93, "1/day", "the producer's greatest growth rate"),
        *_as_in_knife_edge(K=0.75, c=0.75, c_hat=0.2, a=0.25, a_hat=0.008, e=0.74),
        grazer_loss,
        Parameter("d", 0.05, "1/day", "the producer's rate of phosphorus loss", closed=True),
        *_as_in_knife_edge(theta=0.04, q=0.004),
        Parameter(total, 0.03, PHOSPHORUS, "total phosphorus"),
        Parameter("l_x", respiration, "1/day", "the producer's respiration rate", closed=True),
    )


def _phosphorus(total: sp.Symbol) -> Balance:
    return Balance("phosphorus", {"p": 1, "y": theta, "P_f": 1}, total, "P_f")


WKL = Model(
    id="wkl",
    title="Phosphorus tracked in the producer and in the water",
    citation="Wang, Kuang and Loladze (2008), as in Davies (2020) eq 2.1-2.3 and sec 3.4.1",
    parameters=_parameters(
        Parameter("d_hat", 0.22, "1/day", "the grazer's loss rate", closed=True), "T", 0.0
    ),
    pools=tuple(replace(pool, floor=sp.S.Zero) for pool in KNIFE_EDGE_FULL.pools),
    flows=_flows(capacities, l_x),
    states=(State("x", 0.3), State("y", 0.3), State("p", 0.01)),
    balances=(_phosphorus(T),),
    limits=(Limit("x", capacities), Limit("y", quality)),
    responses=(Response("c", a + x), Response("c_hat", a_hat + P_f)),
)

CO2_CLOSED = replace(
    WKL,
    id="co2_closed",
    title="Carbon dioxide can also limit the producer, in a closed vessel",
    citation="Davies (2020) eq 3.1-3.8",
    parameters=(
        *_parameters(
            Parameter("d_hat", 0.055, "1/day", "the grazer's death rate", closed=True), "T_P", 0.183
        ),
        Parameter("l_y", 0.165, "1/day", "the grazer's respiration rate", closed=True),
        Parameter("gamma", 0.01023, "", "the producer's capacity per unit of free carbon"),
        Parameter("T_C", 98.2, CARBON, "total carbon"),
    ),
    pools=(*WKL.pools, Pool("C", "free carbon", CARBON)),
    flows=_carbon_flows(l_x),
    balances=(_phosphorus(T_P), Balance("carbon", {"x": 1, "y": 1, "C": 1}, T_C, "C")),
    limits=(Limit("x", with_carbon), Limit("y", quality)),
)

CO2_PHOTORESPIRATION = replace(
    CO2_CLOSED,
    id="co2_photorespiration",
    title="The closed vessel, where more carbon dioxide means less photorespiration",
    citation="Davies (2020) eq 3.9-3.13",
    parameters=(
        *CO2_CLOSED.parameters,
        Parameter("eta", 0.901639, "", "relative respiration in ample carbon", closed=True),
        Parameter("zeta", 0.67089, "", "further relative respiration without carbon", closed=True),
        Parameter("xi", 0.019552, "L/mg C", "the decay of respiration with carbon", closed=True),
    ),
    flows=_carbon_flows((eta + zeta * sp.exp(-xi * C)) * l_x),
)

CO2_OPEN = replace(
    CO2_CLOSED,
    id="co2_open",
    title="Carbon dioxide is exchanged with the air",
    citation="Davies (2020) eq 3.14-3.18",
    parameters=(
        *without(CO2_CLOSED.parameters, "T_C"),
        Parameter("alpha", 1.0, "1/day", "the rate of carbon exchange", closed=True),
        Parameter("beta", 98.2, CARBON, "carbon outside the vessel"),
    ),
    flows=(
        *CO2_CLOSED.flows,
        Flow("carbon entering", alpha * beta, {"C": 1}),
        Flow("carbon leaving", alpha * C, {"C": -1}),
    ),
    states=(*WKL.states, State("C", beta - x - y)),
    balances=(_phosphorus(T_P), Balance("carbon", {"x": 1, "y": 1, "C": 1})),
)

MODELS = (WKL, CO2_CLOSED, CO2_PHOTORESPIRATION, CO2_OPEN)
