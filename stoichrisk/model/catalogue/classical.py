"""Predator and prey without stoichiometry, and the least change that adds it (Stech)."""

from dataclasses import replace

import sympy as sp

from stoichrisk.model.catalogue.knife_edge import LKE, grazer_flows
from stoichrisk.model.catalogue.shared import GRAZER, PRODUCER, START, chosen, without
from stoichrisk.model.model import Flow, Limit, Model, Parameter, Response
from stoichrisk.model.symbolic import Least

x, b, K, e, c, a, P, theta = sp.symbols("x b K e c a P theta")

f = c * x / (a + x)
BIRTH, CROWDING = Flow("producer birth", b * x, {"x": 1}), Flow("crowding", b * x**2 / K, {"x": -1})

LOTKA_VOLTERRA = Model(
    id="lotka_volterra",
    title="Neutral cycles of a predator and its prey",
    citation="Lotka (1920) and Volterra (1926), as in Davies (2020) sec 1.1",
    parameters=chosen(
        Parameter("b", 1.2, "1/day", "the producer's growth rate"),
        Parameter("a", 3.0, "L/mg C/day", "the grazer's clearance rate", closed=True),
        Parameter("c", 0.6, "L/mg C/day", "the grazer's growth per unit of food", closed=True),
        LKE.parameter("d"),
    ),
    pools=(PRODUCER, GRAZER),
    flows=(BIRTH, *grazer_flows(a * x, c * x, None)),
    states=START,
)

ROSENZWEIG_MACARTHUR = Model(
    id="rosenzweig_macarthur",
    title="A logistic producer and a saturating grazer: the baseline without stoichiometry",
    citation="Rosenzweig and MacArthur (1963), as in Peace (2014) eq 1.1",
    parameters=chosen(*without(LKE.parameters, "P", "theta", "q")),
    pools=(PRODUCER, GRAZER),
    flows=(BIRTH, CROWDING, *grazer_flows(f, e * f, None)),
    states=START,
    responses=(Response("c", a + x),),
)

quality = {"food quantity": sp.S.One, "food quality": P / x / theta}
STECH = replace(
    ROSENZWEIG_MACARTHUR,
    id="stech",
    title="A fixed stock of nutrient, diluted as the producer grows",
    citation="Stech et al. (2012), as in Peace (2014) eq 2.4",
    parameters=chosen(*without(LKE.parameters, "q"), K=0.5),
    flows=(BIRTH, CROWDING, *grazer_flows(f, e * Least(*quality.values()) * f, None)),
    limits=(Limit("y", quality),),
    notes="The source leaves g and mu general. We take g = b (1 - x/K) and "
    "mu = min(1, P/(theta x)).",
)

MODELS = (LOTKA_VOLTERRA, ROSENZWEIG_MACARTHUR, STECH)
