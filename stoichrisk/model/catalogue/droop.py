"""Producers that grow by their cell quota, after Droop, with one nutrient and one grazer."""

from dataclasses import replace

import sympy as sp

from stoichrisk.model.catalogue.knife_edge import KNIFE_EDGE_FULL, LKE, PRODUCER_P, grazer_flows
from stoichrisk.model.catalogue.shared import (
    FREE_P,
    GRAZER,
    PHOSPHORUS,
    PRODUCER,
    QUOTA,
    START,
    chosen,
    phosphorus_in,
    without,
)
from stoichrisk.model.channels import net_growth
from stoichrisk.model.model import Constraint, Flow, Limit, Model, Parameter, Response, State
from stoichrisk.model.symbolic import Least, greatest

x, y, p, P_f, b, K, e, d, c, a, P, theta, q = sp.symbols("x y p P_f b K e d c a P theta q")
mu_m, D, alpha, P_t = sp.symbols("mu_m D alpha P_t")

f = c * x / (a + x)


def _grazer(quota: sp.Expr) -> tuple[sp.Expr, Limit]:
    factors = {"food quantity": sp.S.One, "food quality": quota / theta}
    return e * Least(*factors.values()) * f, Limit("y", factors)


g, grazer_limit = _grazer(p / x)
KHE = Model(
    id="khe",
    title="Droop growth on phosphorus taken up from the water",
    citation="Kuang, Huisman and Elser (2004), as in Peace (2014) eq 2.6",
    parameters=chosen(
        Parameter("mu_m", 1.2, "1/day", "the producer's growth rate at an infinite quota"),
        Parameter("D", 0.4, "1/day", "the producer's death rate", closed=True),
        Parameter("alpha", 3.0, "L/mg C/day", "the producer's uptake per unit of free phosphorus"),
        Parameter("P_t", 0.025, PHOSPHORUS, "total phosphorus"),
        *without(LKE.parameters, "b", "K", "P"),
        a=0.5,
        d=0.2,
        q=0.01,
    ),
    pools=KNIFE_EDGE_FULL.pools,
    flows=(
        Flow("producer birth", mu_m * x, {"x": 1}),
        Flow("crowding", mu_m * q * x**2 / p, {"x": -1}),
        Flow("producer death", D * x, {"x": -1}),
        *grazer_flows(f, g, "P_f"),
        Flow("uptake", alpha * P_f * x, {"p": 1, "P_f": -1}),
        Flow("phosphorus of dead producers", D * p, {"p": -1, "P_f": 1}),
        Flow("recycling", p / x * f * y - theta * g * y, {"p": -1, "P_f": 1}),
    ),
    states=(*START, State("Q", (P_t - theta * y) / x, "p", "producer P:C ratio", QUOTA)),
    balances=(replace(KNIFE_EDGE_FULL.balances[0], total=P_t),),
    limits=(grazer_limit,),
    responses=(Response("c", a + x),),
)

steady_quota = (alpha * p + mu_m * q) / (alpha * x + mu_m)
crowding = {"light": x / K, "phosphorus": mu_m / (mu_m - D) * q / steady_quota}
g_reduced, reduced_limit = _grazer(steady_quota)
KHE_REDUCED = replace(
    KHE,
    id="khe_reduced",
    title="The KHE model with the quota at its steady state, and a limit set by light",
    citation="Kuang, Huisman and Elser (2004), as in Peace (2014) eq 2.8",
    parameters=(*KHE.parameters, *chosen(LKE.parameter("K"))),
    pools=(PRODUCER, GRAZER, replace(PRODUCER_P, meaning="phosphorus outside the grazer")),
    flows=(
        Flow("producer birth", (mu_m - D) * x, {"x": 1}),
        Flow("crowding", (mu_m - D) * x * greatest(*crowding.values()), {"x": -1}),
        *grazer_flows(f, g_reduced, "p"),
    ),
    states=START,
    balances=(replace(LKE.balances[0], total=P_t),),
    limits=(Limit("x", {name: -share for name, share in crowding.items()}), reduced_limit),
    constraints=(Constraint(D, mu_m, "the producer must be able to outgrow its deaths"),),
    notes="The quota that the grazer meets is the steady state of eq 2.6c.",
)

r, gamma_xc, gamma_xp, gamma_mc, gamma_mp = sp.symbols("r gamma_xc gamma_xp gamma_mc gamma_mp")
reserve = p / x - q
carbon, phosphorus = gamma_xc + reserve * gamma_mc, gamma_xp + reserve * gamma_mp
synthesis = f / (f / r + 1 / carbon + 1 / phosphorus - 1 / (carbon + phosphorus))
MULLER = Model(
    id="muller",
    title="Grazer growth by a synthesising unit, with no minimum",
    citation="Muller et al. (2001), as in Peace (2014) eq 2.25",
    parameters=chosen(
        *without(LKE.parameters, "K", "e"),
        Parameter("r", 10.0, "1/day", "the grazer's greatest rate of synthesis"),
        Parameter("gamma_xc", 0.8, "", "the yield on carbon in structure", high=1.0),
        Parameter("gamma_xp", 0.3, "", "the yield on phosphorus in structure"),
        Parameter(
            "gamma_mc", 0.0, "mg C/mg P", "the yield on carbon in reserve", high=1.0, closed=True
        ),
        Parameter("gamma_mp", 30.0, "mg C/mg P", "the yield on phosphorus in reserve", closed=True),
        b=0.8,
        d=0.15,
        a=0.6,
        q=0.01,
    ),
    pools=LKE.pools,
    flows=(
        Flow("producer birth", b * x, {"x": 1}),
        Flow("crowding", b * q * x**2 / p, {"x": -1}),
        *grazer_flows(f, synthesis, "p"),
    ),
    states=START,
    balances=LKE.balances,
    constraints=tuple(
        Constraint(gain, bound, "the grazer cannot gain more phosphorus than it eats", closed=True)
        for gain, bound in ((gamma_xp, q / theta), (gamma_mp, 1 / theta))
    ),
    responses=LKE.responses,
    notes="The producer holds all phosphorus that the grazer does not, as in the LKE model.",
)

A, H, p_A, p_H, R, mu_A, mu_H, d_A, d_H = sp.symbols("A H p_A p_H R mu_A mu_H d_A d_H")
Q_A_min, Q_A_max, Q_H_min, Q_H_max = sp.symbols("Q_A_min Q_A_max Q_H_min Q_H_max")
c_hat, a_hat, Q_H = sp.symbols("c_hat a_hat Q_H")
ALGAE, HERBIVORE = replace(PRODUCER, name="A"), replace(GRAZER, name="H")
eaten = c * A / (a + A) * H
VARIABLE_GRAZER_QUOTA = Model(
    id="variable_grazer_quota",
    title="Both the producer and the grazer have a variable quota",
    citation="Wang, Sterner and Elser (2012), as in Peace (2014) eq 2.14",
    parameters=chosen(
        Parameter("mu_A", 1.2, "1/day", "the producer's growth rate at an infinite quota"),
        Parameter("mu_H", 0.8, "1/day", "the grazer's growth rate at an infinite quota"),
        Parameter("d_A", 0.4, "1/day", "the producer's death rate", closed=True),
        Parameter("d_H", 0.2, "1/day", "the grazer's death rate", closed=True),
        Parameter("Q_A_min", 0.01, QUOTA, "the producer's least P:C ratio"),
        Parameter("Q_A_max", 0.07, QUOTA, "the producer's greatest P:C ratio"),
        Parameter("Q_H_min", 0.015, QUOTA, "the grazer's least P:C ratio"),
        Parameter("Q_H_max", 0.04, QUOTA, "the grazer's greatest P:C ratio"),
        *map(KNIFE_EDGE_FULL.parameter, ("c", "a", "c_hat", "a_hat", "P")),
        a=0.75,
        P=0.02,
    ),
    pools=(
        ALGAE,
        HERBIVORE,
        phosphorus_in(ALGAE, "p_A", "R"),
        phosphorus_in(HERBIVORE, "p_H", "R"),
        replace(FREE_P, name="R"),
    ),
    flows=(
        Flow("producer birth", mu_A * A, {"A": 1}),
        Flow("crowding", mu_A * Q_A_min * A**2 / p_A, {"A": -1}),
        Flow("producer death", d_A * A, {"A": -1}),
        Flow("grazing", eaten, {"A": -1}),
        *net_growth("grazer", H, mu_H - mu_H * Q_H_min * H / p_H),
        Flow("grazer death", d_H * H, {"H": -1}, takes={"p_H": {"R": 1}}),
        Flow(
            "uptake",
            c_hat * R / (a_hat + R) * (Q_A_max - p_A / A) / (Q_A_max - Q_A_min) * A,
            {"p_A": 1, "R": -1},
        ),
        Flow("phosphorus eaten", eaten * p_A / A, {"p_A": -1, "p_H": 1}),
        Flow(
            "recycling",
            eaten * p_A / A * (p_H / H - Q_H_min) / (Q_H_max - Q_H_min),
            {"p_H": -1, "R": 1},
        ),
        Flow("phosphorus of dead producers", d_A * p_A, {"p_A": -1, "R": 1}),
    ),
    states=(
        State("A", 0.5),
        State("H", 0.25),
        State("Q_H", (Q_H_min + Q_H_max) / 2, "p_H", "grazer P:C ratio", QUOTA),
        State("Q_A", Least((P - Q_H * H) / A, Q_A_max), "p_A", "producer P:C ratio", QUOTA),
    ),
    balances=(replace(LKE.balances[0], content={"p_A": 1, "p_H": 1, "R": 1}, remainder="R"),),
    constraints=(
        Constraint(Q_A_min, Q_A_max, "the producer's P:C ratio needs a range"),
        Constraint(Q_H_min, Q_H_max, "the grazer's P:C ratio needs a range"),
    ),
    responses=(Response("c", a + A), Response("c_hat", a_hat + R)),
    notes="The source leaves uptake and recycling general. We give them the forms of Grover's "
    "model (eq 2.20 and 2.23c): uptake falls, and recycling rises, in line with the quota.",
)

MODELS = (KHE, KHE_REDUCED, MULLER, VARIABLE_GRAZER_QUOTA)
