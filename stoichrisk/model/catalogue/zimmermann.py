"""A producer, a consumer and the sediment, each of carbon and phosphorus (Zimmermann)."""

import math
from dataclasses import replace

import sympy as sp

from stoichrisk.model.catalogue.knife_edge import grazer_flows
from stoichrisk.model.catalogue.shared import GRAZER, PRODUCER
from stoichrisk.model.channels import net_growth
from stoichrisk.model.model import (
    Balance,
    Constraint,
    Flow,
    Limit,
    Model,
    Parameter,
    Pool,
    Response,
    State,
)
from stoichrisk.model.symbolic import greatest

x, P, C, S, p, c, s = sp.symbols("x P C S p c s")
r, b, e, k, k2, d1, d2, d3, d4, e1, mu, IN = sp.symbols("r b e k k2 d1 d2 d3 d4 e1 mu IN")
m1, m2, m3, m4, theta1, theta3, theta4 = sp.symbols("m1:5 theta1 theta3 theta4")

SOURCE = "Zimmermann, A Producer-Consumer Model With Stoichiometry,"
NO_UNITS = "The source gives no units. A habitat reads them as mg/L and days."

GROWTH = Parameter("r", 0.15, "", "the producer's growth rate when scarce", low=-math.inf)
CROWDING = Parameter("b", 0.05, "", "the producer's self-limitation", closed=True)
INGESTION = (
    Parameter("k", 1.0, "", "the consumer's attack rate", closed=True),
    Parameter("k2", 2.0, "", "the saturation of ingestion", closed=True),
)


def _rate(name: str, default: float, meaning: str) -> Parameter:
    return Parameter(name, default, "", meaning, closed=True)


def _growth(producer: sp.Symbol) -> tuple[Flow, ...]:
    """Logistic growth. The source lets r be negative, and it is then a rate of loss."""
    return (
        *net_growth("producer", producer, r),
        Flow("crowding", b * producer**2, {producer.name: -1}),
    )


f = k * x / (1 + k2 * x)
PREDATOR_PREY = Model(
    id="zimmermann_predator_prey",
    title="Predator and prey, with growth and crowding as separate parameters",
    citation=f"{SOURCE} eq 1",
    parameters=(
        GROWTH,
        CROWDING,
        Parameter("e", 0.8, "", "the consumer's efficiency", high=1.0, closed=True),
        _rate("d", 0.25, "the consumer's death rate"),
        *INGESTION,
    ),
    pools=(replace(PRODUCER, unit=""), replace(GRAZER, unit="")),
    flows=(*_growth(x), *grazer_flows(f, e * f, None)),
    states=(State("x", 1.0), State("y", 1.0)),
    responses=(Response("k", 1 + k2 * x),),
    notes=NO_UNITS,
)


def _parameters(growth: float, loading: float) -> tuple[Parameter, ...]:
    return (
        replace(GROWTH, default=growth),
        CROWDING,
        _rate("d1", 0.1, "the producer's death rate"),
        _rate("d2", 0.15, "the consumer's death rate"),
        _rate("d3", 0.1, "the rate at which the consumer leaves"),
        _rate("d4", 0.3, "the rate at which sediment leaves"),
        Parameter("e1", 0.8, "", "the consumer's efficiency", high=1.0, closed=True),
        *INGESTION,
        _rate("mu", 0.2, "the producer's uptake rate"),
        _rate("IN", loading, "the input of phosphorus"),
    )


eaten = k * P / (1 + k2 * P) * C
PLAIN = Model(
    id="zimmermann_plain",
    title="Carbon and phosphorus in producer, consumer and sediment, with no feedback",
    citation=f"{SOURCE} eq 4",
    parameters=_parameters(0.25, 0.1),
    pools=(
        replace(PRODUCER, name="P", unit=""),
        replace(GRAZER, name="C", unit=""),
        Pool("S", "carbon in the sediment", ""),
        Pool("p", "phosphorus in the producer", "", carrier="P", release="s"),
        Pool("c", "phosphorus in the grazer", "", carrier="C", release="s"),
        Pool("s", "phosphorus in the sediment", ""),
    ),
    flows=(
        *_growth(P),
        Flow("producer death", d1 * P, {"P": -1, "S": 1}),
        Flow("grazing", eaten, {"P": -1, "S": 1 - e1}),
        Flow("grazer birth", e1 * eaten, {"C": 1}),
        Flow("grazer death", d2 * C, {"C": -1, "S": 1}, takes={"c": {"s": 1}}),
        Flow("grazer emigration", d3 * C, {"C": -1}, takes={"c": {}}),
        Flow("export of sediment carbon", d4 * S, {"S": -1}),
        Flow("uptake", mu * P * s, {"p": 1, "s": -1}),
        Flow("phosphorus of dead producers", d1 * p, {"p": -1, "s": 1}),
        Flow("phosphorus assimilated", e1 * eaten * p / P, {"p": -1, "c": 1}),
        Flow("phosphorus egested", (1 - e1) * eaten * p / P, {"p": -1, "s": 1}),
        Flow("loading", IN, {"s": 1}),
        Flow("export of sediment phosphorus", d4 * s, {"s": -1}),
    ),
    states=(State("P", 0.5), State("C", 0.25), *(State(name, 1.0) for name in "Spcs")),
    balances=(
        Balance("carbon", {"P": 1, "C": 1, "S": 1}),
        Balance("phosphorus", {"p": 1, "c": 1, "s": 1}),
    ),
    responses=(Response("k", 1 + k2 * P),),
    notes=NO_UNITS,
)

STOICHIOMETRIC = replace(
    PLAIN,
    id="zimmermann",
    title="Producer and consumer shed whichever element they have in excess",
    citation=f"{SOURCE} eq 6",
    parameters=(
        *_parameters(0.5, 0.01),
        _rate("m1", 1.0, "the rate at which the producer sheds carbon"),
        _rate("m2", 1.0, "the rate at which the consumer sheds carbon"),
        _rate("m3", 1.0, "the rate at which the producer sheds phosphorus"),
        _rate("m4", 1.0, "the rate at which the consumer sheds phosphorus"),
        Parameter("theta1", 0.031, "", "the consumer's target P:C ratio"),
        Parameter("theta3", 0.0038, "", "the producer's least target P:C ratio"),
        Parameter("theta4", 0.05, "", "the producer's greatest target P:C ratio"),
    ),
    flows=(
        *PLAIN.flows,
        Flow("producer sheds carbon", m1 * greatest(0, P - p / theta3), {"P": -1, "S": 1}),
        Flow("grazer sheds carbon", m2 * greatest(0, C - c / theta1), {"C": -1, "S": 1}),
        Flow("producer sheds phosphorus", m3 * greatest(0, p - theta4 * P), {"p": -1, "s": 1}),
        Flow("grazer sheds phosphorus", m4 * greatest(0, c - theta1 * C), {"c": -1, "s": 1}),
    ),
    limits=(
        Limit("P", {"carbon": theta3 * P, "phosphorus": p}),
        Limit("C", {"food quantity": theta1 * C, "food quality": c}),
    ),
    constraints=(
        Constraint(theta3, theta4, "the producer's target P:C ratios span a range", closed=True),
    ),
)

MODELS = (PREDATOR_PREY, PLAIN, STOICHIOMETRIC)
