"""Turns any scenario into one that has a deterministic limit, and says what that took."""

from __future__ import annotations

from stoichrisk.ensemble.scenario.scenario import (
    Scenario,
    as_densities,
    has_head_counts,
    point_of,
    settings_of,
)
from stoichrisk.ensemble.support import costs_per_event, require_paths
from stoichrisk.errors import InputError

_LIGHT = 0.01  # of the heaviest body: lighter ones are too many to follow event by event
_LEFT_OUT = {
    "sweep": "The sweep is left out: this is the limit at the scenario's own parameters.",
    "uncertainty": "Uncertain parameters are held at the scenario's values.",
    "noise": "Environmental noise is left out: no volume averages it away, so with it there is "
    "no deterministic limit.",
    "catastrophes": "Catastrophes are left out: no volume averages them away, so with them there "
    "is no deterministic limit.",
}


def demographic(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """The scenario with no chance in it but that of births and deaths, and notes on the changes."""
    settings, tables = settings_of(scenario), as_densities(scenario).to_dict()
    ensemble, mass = tables["ensemble"], tables["habitat"]["mass"]
    require_paths("limit", point := point_of(scenario, 0))
    heaviest = max(mass, key=mass.__getitem__)
    if not mass[heaviest]:
        raise InputError("habitat.mass is 0 for every pool, so nothing is random. Count one.")
    notes = [note for key, note in _LEFT_OUT.items() if getattr(settings, key)]
    tables = {key: table for key, table in tables.items() if key not in _LEFT_OUT}
    if has_head_counts(scenario):
        notes.append("Head counts are those of the scenario's volume, and grow with the volume.")
    if not settings.ensemble.demographic_noise:
        notes.append("Demographic noise is switched on, since it is what the check is about.")
    ensemble["demographic_noise"] = True
    if ensemble["method"] == "auto":
        ensemble["method"] = "leap"
    if point.random_phase:
        notes.append("Every replicate starts at phase 0 of the attractor, not at a random one.")
        tables["start"]["phase"] = 0.0
    for event in tables.get("events", ()):  # so that what is put in grows with the volume
        for name, number in event.pop("add", {}).items():
            fed = event.setdefault("feed", {})
            fed[name] = fed.get(name, 0.0) + number * point.habitat.patch.unit(name)
    for name in mass if costs_per_event(point) else ():
        if 0 < mass[name] < _LIGHT * mass[heaviest]:
            notes.append(
                f"{name} is kept continuous: at a mass of {mass[name]:g} its individuals are too "
                f"many for method {ensemble['method']!r} in large volumes."
            )
            mass[name] = 0.0
    pool = settings.extinction.watched.pools[0]
    tables["extinction"] = {"pool": pool if mass[pool] else heaviest}
    return Scenario(tables), notes
