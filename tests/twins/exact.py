"""The exact methods."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.stats import poisson

from stoichrisk.model.values import value_of


def gillespie(replicate, days):
    while sum(rates := replicate.rates()) > 1e-50:
        replicate.time += replicate.random.exponential() / sum(rates)
        if replicate.time > days:
            break
        replicate.fire(rates)
        replicate.check()


def follow(replicate, until, exact, step=None):
    """Follow the flow, in which the channels that are not ``exact`` have their mean effect.

    An exact channel fires when the integral of the exact rates has used up ``replicate.clock``.
    Returns the integral of every rate, and the number of exact events of every channel.
    """
    names, size, exact = list(replicate.amounts), len(replicate.amounts), np.array(exact)
    integrals, fired = np.zeros(len(exact)), np.zeros(len(exact))

    def go_to(time, vector):
        replicate.time, replicate.amounts = time, dict(zip(names, vector, strict=False))

    def derivatives(time, vector):
        go_to(time, vector)
        rates, values = replicate.flowing_rates(exact, step), replicate.values()
        effects = np.array([replicate.effect(channel) for channel in replicate.channels]).T
        drift = [value_of(replicate.process.drifts.get(name, 0), values) for name in names]
        return np.concatenate([drift + effects @ np.where(exact, 0, rates), rates])

    def due(time, vector):
        return vector[size:] @ exact - replicate.clock

    due.terminal = True
    while replicate.time < until:
        start = np.concatenate([list(replicate.amounts.values()), np.zeros(len(exact))])
        floor = np.concatenate([np.full(size, 1e-30), np.full(len(exact), 1e-9)])
        found = solve_ivp(
            derivatives, (replicate.time, until), start, events=due, rtol=1e-9, atol=floor
        )
        go_to(found.t[-1], found.y[:, -1])
        integrals += found.y[size:, -1]
        replicate.clock -= found.y[size:, -1] @ exact
        if found.status == 1:
            fired[replicate.fire(np.where(exact, replicate.rates(), 0))] += 1
            replicate.clock += replicate.random.exponential()
    return integrals, fired


def along_the_flow(replicate, days):
    replicate.clock = replicate.random.exponential()
    follow(replicate, days, [True] * len(replicate.channels))
    replicate.check()


def generations(replicate, days):
    replicate.clock = replicate.random.exponential()  # every stepping kernel draws it
    for _ in range(int(days)):
        values = replicate.values()
        for name, amount in replicate.amounts.items():
            rate = value_of(sum(replicate.model.terms(name)), values) / values[name]
            mean = amount * np.exp(rate)
            counted = name in replicate.process.counted
            drawn = poisson.ppf(replicate.random.uniform(), mean) if counted else mean
            replicate.amounts[name] = drawn
