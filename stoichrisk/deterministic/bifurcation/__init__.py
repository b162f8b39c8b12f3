"""Continuation of equilibria and cycles through the kinks of the minimum functions."""

from stoichrisk.deterministic.bifurcation.curves import Curves, bifurcation_curves
from stoichrisk.deterministic.bifurcation.diagram import Diagram, bifurcate
from stoichrisk.deterministic.bifurcation.events import Event
from stoichrisk.deterministic.bifurcation.regime_grid import RegimeMap, regime_map

__all__ = [
    "Curves",
    "Diagram",
    "Event",
    "RegimeMap",
    "bifurcate",
    "bifurcation_curves",
    "regime_map",
]
