"""Extinction risk for stoichiometric producer-grazer models.

The names in ``__all__`` are the public interface, and keep working from release to release.
Each is imported when first used, so that the command line starts at once.
"""

from importlib import import_module
from typing import Any

from stoichrisk._version import __version__

_HOMES = {
    "api.scenarios": ("models", "scenario", "scenarios"),
    "api.risk": ("run", "load", "report"),
    "api.ode": (
        "solve",
        "equilibria",
        "attractors",
        "basins",
        "bifurcate",
        "regimes",
        "sensitivity",
        "export",
    ),
    "api.agents": ("agent_model", "AgentModel", "Grazer"),
    "api.limit": ("limit",),
    "api.compare": ("compare",),
    "api.observed": ("observed", "logrank"),
    "api.viable": ("viable",),
    "api.sobol": ("sobol",),
    "model.formats": ("define_model", "load_model"),
    "ensemble.scenario.scenario": ("Scenario",),
    "ensemble.storage.results": ("Result",),
    "errors": ("StoichriskError", "InputError", "ComputationError", "StoichriskWarning"),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = ["__version__", "plot", *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("stoichrisk.api.plot")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'stoichrisk' has no attribute {name!r}")
    return getattr(import_module(f"stoichrisk.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
