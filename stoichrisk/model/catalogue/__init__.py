"""The published models, by name. Each family is built when one of its models is first used."""

from collections.abc import Iterator, Mapping
from importlib import import_module

from stoichrisk.errors import unknown_name
from stoichrisk.model.model import Model

_FAMILIES = {
    "classical": ("lotka_volterra", "rosenzweig_macarthur", "stech"),
    "knife_edge": ("lke", "knife_edge", "knife_edge_capped", "knife_edge_full", "p_loading"),
    "wkl": ("wkl", "co2_closed", "co2_photorespiration", "co2_open"),
    "zimmermann": ("zimmermann_predator_prey", "zimmermann_plain", "zimmermann"),
    "droop": ("khe", "khe_reduced", "muller", "variable_grazer_quota"),
    "food_webs": ("two_grazers", "stage_structured", "food_chain"),
    "stage_delay": ("stage_delay",),
    "two_producers": ("two_producers",),
    "grover": ("grover",),
    "maps": ("lke_map", "khe_map", "two_grazers_map"),
}
_FAMILY_OF = {name: family for family, names in _FAMILIES.items() for name in names}


class _Catalogue(Mapping[str, Model]):
    def __getitem__(self, name: str) -> Model:
        family = import_module(f"{__name__}.{_FAMILY_OF[name]}")
        return {model.id: model for model in family.MODELS}[name]

    def __contains__(self, name: object) -> bool:
        return name in _FAMILY_OF

    def __iter__(self) -> Iterator[str]:
        return iter(_FAMILY_OF)

    def __len__(self) -> int:
        return len(_FAMILY_OF)


MODELS: Mapping[str, Model] = _Catalogue()


def find_model(name: str) -> Model:
    if name not in MODELS:
        raise unknown_name("model", name, MODELS)
    return MODELS[name]
