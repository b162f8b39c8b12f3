"""What the ODE does at a point, in words."""

from __future__ import annotations

import math

from stoichrisk.deterministic.metapopulation import Synchrony
from stoichrisk.digits import amount
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import point_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.model.acting import common_period
from stoichrisk.model.breaks import last_break
from stoichrisk.reporting import naming

_PERSISTENCE = {
    "equilibrium": "persists at an equilibrium",
    "cycle": "persists on a cycle",
    "quasi_periodic": "persists, oscillating quasi-periodically",
    "chaotic": "persists, oscillating chaotically",
}
CYCLES = "cycles"
_MOTIONS = {
    "equilibrium": "settles at an equilibrium",
    "cycle": CYCLES,
    "quasi_periodic": "oscillates quasi-periodically",
    "chaotic": "oscillates chaotically",
}


def driver(point: Point, reached: dict) -> str | None:
    """The word "events" or "forcing", if the attractor merely repeats with these."""
    if reached["motion"] != "cycle" or not reached["period"]:
        return None
    period = common_period(point.model, point.parameters)
    if not period or not math.isclose(reached["period"], period, rel_tol=1e-6):
        return None
    return "events" if point.model.between_events.autonomous else "forcing"


def attractor_name(point: Point, reached: dict) -> str:
    """For a table: as "cycle 21 d", "steady between events" or "grazer extinction"."""
    if reached["kind"] == "cycle" and (outside := driver(point, reached)):
        return "steady between events" if outside == "events" else "follows forcing"
    name, unit = reached["kind"].replace("_", " "), point.model.time_unit
    if not reached["period"] or reached["kind"] != "cycle":
        return name
    return f"{name}, {amount(reached['period'])} {'d' if unit == 'day' else f'{unit}s'}"


def persists(found: dict) -> bool:
    return found["attractor"]["motion"] in _PERSISTENCE


def fate(result: Result, index: int) -> str:
    """What the ODE does in the long run, as a verb and its object."""
    point, reached = point_of(result.scenario, index), result.points[index]["attractor"]
    if point.watched.lost_with(reached["lost"]):
        return f"loses {naming.subject(point)}"
    if outside := driver(point, reached):
        return "is steady between events" if outside == "events" else "follows the forcing"
    return _MOTIONS.get(reached["motion"], "has no known attractor")


def ode_outcome(result: Result, index: int) -> str:
    """What the ODE does to the abundance within the horizon, and then what it does later."""
    point = point_of(result.scenario, index)
    settings, model = point.settings, point.model
    ode, reached = result.points[index]["ode"], result.points[index]["attractor"]
    threshold, unit = settings.extinction.threshold, model.time_unit
    if ode["lost_on"] is not None:
        level = f"to {threshold:g} or fewer" if threshold >= 1 else "below half an individual"
        text = f"In the ODE it falls {level} on {unit} {amount(ode['lost_on'])}"
        if ode["cause"] == "deterministic":
            return f"{text}, on its way to extinction."
        return f"{text}, and as low as {amount(ode['lowest'])} within the horizon."
    if ode["cause"] != "noise":
        return f"The ODE's attractor takes it down to {_individuals(ode['trough'])}."
    lowest = f"In the ODE it falls no lower than {_individuals(ode['lowest'])}"
    if ode.get("ends_on") is not None:
        return f"{lowest} until the solution ends, on {unit} {ode['ends_on']:.3g}."
    text = f"{lowest} in that time"
    if reached["motion"] not in _PERSISTENCE:
        return f"{text}."
    if (last := last_break(model, result.points[index]["parameters"])) >= settings.days:
        later = "events that come" if model.events else "forcing that comes"
        return f"{text}; its attractor reflects {later} later, up to {unit} {last:g}."
    if ode["trough"] == 0:
        return f"{text}, and dies out only later."
    if ode["trough"] < math.floor(threshold) + 1:
        return f"{text}, and to {amount(ode['trough'])} in the long run."
    if (outside := driver(point, reached)) == "events":
        return f"{text}, and persists in a steady state between the events."
    if outside:
        return f"{text}, and persists, following the forcing."
    return f"{text}, and {_PERSISTENCE[reached['motion']]}."


def synchrony(found: dict) -> str:
    """Whether the ODE keeps linked patches in step."""
    return str(Synchrony(**found["synchronous"])) if found.get("synchronous") else ""


def _individuals(count: float) -> str:
    return f"{amount(count)} individual{'s' * (amount(count) != '1')}"
