"""Chooses the random events of a model that is given by its differential equations."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import sympy as sp

from stoichrisk.model.formats.net_rates import Expander, Term, named_apart
from stoichrisk.model.model import Flow, Kind, Model
from stoichrisk.model.symbolic import TIME

_MOST_DESTINATIONS = 8  # among which one loss may be shared out

Terms = dict[str, list[Term]]


def flows_of(equations: Mapping[str, sp.Expr], expander: Expander) -> list[Flow]:
    """A flow for each term of each pool's rate of change. Together they give the same ODE.

    A loss and an equal gain, in two living pools of one role, are one individual that moves. In
    a balance, an individual takes and returns the nutrient that it holds.
    """
    model = expander.model
    terms = {
        name: expander.terms(rate, {name: 1} if model.pool(name).living else {})
        for name, rate in equations.items()
    }
    living = [pool.name for pool in model.living if pool.name in terms]
    events = [*_transitions(model, terms, living)]
    for name in living:
        events += [(term, _lone(model, name, term)) for term in terms[name]]
    flows = [f for term, flow in events for f in term.flows(_paid(model, flow, term, terms))]
    for name in (name for name in terms if name not in living):
        for term in terms[name]:
            label = f"{name} {'gain' if term.sign > 0 else 'loss'}"
            flows.append(_paid(model, Flow(label, term.rate, {name: sp.S(term.sign)}), term, {}))
    return named_apart(flows)


def of_quota(model: Model, store: str, rates: Mapping[str, sp.Expr], expander: Expander) -> sp.Expr:
    """The rate of change of a stored nutrient, from those of its quota and its carrier."""
    carrier = sp.Symbol(str(model.pool(store).carrier))
    factors = {store: carrier, carrier.name: sp.Symbol(store) / carrier}
    return sp.Add(
        *(
            term.sign * term.rate * factor
            for name, factor in factors.items()
            for term in expander.terms(rates[name], {})
        )
    )


def _transitions(model: Model, terms: Terms, living: list[str]) -> Iterator[tuple[Term, Flow]]:
    """The moves between pools. Their terms are taken out of ``terms``."""
    for source in living:
        alike = [n for n in living if n != source and model.pool(n).role == model.pool(source).role]
        for loss in [term for term in terms[source] if term.sign < 0]:
            gains = [(name, term) for name in alike for term in terms[name] if term.sign > 0]
            if destinations := _destinations(model, loss, gains):
                terms[source].remove(loss)
            for target, gain in destinations:
                terms[target].remove(gain)
                changes = {source: sp.S.NegativeOne, target: sp.S.One}
                yield gain, Flow(f"{source} to {target}", gain.rate, changes, kind="transition")


def _destinations(
    model: Model, loss: Term, gains: list[tuple[str, Term]]
) -> tuple[tuple[str, Term], ...]:
    """The gain that equals a loss, or the gains that share it out, as p s E and (1 - p) s E do."""
    moving = {TIME, *(sp.Symbol(pool.name) for pool in model.pools)}
    shares = [(gain, gain[1].size / loss.size) for gain in gains if gain[1].either == loss.either]
    shares = [(gain, share) for gain, share in shares if not share.free_symbols & moving]
    shares = sorted(shares, key=lambda item: sp.count_ops(item[1]))[:_MOST_DESTINATIONS]
    for size in range(1, len(shares) + 1):
        for group in combinations(shares, size):
            total = sp.Add(*(share for _, share in group))
            if total.is_Number and abs(total - 1) < 1e-14:
                return tuple(gain for gain, _ in group)
    return ()


def _lone(model: Model, pool: str, term: Term) -> Flow:
    """A birth needs a parent, and a death no other pool."""
    living = [sp.Symbol(each.name) for each in model.living]
    kind: Kind = "other"
    if term.sign > 0 and term.rate.has(*living):
        kind = "birth"
    elif term.sign < 0 and not (term.rate / sp.Symbol(pool)).has(*living):
        kind = "death"
    word = kind if kind != "other" else "gain" if term.sign > 0 else "loss"
    return Flow(f"{pool} {word}", term.rate, {pool: sp.S(term.sign)}, kind=kind)


def _paid(model: Model, flow: Flow, term: Term, terms: Terms) -> Flow:
    """The flow with what it does to the nutrient of each balance.

    That is the one whose equation has the matching term, which is taken out of ``terms``, or else
    the remainder.
    """
    changes = dict(flow.changes)
    for balance in model.balances:
        held = sp.Add(*(change * balance.content.get(n, 0) for n, change in flow.changes.items()))
        if held == 0:
            continue
        matches = (
            (name, other)
            for name in balance.content
            if not model.pool(name).living
            for other in terms.get(name, ())
            if other.either == term.either and other.sign * other.size == -held * term.size
        )
        partner, match = next(matches, (balance.remainder, None))
        if partner is not None:
            changes[partner] = -held
            if match:
                terms[partner].remove(match)
    return Flow(flow.name, flow.rate, changes, kind=flow.kind)
