"""Words for the pools, the swept keys, the points and the events of a scenario."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import Scenario, model_of, settings_of, swept_at, unit_of
from stoichrisk.ensemble.scenario.settings.event_settings import EventSettings
from stoichrisk.model.markup import brief
from stoichrisk.model.model import Model
from stoichrisk.units import with_unit

_LONGEST_COUNT = 1e12  # that is written out in full
# By a key without its list places and names: its heading, and its meaning about that name.
_KEYS = {
    "volume": ("volume", "the volume"),
    "days": ("horizon", "the horizon"),
    "initial": ("start", "the start of {}"),
    "habitat.mass": ("body mass", "the body mass of {}"),
    "extinction.threshold": ("threshold", "the threshold"),
    "events.remove": ("harvest", "the harvest of {}"),
    "events.kill": ("cull", "the cull of {}"),
    "events.exchange": ("medium changed", "the change of medium"),
    "events.add": ("added", "the stocking of {}"),
    "events.feed": ("fed", "the feed of {}"),
    "events.medium": ("in fresh medium", "{} in fresh medium"),
    "events.every": ("interval", "the time between events"),
    "events.first": ("first event", "the time of the first event"),
    "events.last": ("last event", "the time of the last event"),
    "events.at": ("event time", "the time of the event"),
    "patches.count": ("patches", "the number of patches"),
    "patches.dispersal": ("dispersal", "the dispersal rate of {}"),
    "patches.correlation": ("correlation", "the correlation of the noise between patches"),
    "catastrophes.rate": ("catastrophes", "the rate of catastrophes"),
    "catastrophes.share": ("killed", "the share that a catastrophe kills"),
    "noise.sd": ("noise", "the standard deviation of {}"),
    "noise.correlation_time": ("correlation time", "the correlation time of {}"),
    "forcing.amplitude": ("amplitude", "the seasonal amplitude"),
    "forcing.period": ("period", "the period of the seasons"),
    "forcing.to": ("last value", "the last value of {}"),
    "uncertainty.sd": ("uncertainty", "the standard deviation of {}"),
}
_SHARES = {
    "events.remove",
    "events.kill",
    "events.exchange",
    "catastrophes.share",
    "forcing.amplitude",
}


def listed(parts: Iterable[str]) -> str:
    *others, last = [*parts] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def named(model: Model, name: str) -> str:
    """A pool or a parameter in a sentence: "the grazer", or its symbol if that is all there is."""
    if name in model.defaults:
        return model.parameter(name).meaning or name
    pool = next((pool for pool in model.pools if pool.name == name), None)
    meaning = pool.meaning if pool else model.describe(name)[0]
    if meaning in ("", name) or (pool and pool.role == "species" and meaning == pool.role):
        return name
    if pool and sum(other.meaning == meaning for other in model.pools) > 1:
        meaning += f" {name}"
    return meaning if meaning.startswith("the ") else f"the {meaning}"


def in_words(model: Model, note: str) -> str:
    """A stored note, with the meaning of each living pool for its symbol after "of" or "loses"."""
    names = "|".join(re.escape(pool.name) for pool in model.living)
    pattern = rf"(?:(?<=\bof )|(?<=\bloses )|^)({names})(?= (?:are|is|stays|within|nor)\b|\.)"
    text = re.sub(pattern, lambda found: named(model, found[1]), note)
    return text if text[:1] == note[:1] else text[:1].upper() + text[1:]


def bare(words: str) -> str:
    """For a label, which needs no article."""
    return words.removeprefix("the ")


def subject(point: Point) -> str:
    """What the risk is that of losing."""
    names = listed(named(point.model, pool) for pool in point.pools)
    if len(point.pools) == 1:
        return names
    return f"the {'sum' if point.watched.when == 'all' else 'scarcest'} of {names}"


def head_counts(model: Model, counts: Mapping[str, int]) -> str:
    """As "12,500 individuals of the producer and 10 of the grazer"."""
    parts: list[str] = []
    for name, count in counts.items():
        number = format(count, "," if count < _LONGEST_COUNT else ".3g")
        parts.append(f"{with_unit(number, '' if parts else 'individuals')} of {named(model, name)}")
    return listed(parts)


def duration(model: Model, time: float, form: str = "g") -> str:
    return with_unit(format(time, form), f"{model.time_unit}s")


def state_label(model: Model, state: str) -> str:
    meaning, unit = model.describe(state)
    spelled_out = meaning in ("", state) or state == meaning.replace(" ", "_")
    name = (meaning or state) if spelled_out else f"{meaning} {state}"
    return f"{name} ({unit})" if unit else name


@dataclass(frozen=True)
class Axis:
    """A swept ``key``, with a short ``heading`` and its ``meaning``, as it stands in a sentence."""

    key: str
    heading: str
    meaning: str
    unit: str = ""
    is_share: bool = False
    digits: int = 4

    def number(self, value: float) -> str:
        """In full if it could have been typed; a step such as 0.0333333 has only ``digits``."""
        shown = 100 * value if self.is_share else value
        typed = math.isclose(float(f"{shown:.9g}"), shown, rel_tol=1e-13)
        return f"{float(f'{shown:.{9 if typed else self.digits}g}'):.12g}" + "%" * self.is_share

    def quantity(self, value: float) -> str:
        return with_unit(self.number(value), re.sub(r"^1/(?=\w+$)", "per ", self.unit))

    def span(self, low: float, high: float) -> str:
        if low == high:
            return f"at {self.quantity(low)}"
        return f"from {self.number(low)} to {self.quantity(high)}"

    @property
    def named(self) -> str:
        """With a parameter's symbol, which shows where a long meaning ends."""
        return self.meaning + f" ({self.key})" * self._has_symbol

    @property
    def _has_symbol(self) -> bool:
        return self.key == self.heading != bare(self.meaning) and "." not in self.key

    def brief(self, value: float) -> str:
        """For a legend."""
        if self.key == "volume":
            return self.quantity(value)
        if self.key == "patches.count":
            return _patches(value)
        if self.key == self.heading:
            return f"{self.key} = {self.number(value)}"
        return f"{self.heading} {self.quantity(value)}"

    @property
    def label(self) -> str:
        """For the axis of a figure."""
        words = bare(self.meaning)
        symbol = f", {self.key}" * self._has_symbol
        unit = "share" if self.is_share and "share" not in words else self.unit
        return words + symbol + f" ({unit})" * bool(unit)


@lru_cache(maxsize=64)
def axis_of(scenario: Scenario, key: str) -> Axis:
    model, values = model_of(scenario), set(settings_of(scenario).sweep.get(key, ()))
    digits = next(d for d in range(4, 18) if len({f"{v:.{d}g}" for v in values}) == len(values))
    if key in model.defaults and key != "volume":
        return Axis(key, key, named(model, key), model.parameter(key).unit, digits=digits)
    unit = "L" if key == "volume" else unit_of(scenario, key)
    unit += "s" * (unit == model.time_unit)
    symbols = {*model.defaults, *model.state_names, *(pool.name for pool in model.pools)}
    path = [part for part in key.split(".") if not part.isdecimal()]
    place = next((i for i, part in enumerate(path) if i and part in symbols), None)
    name = None if ".".join(path) in _KEYS or place is None else path.pop(place)
    kind, last = ".".join(path), path[-1].replace("_", " ")
    unlisted = (last, f"the {last} of the {path[0].replace('_', ' ')}" + " of {}" * bool(name))
    heading, meaning = _KEYS.get(kind, unlisted)
    meaning = meaning.format(name and named(model, name))
    if path[0] == "events" and len(settings_of(scenario).events) > 1:
        meaning += f" in the {_ordinal(int(key.split('.')[1]) + 1)} kind of event"
    if sum(path[-1] in other.split(".") for other in settings_of(scenario).sweep) > 1:
        heading = key if "." in key else heading  # two axes of one kind need telling apart
    return Axis(key, heading, meaning, unit, kind in _SHARES, digits)


def _ordinal(number: int) -> str:
    ending = {1: "st", 2: "nd", 3: "rd"}.get(number % 10 if number // 10 != 1 else 0, "th")
    return f"{number}{ending}"


def conditions(scenario: Scenario, values: Mapping[str, float]) -> str:
    """As "with total phosphorus (P) at 0.05 mg P/L, in 2 L"."""
    own = {key: value for key, value in values.items() if key not in ("volume", "patches.count")}
    axes = [(axis_of(scenario, key), value) for key, value in own.items()]
    parts = [f"with {listed(f'{a.named} at {a.quantity(v)}' for a, v in axes)}"] if axes else []
    if place := _habitat(scenario, values):
        parts.append(f"in {place}")
    return ", ".join(parts)


def _habitat(scenario: Scenario, values: Mapping[str, float]) -> str:
    volume = axis_of(scenario, "volume").quantity(values["volume"]) if "volume" in values else ""
    if (count := values.get("patches.count")) is None or (count == 1 and volume):
        return volume
    link = "that share" if settings_of(scenario).patches.divided else "of"
    return _patches(count) + f" {link} {volume}" * bool(volume)


def _patches(count: float) -> str:
    return f"{count:g} patch{'es' * (count > 1)}"


def _whereabouts(scenario: Scenario, index: int) -> dict[str, float]:
    settings = settings_of(scenario)
    habitat = {"volume": settings.habitat.volume, "patches.count": settings.patches.count}
    return habitat | swept_at(scenario, index)


def point_words(scenario: Scenario, index: int) -> str:
    """The swept values and the habitat of a point, as part of a sentence."""
    return conditions(scenario, _whereabouts(scenario, index))


def point_label(scenario: Scenario, index: int) -> str:
    """The same, short enough for a legend."""
    values = _whereabouts(scenario, index)
    own = [key for key in values if key not in ("volume", "patches.count")]
    return ", ".join(
        [*(axis_of(scenario, key).brief(values[key]) for key in own), _habitat(scenario, values)]
    )


def event_words(model: Model, event: EventSettings) -> str:
    """What an event does, as "20% of the grazer removed"; or nothing, if it does nothing."""
    parts = [
        f"{100 * share:g}% of {named(model, pool)} {verb}"
        for verb, shares in (("killed", event.kill), ("removed", event.remove))
        for pool, share in shares.items()
        if share
    ]
    if event.exchange:
        parts.append(f"{100 * event.exchange:g}% of the medium replaced")
    parts += [
        f"{count:g} of {named(model, pool)} added" for pool, count in event.add.items() if count
    ]
    parts += [f"a feed of {named(model, pool)}" for pool, fed in event.feed.items() if fed]
    return listed(parts)


def event_times(model: Model, event: EventSettings) -> str:
    """When an event comes, as "Every 7 days"."""
    if event.every is not None:
        ends = (("from", event.first), ("to", event.last))
        span = "".join(f" {word} {model.time_unit} {brief(t)}" for word, t in ends if t is not None)
        return f"Every {duration(model, event.every)}{span}"
    times = list(event.at) if isinstance(event.at, tuple) else [event.at]
    return f"On {model.time_unit}{'s' * (len(times) > 1)} {brief(times).strip('[]')}"
