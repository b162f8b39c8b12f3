"""The LKE model with a third population: a rival grazer, a second stage or a predator."""

from dataclasses import replace

import sympy as sp

from stoichrisk.model.catalogue.knife_edge import LKE, PRODUCER_GROWTH, PRODUCER_P, producer_limit
from stoichrisk.model.catalogue.shared import CARBON, GRAZER, PRODUCER, QUOTA, START, chosen
from stoichrisk.model.model import Constraint, Flow, Limit, Model, Parameter, Pool, Response, State
from stoichrisk.model.symbolic import Least

x, y, z, p, y1, y2, J, A = sp.symbols("x y z p y1 y2 J A")

PRODUCER_PARAMETERS = tuple(map(LKE.parameter, ("b", "K", "P", "q")))
(BALANCE,) = LKE.balances


class _Feeder:
    """The parameters and the ingestion of one consumer, whose symbols end in ``suffix``."""

    def __init__(self, name: str, suffix: str, food: sp.Symbol = x, quota: sp.Expr = p / x) -> None:
        self.name = name
        symbols = [sp.Symbol(stem + suffix) for stem in ("e", "d", "c", "a", "theta")]
        self.e, self.d, self.c, self.a, self.theta = symbols
        self.response = Response(self.c.name, self.a + food)
        self.f, self.quality = self.c * food / (self.a + food), quota / self.theta

    def parameters(
        self, e: float, d: float, c: float, a: float, theta: float
    ) -> tuple[Parameter, ...]:
        own = f"the {self.name}'s"
        return (
            Parameter(self.e.name, e, "", f"{own} greatest production efficiency", high=1.0),
            Parameter(self.d.name, d, "1/day", f"{own} loss rate", closed=True),
            Parameter(self.c.name, c, "1/day", f"{own} greatest ingestion rate", closed=True),
            Parameter(self.a.name, a, CARBON, f"{own} half-saturation of ingestion"),
            Parameter(self.theta.name, theta, QUOTA, f"{own} P:C ratio"),
        )

    def limit(self, pool: sp.Symbol) -> Limit:
        return Limit(pool.name, {"food quantity": sp.S.One, "food quality": self.quality})

    def birth_and_death(self, pool: sp.Symbol) -> tuple[Flow, Flow]:
        """Those of a grazer of the LKE model."""
        growth = self.e * Least(*self.limit(pool).factors.values()) * self.f
        return (
            Flow(f"{self.name} birth", growth * pool, {pool.name: 1, "p": -self.theta}),
            Flow(f"{self.name} death", self.d * pool, {pool.name: -1, "p": self.theta}),
        )

    def flows(self, pool: sp.Symbol) -> tuple[Flow, ...]:
        grazing = Flow(f"grazing by the {self.name}", self.f * pool, {"x": -1})
        return grazing, *self.birth_and_death(pool)


first, second = _Feeder("first grazer", "1"), _Feeder("second grazer", "2")
TWO_GRAZERS = Model(
    id="two_grazers",
    title="Two grazers compete for one producer",
    citation="Loladze et al. (2004), as in Peace (2014) eq 2.15",
    parameters=chosen(
        *PRODUCER_PARAMETERS,
        *first.parameters(0.8, 0.25, 0.81, 0.25, 0.03),
        *second.parameters(0.8, 0.2, 0.81, 0.2, 0.05),
        K=0.7,
    ),
    pools=(
        PRODUCER,
        replace(GRAZER, name="y1", meaning=first.name),
        replace(GRAZER, name="y2", meaning=second.name),
        PRODUCER_P,
    ),
    flows=(*PRODUCER_GROWTH, *first.flows(y1), *second.flows(y2)),
    states=(State("x", 0.5), State("y1", 0.25), State("y2", 0.25)),
    balances=(replace(BALANCE, content={"p": 1, "y1": first.theta, "y2": second.theta}),),
    limits=(producer_limit, first.limit(y1), second.limit(y2)),
    responses=(first.response, second.response),
    notes="The producer's growth rate is r in eq 2.15, and b here as in eq 2.3 and 2.16.",
)

young, adult = _Feeder("juvenile", "_j"), _Feeder("adult", "_a")
maturing = {"food quantity": young.e, "food quality": p / x / young.theta}
breeding = {"food quantity": adult.e, "food quality": p / x / young.theta}
maturation = Least(*maturing.values()) * young.f * J
STAGE_STRUCTURED = Model(
    id="stage_structured",
    title="Juvenile grazers mature, and adults breed, by what they eat",
    citation="Peace (2014) eq 5.2",
    parameters=chosen(
        *PRODUCER_PARAMETERS,
        *young.parameters(0.8, 0.1, 0.81, 0.25, 0.03),
        *adult.parameters(0.8, 0.2, 0.81, 0.25, 0.03),
    ),
    pools=(
        PRODUCER,
        replace(GRAZER, name="J", meaning="juvenile grazer"),
        replace(GRAZER, name="A", meaning="adult grazer"),
        PRODUCER_P,
    ),
    flows=(
        *PRODUCER_GROWTH,
        Flow("grazing by juveniles", young.f * J, {"x": -1}),
        Flow("grazing by adults", adult.f * A, {"x": -1}),
        Flow(
            "juvenile birth", Least(*breeding.values()) * adult.f * A, {"J": 1, "p": -young.theta}
        ),
        Flow(
            "maturation",
            maturation,
            {"J": -1, "A": 1, "p": young.theta - adult.theta},
            kind="transition",
        ),
        Flow("juvenile death", young.d * J, {"J": -1, "p": young.theta}),
        Flow("adult death", adult.d * A, {"A": -1, "p": adult.theta}),
    ),
    states=(State("x", 0.5), State("J", 0.25), State("A", 0.25)),
    balances=(replace(BALANCE, content={"p": 1, "J": young.theta, "A": adult.theta}),),
    limits=(producer_limit, Limit("J", maturing), Limit("A", breeding)),
    constraints=(
        Constraint(
            adult.theta,
            2 * young.theta,
            "a maturing juvenile cannot gain more phosphorus than it eats",
            closed=True,
        ),
    ),
    responses=(young.response, adult.response),
    notes="Offspring have the juveniles' P:C ratio, so theta_j limits breeding, where theta_a is "
    "printed. Either stage can be empty for a while and be refilled by the other.",
)

grazer = _Feeder("grazer", "_y")
predator = _Feeder("predator", "_z", y, grazer.theta)
FOOD_CHAIN = Model(
    id="food_chain",
    title="A predator eats the grazer",
    citation="Peace (2014) eq 5.15-5.17",
    parameters=chosen(
        *PRODUCER_PARAMETERS,
        *grazer.parameters(0.8, 0.25, 0.81, 0.25, 0.03),
        *predator.parameters(0.75, 0.003, 0.03, 0.75, 0.013),
        K=0.4,
        P=0.12,
    ),
    pools=(PRODUCER, GRAZER, Pool("z", "predator", CARBON, "predator", mass=0.01), PRODUCER_P),
    flows=(
        *PRODUCER_GROWTH,
        *grazer.flows(y),
        Flow("predation", predator.f * z, {"y": -1, "p": grazer.theta}),
        *predator.birth_and_death(z),
    ),
    states=(*START, State("z", 0.25)),
    balances=(replace(BALANCE, content={"p": 1, "y": grazer.theta, "z": predator.theta}),),
    limits=(producer_limit, grazer.limit(y), predator.limit(z)),
    responses=(grazer.response, predator.response),
    notes="The values follow a second-hand account of Chen, Fan and Kuang (2017), which we have "
    "not checked against that paper.",
)

MODELS = (TWO_GRAZERS, STAGE_STRUCTURED, FOOD_CHAIN)
