"""The LKE model with a juvenile stage whose length depends on the food (Peace 2014)."""

from dataclasses import replace

import sympy as sp

from stoichrisk.model.catalogue.food_webs import STAGE_STRUCTURED
from stoichrisk.model.catalogue.knife_edge import LKE, PRODUCER_GROWTH, producer_limit
from stoichrisk.model.catalogue.shared import chosen, without
from stoichrisk.model.model import Flow, Limit, Parameter, Response, State
from stoichrisk.model.symbolic import Least, Maturing

x, p, J, A, a, chi, gamma, omega = sp.symbols("x p J A a chi gamma omega")
c_j, c_a, e_j, e_a, d_j, d_a = sp.symbols("c_j c_a e_j e_a d_j d_a")
theta_j, theta_a = sp.symbols("theta_j theta_a")

U_j, U_a = c_j * x / (a + x), c_a * x / (a + x)
growing = {"food quantity": e_j, "food quality": p / x / theta_j}
breeding = {"food quantity": e_a, "food quality": p / x / theta_a}
g = Least(*growing.values()) * U_j
R = chi / gamma * Least(*breeding.values()) * U_a * A

STAGE_DELAY = replace(
    STAGE_STRUCTURED,
    id="stage_delay",
    title="A juvenile grazer matures once it has grown enough, so the delay depends on the food",
    citation="Peace (2014) eq 5.3-5.10",
    parameters=chosen(
        *without(STAGE_STRUCTURED.parameters, "a_j", "a_a"),
        LKE.parameter("a"),
        Parameter("chi", 1.0, "", "the share of an adult's growth that goes to eggs", high=1.0),
        Parameter("gamma", 1.0, "", "the carbon that one unit of offspring costs"),
        Parameter("omega", 1.5, "", "the growth that completes a juvenile's development"),
        K=1.0,
        P=0.03,
        d_a=0.25,
    ),
    flows=(
        *PRODUCER_GROWTH,
        Flow("grazing by juveniles", U_j * J, {"x": -1}),
        Flow("grazing by adults", U_a * A, {"x": -1}),
        Flow("juvenile birth", R, {"J": 1, "p": -theta_j}),
        Flow(
            "maturation",
            Maturing(g / omega) * J,
            {"J": -1, "A": 1, "p": theta_j - theta_a},
            kind="transition",
        ),
        Flow("juvenile death", d_j * J, {"J": -1, "p": theta_j}),
        Flow("adult death", d_a * A, {"A": -1, "p": theta_a}),
    ),
    states=(State("x", 0.5), State("J", 0.0), State("A", 0.25)),
    limits=(producer_limit, Limit("J", growing), Limit("A", breeding)),
    constraints=(),
    responses=(Response("c_j", a + x), Response("c_a", a + x)),
    notes="Maturing(r) is the per-capita rate at which juveniles mature if each does so when the "
    "integral of r since its birth reaches 1; times J, it is M of eq 5.5. Their survival is "
    "exp(-d_j tau), where an integral of that is printed. Juveniles of the start are newborn.",
)

MODELS = (STAGE_DELAY,)
