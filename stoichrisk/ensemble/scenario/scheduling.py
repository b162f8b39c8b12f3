"""Checks a scenario's events against its model and habitat, and puts them on the model."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from copy import copy
from datetime import datetime
from functools import lru_cache

import sympy as sp

from stoichrisk.ensemble.scenario.names import spelled
from stoichrisk.ensemble.scenario.settings import Settings
from stoichrisk.ensemble.scenario.settings.event_settings import MOST_TIMES, EventSettings
from stoichrisk.errors import InputError
from stoichrisk.model.model import Model
from stoichrisk.model.schedule import Action, ScheduledEvent
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.transforms import events
from stoichrisk.model.values import value_of
from stoichrisk.stochastic.habitat import MOST_INDIVIDUALS, Habitat
from stoichrisk.tables.dates import date_text, days_between, parse_date, written_date
from stoichrisk.units import convert

_TABLES = ("kill", "remove", "medium", "add", "feed")
_NEARLY_WHOLE = 1000  # individuals: rounding so many changes nothing of note


def checked_events(settings: Settings, model: Model, habitat: Habitat) -> tuple[EventSettings, ...]:
    """With pools spelled as the model does, and dates as times."""
    if settings.events and model.discrete:
        raise InputError(
            f"events are not allowed for {model.id}, a map: they need continuous time."
        )
    found = tuple(
        _with_times(
            _with_pools(event, model, habitat, place), _origin(event, settings, place), model, place
        )
        for number, event in enumerate(settings.events)
        for place in [f"events.{number}"]
    )
    count = sum(_count(event, settings.days) for event in found)
    if count > MOST_TIMES:
        raise InputError(
            f"events: they come {count:.3g} times; at most {MOST_TIMES:,} are allowed. Raise "
            "every, lower last, or write so steady a change as a flow of the model."
        )
    return found


def _count(event: EventSettings, days: float) -> float:
    if event.every is None:
        return len(_listed(event.at))
    return float(event.last or days) / event.every


def _listed(times: object) -> tuple:
    return times if isinstance(times, tuple) else () if times is None else (times,)


def _with_pools(event: EventSettings, model: Model, habitat: Habitat, place: str) -> EventSettings:
    living, loose = [pool.name for pool in model.living], events.dissolved(model)
    totals = {str(b.total): b.remainder for b in model.balances if str(b.total) in model.defaults}

    def named(key: str, allowed: Collection[str]) -> dict[str, float]:
        table = getattr(event, key)
        if key in ("medium", "feed"):
            allowed = [*allowed, *totals]
        names = [spelled(f"{place}.{key}", name, allowed, model) for name in table]
        found = {totals.get(n) or n: value for n, value in zip(names, table.values(), strict=True)}
        if len(found) < len(table):
            raise InputError(f"{place}.{key}: a pool is given twice.")
        return found

    allowed = dict.fromkeys(_TABLES, living) | {"medium": loose, "feed": living + loose}
    event = event.model_copy(update={key: named(key, allowed[key]) for key in _TABLES})
    for name, number in event.add.items():
        if name not in habitat.counted:
            raise InputError(
                f"{place}.add.{name} is not allowed: at a habitat.mass of 0, {name} has no "
                f"individuals. Give a density, as feed = {{ {name} = 0.5 }}."
            )
        if (number % 1 and number < _NEARLY_WHOLE) or number > MOST_INDIVIDUALS:
            raise InputError(
                f"{place}.add.{name} = {number:g} is not allowed: it must be a whole number of "
                f"individuals, up to {MOST_INDIVIDUALS:g}. A density is given with feed."
            )
    if event.exchange and not (loose or any(pool.role == "producer" for pool in model.living)):
        raise InputError(
            f"{place}.exchange is not allowed: {model.id} has neither a nutrient nor a pool with "
            "the role of producer. Name the pools that leave with remove."
        )
    return event


def _origin(event: EventSettings, settings: Settings, place: str) -> datetime | None:
    """The date of time 0, which the censuses may give too."""
    own = None if event.origin is None else parse_date(event.origin, field=f"{place}.origin")
    shared = None
    if (data := settings.data) and data.origin:
        with suppress(InputError):  # a number, or a date that only its table can settle
            shared = parse_date(data.origin, field="data.origin", order=data.date_order)
    if own and shared and days_between(own, shared):
        raise InputError(
            f"{place}.origin = {date_text(own)} is not allowed: data.origin says that the run "
            f"starts at {date_text(shared)}. Give it only there."
        )
    return own or shared


def _with_times(
    event: EventSettings, origin: datetime | None, model: Model, place: str
) -> EventSettings:
    def time(key: str, given: float | str | None) -> float | None:
        if not isinstance(given, str):
            return given
        if not written_date(given):
            several = " Several go in a list, as [10, 25]." * (key == "at")
            raise InputError(
                f"{place}.{key} = {given[:60]!r} is not allowed: it must be a time, as 10 or "
                f'"36 h", or a date, as 2024-03-01.{several}'
            )
        moment = parse_date(given, field=f"{place}.{key}")
        if origin is None:
            raise InputError(
                f"{place}.{key} = {given!r} is a date, so {place}.origin must give the date at "
                "which the run starts."
            )
        days = days_between(origin, moment)
        if days < 0:
            raise InputError(
                f"{place}.{key} = {given!r} lies before the origin, {date_text(origin)}."
            )
        return convert(days, "day", model.time_unit, field=f"{place}.{key}")

    first, last = time("first", event.first), time("last", event.last)
    if last is not None and last < (begin := event.every or 0 if first is None else first):
        raise InputError(f"{place}.last = {last:g} is not allowed: the first is at {begin:g}.")
    times = tuple(time("at", given) for given in _listed(event.at))
    if len(set(times)) < len(times):
        raise InputError(f"{place}.at holds a time twice; each may be there once.")
    at = times if isinstance(event.at, tuple) else next(iter(times), None)
    return event.model_copy(update={"first": first, "last": last, "at": at, "origin": None})


def late_events(settings: Settings) -> list[str]:
    """Warnings of those that first come after the horizon."""
    firsts = (
        min(_listed(event.at) or _listed(event.first) or _listed(event.every))
        for event in settings.events
    )
    return [
        f"events.{number} first comes at {first:g}, after days = {settings.days:g}."
        for number, first in enumerate(firsts)
        if first > settings.days
    ]


def with_totals(model: Model, given: Collection[EventSettings]) -> Model:
    """The model with a state for each closed total that these events change."""
    moved = {name for event in given for name in (*event.remove, *event.add, *event.feed)}
    if any(event.exchange is not None for event in given):
        moved |= {pool.name for pool in model.pools}
    try:
        return _with_totals(model, frozenset(moved)) if moved else model
    except InputError as error:
        raise InputError(f"events: {error}") from None


_with_totals = lru_cache(maxsize=32)(events.with_changing_totals)


def with_schedule(model: Model, settings: Settings, habitat: Habitat) -> Model:
    """For checked settings, and a model ``with_totals``."""
    return events.scheduled(model, tuple(_schedule(model, settings, habitat)))


def rescheduled(model: Model, settings: Settings, habitat: Habitat) -> Model:
    """A model ``with_schedule``, for other masses and starts: they set what an event puts in."""
    own = (event for event in model.events if not event.numbers)
    found = copy(model)  # with all that it has derived, since a fit does this for each proposal
    vars(found)["events"] = (*own, *_schedule(model, settings, habitat))
    return found


def _schedule(model: Model, settings: Settings, habitat: Habitat) -> Iterator[ScheduledEvent]:
    starts = {f"start of {name}": value for name, value in settings.initial.items()}
    given = frozenset(settings.initial)
    present = frozenset(name for name in given if settings.initial[name] > 0)
    for event in settings.events:
        numbers = {f"{k} {n}": value for k in _TABLES for n, value in getattr(event, k).items()}
        numbers |= {f"add {name}": n * habitat.patch.unit(name) for name, n in event.add.items()}
        numbers |= {} if event.exchange is None else {"exchange medium": event.exchange}
        if not any(size for name, size in numbers.items() if not name.startswith("medium")):
            continue  # or the control of a sweep would be taken to be forced
        first = event.every or 0.0 if event.first is None else float(event.first)
        last = math.inf if event.last is None else float(event.last)
        actions = _actions(model.between_events, tuple(numbers), given, present)
        yield ScheduledEvent(actions, _listed(event.at), event.every, first, last, numbers | starts)


def usual_amounts(model: Model) -> dict[str, float]:
    """At the model's defaults: each population's start, and what fresh medium holds."""
    formulas = {**_starting_pools(model, ()), **_fresh_medium(model, ())}
    return {name: value_of(formula, model.defaults) for name, formula in formulas.items()}


@lru_cache(maxsize=128)
def _actions(
    model: Model, sizes: tuple[str, ...], given: frozenset[str], present: frozenset[str]
) -> tuple[Action, ...]:
    """What leaves goes before what arrives. Each size is named by its key and its pool."""
    keys: dict[str, dict[str, sp.Expr]] = {key: {} for key in (*_TABLES, "exchange")}
    for size in sizes:
        key, pool = size.split(" ", 1)
        keys[key][pool] = sp.Symbol(size)
    usual = _starting_pools(model, present)  # a population that starts empty has no quota
    quotas = {p.name: usual[p.name] / usual[p.carrier] for p in model.pools if p.carrier}
    actions = [events.kill(model, *item) for item in keys["kill"].items()]
    actions += [events.remove(model, *item) for item in keys["remove"].items()]
    for share in keys["exchange"].values():
        actions += events.exchange(model, share, _fresh_medium(model, given) | keys["medium"])
    arrivals = (*keys["add"].items(), *keys["feed"].items())
    return (*actions, *(events.add(model, pool, size, quotas) for pool, size in arrivals))


def _starting_pools(model: Model, given: Collection[str]) -> Mapping[str, sp.Expr]:
    """In the parameters and the starts that are ``given``."""
    start: dict[sp.Symbol, sp.Expr] = {}
    for state in model.states:
        default = sp.S(state.start).xreplace({TIME: sp.S.Zero, **start})
        own = state.name in given and state.name not in model.changing_totals
        start[sp.Symbol(state.name)] = sp.Symbol(f"start of {state.name}") if own else default
    return {name: pool.xreplace(start) for name, pool in model.pools_from_states.items()}


def _fresh_medium(model: Model, given: Collection[str]) -> dict[str, sp.Expr]:
    """All of each element that the start holds, dissolved. Any other pool is as at the start."""
    pools = _starting_pools(model, given)
    balanced = {name for balance in model.balances for name in balance.content}
    medium = {name: pools[name] for name in events.dissolved(model) if name not in balanced}
    for balance in model.balances:
        if free := events.free_pool(model, balance):
            total = pools.get(str(balance.total)) or sum(
                share * pools[name] for name, share in balance.content.items()
            )
            medium[free] = total / balance.content[free]
    return medium
