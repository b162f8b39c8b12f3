"""Discrete generations: each population is multiplied by the exponential of its ODE's rate."""

from dataclasses import replace

from stoichrisk.model.catalogue.droop import KHE_REDUCED
from stoichrisk.model.catalogue.food_webs import TWO_GRAZERS
from stoichrisk.model.catalogue.knife_edge import LKE
from stoichrisk.model.catalogue.shared import chosen
from stoichrisk.model.model import Model


def _map_of(model: Model, name: str, citation: str) -> Model:
    return replace(
        model,
        id=name,
        title=f"{model.id} in discrete generations of one day",
        citation=citation,
        parameters=chosen(*model.parameters),
        discrete=True,
    )


MODELS = (
    _map_of(LKE, "lke_map", "Fan et al. (2005), as in Peace (2014) eq 2.12"),
    _map_of(KHE_REDUCED, "khe_map", "Sui et al. (2007), as in Peace (2014) eq 2.13"),
    _map_of(TWO_GRAZERS, "two_grazers_map", "Xie et al. (2010), as in Peace (2014) eq 2.16"),
)
