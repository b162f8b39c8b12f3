"""The actions of a culture's keeper, each with what it does to the nutrients (rule 6)."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Literal

import sympy as sp

from stoichrisk.errors import InputError
from stoichrisk.model.model import Balance, Model, Pool, State
from stoichrisk.model.schedule import Action, ScheduledEvent
from stoichrisk.model.symbolic import TIME


def with_changing_totals(model: Model, moved: Collection[str]) -> Model:
    """The model in which each closed total is a state, if these pools hold any of its element.

    No flow changes such a state, and it starts at the total that the parameters give.
    """
    holders = {*moved, *(pool.name for pool in model.pools if pool.carrier in moved)}
    for index, balance in enumerate(model.balances):
        opened = str(balance.total) in model.changing_totals
        if opened or balance.remainder is None or not holders & set(balance.content):
            continue
        name = f"total_{''.join(c if c.isalnum() else '_' for c in balance.element)}"
        if sp.S(balance.total).has(TIME):
            raise InputError(
                f"the total of {balance.element} is forced, so nothing else can change it. Drop "
                "that forcing, or use a model that is open to the element, such as p_loading."
            )
        if name in (*model.defaults, *model.pools_from_states, *model.state_names):
            raise InputError(f"{model.id} uses the name {name}, which is kept for a total.")
        pool = Pool(name, f"total {balance.element}", model.pool(balance.remainder).unit)
        balances = list(model.balances)
        balances[index] = replace(balance, total=sp.Symbol(name))
        model = replace(
            model,
            pools=(*model.pools, pool),
            states=(*model.states, State(name, sp.S(balance.total))),
            balances=tuple(balances),
        )
    return model


def scheduled(model: Model, events: tuple[ScheduledEvent, ...]) -> Model:
    """The model with these further events. Every schedule shares one compiled model."""
    if not events:
        return model
    found = replace(model, events=(*model.events, *events))
    vars(found)["between_events"] = model.between_events
    return found


def kill(model: Model, pool: str, share: sp.Expr) -> Action:
    """The dead go where the model's own deaths go, or else to the free pools."""
    living = {p.name for p in model.living}
    death = next(
        (f for f in model.flows if f.kind == "death" and living & set(f.changes) == {pool}), None
    )
    changes: dict[str, sp.Expr] = {}
    if death:
        changes = {name: -sp.S(c) / death.changes[pool] for name, c in death.changes.items()}
    for balance in () if death else model.balances:
        if pool in balance.content and (free := free_pool(model, balance)):
            changes[free] = sp.S(balance.content[pool]) / balance.content[free]
    for store in _stores(model, pool):
        released = {store.release: 1} if store.release else {store.name: 1}
        gains = death.takes.get(store.name, released) if death else released
        for name, gain in ((store.name, -1), *gains.items()):
            changes[name] = changes.get(name, 0) + gain * _quota(store)
    return _booked(model, "kill", pool, share, changes)


def remove(model: Model, pool: str, share: sp.Expr) -> Action:
    """Those that leave take their nutrient along. If a closed total is not a state, its remainder
    makes that good."""
    changes = {store.name: -_quota(store) for store in _stores(model, pool)}
    return _booked(model, "remove", pool, share, changes)


def add(model: Model, pool: str, density: sp.Expr, quotas: Mapping[str, sp.Expr]) -> Action:
    """Those that arrive bring their nutrient: of each store, so much for a unit of themselves."""
    changes = {store.name: quotas[store.name] for store in _stores(model, pool)}
    return _booked(model, "add", pool, density, changes)


def exchange(model: Model, share: sp.Expr, medium: Mapping[str, sp.Expr]) -> Iterator[Action]:
    """Producers and all that is dissolved leave, and fresh ``medium`` brings these densities."""
    loose = dissolved(model)
    for pool in (pool.name for pool in model.living if pool.role == "producer"):
        stores = [store for store in _stores(model, pool) if store.name not in loose]
        yield _booked(model, "remove", pool, share, {s.name: -_quota(s) for s in stores})
    for name in loose:
        yield _booked(model, "remove", name, share, {})
    for name, density in medium.items():
        yield _booked(model, "add", name, share * density, {})


def dissolved(model: Model) -> list[str]:
    """The nutrient pools of the medium. A remainder is one even if the producer carries it, as in
    the LKE model, where uptake takes no time."""
    return [
        pool.name
        for pool in model.pools
        if not pool.living
        and pool.name not in model.changing_totals
        and (pool.carrier is None or pool.name in model.remainders)
    ]


def free_pool(model: Model, balance: Balance) -> str | None:
    """Where an element goes that no individual holds."""
    return balance.remainder or next((n for n in dissolved(model) if n in balance.content), None)


def _stores(model: Model, pool: str) -> list[Pool]:
    return [store for store in model.pools if store.carrier == pool]


def _quota(store: Pool) -> sp.Expr:
    return sp.Symbol(store.name) / sp.Symbol(store.carrier)


def _booked(
    model: Model,
    verb: Literal["kill", "remove", "add"],
    pool: str,
    size: sp.Expr,
    changes: Mapping[str, sp.Expr],
) -> Action:
    """With the changes of the totals in place of those of the remainders, which are derived."""
    every = {**changes, pool: sp.S.One if verb == "add" else sp.S.NegativeOne}
    for balance in model.balances:
        if (total := str(balance.total)) in model.changing_totals:
            every[total] = sp.expand(sum(s * every.get(n, 0) for n, s in balance.content.items()))
    kept = {n: c for n, c in every.items() if c != 0 and n != pool and n not in model.remainders}
    return Action(verb, pool, size, kept)
