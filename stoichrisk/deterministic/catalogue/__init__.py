"""The published models, by name."""

from stoichrisk.deterministic.catalogue import knife_edge
from stoichrisk.deterministic.model import Model
from stoichrisk.errors import unknown_name

MODELS: dict[str, Model] = {model.id: model for model in knife_edge.MODELS}


def find_model(name: str) -> Model:
    if name not in MODELS:
        raise unknown_name("model", name, MODELS)
    return MODELS[name]
