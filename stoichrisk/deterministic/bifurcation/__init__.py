"""Continuation of equilibria and cycles through the kinks of the minimum functions."""

from stoichrisk.deterministic.bifurcation.curves import Curves as Curves
from stoichrisk.deterministic.bifurcation.curves import bifurcation_curves as bifurcation_curves
from stoichrisk.deterministic.bifurcation.diagram import Diagram as Diagram
from stoichrisk.deterministic.bifurcation.diagram import bifurcate as bifurcate
from stoichrisk.deterministic.bifurcation.events import Event as Event
from stoichrisk.deterministic.bifurcation.regime_grid import RegimeMap as RegimeMap
from stoichrisk.deterministic.bifurcation.regime_grid import regime_map as regime_map
