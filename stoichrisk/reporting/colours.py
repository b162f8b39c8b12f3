"""The colours that the figures and the report's charts share. They suit colour-blind readers."""

from stoichrisk.model.model import Model

# Seaborn's palette "colorblind", which a chart can then use without importing it.
HUES = ["#0173b2", "#de8f05", "#029e73", "#d55e00", "#cc78bc"]
HUES += ["#ca9161", "#fbafe4", "#949494", "#ece133", "#56b4e9"]
INK, FAINT = "#222222", "#8a8a8a"
RISK, EVENT = HUES[3], HUES[9]
_ROLES = {"producer": 2, "grazer": 3, "predator": 4}
_FACTORS = {"food quantity": 0, "food quality": 1, "phosphorus excess": 4}
_FACTORS |= {"light": 8, "phosphorus": 3, "carbon": 7, "nitrogen": 9}


def state_colour(model: Model, state: str) -> str:
    """Green for producers, red for grazers, and blue for nutrients."""
    role = next((pool.role for pool in model.pools if pool.name == state), "nutrient")
    return HUES[_ROLES.get(role, 0)]


def factor_colour(model: Model, factor: str) -> str:
    """That of a limiting factor, whichever others a figure shows beside it."""
    if factor in _FACTORS:
        return HUES[_FACTORS[factor]]
    names = list(dict.fromkeys(name for limit in model.limits for name in limit.factors))
    taken = {_FACTORS.get(name) for name in names}
    free = [hue for place, hue in enumerate(HUES) if place not in taken]
    own = [name for name in names if name not in _FACTORS]
    return free[own.index(factor) % len(free)] if factor in own else HUES[0]
