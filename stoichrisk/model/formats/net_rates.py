"""Expands a net rate into gains and losses, each of which is a kind of random event."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count, product

import numpy as np
import sympy as sp

from stoichrisk.model.formats.algebra import APART, plain
from stoichrisk.model.model import Flow, Model
from stoichrisk.model.samples import SAMPLES, USUAL, Points, completed, scattered
from stoichrisk.model.symbolic import Least, greatest

MOST_TERMS = 64  # a product that has more when multiplied out stays whole
_DECADES = 12  # a capacity may be that many powers of ten from the start
_SMALL = 1e-3  # stands for a default of 0, so that the terms which it switches off show their sign
_TRACES = 1e-70, 1e-100  # a rate that is alike at both does not fade with its pool


@dataclass(frozen=True)
class Term:
    """``sign * size * either``. The size is never negative, but ``either`` may be."""

    sign: int
    size: sp.Expr
    either: sp.Expr = sp.S.One

    @property
    def rate(self) -> sp.Expr:
        return self.size * self.either

    def flows(self, flow: Flow) -> list[Flow]:
        """The flow at this rate, with a second one that runs backwards where that is negative."""
        if self.either == 1:
            return [replace(flow, rate=self.size)]
        forward, backward = (self.size * greatest(u, 0) for u in (self.either, -self.either))
        return [replace(flow, rate=forward), replace(reverse(flow), rate=backward)]


def reverse(flow: Flow) -> Flow:
    return replace(
        flow,
        name=f"{flow.name}, reversed",
        changes={pool: -change for pool, change in flow.changes.items()},
        kind="transition" if flow.kind == "transition" else "other",
    )


def named_apart(flows: list[Flow]) -> list[Flow]:
    """The flows, numbered where they share a name."""
    names = [flow.name for flow in flows]
    numbers = {name: count(1) for name in names if names.count(name) > 1}
    return [
        replace(f, name=f"{f.name} ({next(numbers[f.name])})") if f.name in numbers else f
        for f in flows
    ]


class Expander:
    """Knows the signs of a model's formulas: at its default parameters, and any positive pools.

    A parameter that may be negative is tried with both signs.
    """

    def __init__(self, model: Model, start: Mapping[str, float]) -> None:
        self.model = model
        usual = {p.name: p.default or min(_SMALL, p.high) for p in model.parameters}
        values, rng = scattered(model, usual, start, _DECADES), np.random.default_rng(1)
        for parameter in model.parameters:
            if parameter.low < 0 < parameter.high:
                flipped = USUAL & (rng.random(SAMPLES) < 0.5)
                flipped[0] = False
                values[parameter.name] = values[parameter.name] * np.where(flipped, -1, 1)
        values[APART.name] = np.where(USUAL, 1.0, 30 ** rng.uniform(-1, 1, SAMPLES))
        self._points = completed(model, values)
        whole = {p.name: np.rint(self._points.values[p.name]) for p in model.living}
        counts = all(start[name] % 1 == 0 for name in whole)
        self._counted = Points(self._points.values | whole) if counts else self._points

    def is_net(self, flow: Flow) -> bool:
        """Whether the rate can be negative. A law like k X (X - 1) is meant for whole numbers."""
        negative = (self._counted if flow.reaction else self._points)(flow.rate) < 0
        if flow.reaction and not all(map(self._sign, sp.Mul.make_args(flow.rate))):
            negative = negative[USUAL]  # other parameters would move its zeros off whole numbers
        return bool(negative.any())

    def split(self, flow: Flow, *, expand: bool = True) -> list[Flow]:
        """A flow with a net rate as flows in each direction, and any other flow as it is."""
        living = [pool.name for pool in self.model.living if pool.name in flow.changes]
        whole = replace(flow, rate=plain(flow.rate))
        if not (living and self.is_net(flow)):
            return [whole]
        signs = {name: self._sign(sp.S(flow.changes[name])) for name in living}
        terms = self.terms(flow.rate, signs) if expand else [self.term(flow.rate)]
        if all(term.sign > 0 and term.either == 1 for term in terms):
            return [whole]
        flows = []
        for sign, way in ((1, flow), (-1, reverse(flow))):
            if sizes := [term.size for term in terms if term.sign == sign and term.either == 1]:
                flows.append(replace(way, rate=sp.Add(*sizes)))
        for term in terms:
            if term.either != 1:
                onward = term if term.sign > 0 else Term(1, term.size, -term.either)
                flows += onward.flows(flow)
        return named_apart(flows)

    def terms(self, rate: sp.Expr, signs: Mapping[str, int]) -> list[Term]:
        """The gains and losses in a rate that changes pools with these ``signs``.

        A product stays whole if one of its parts would go on taking from an empty pool.
        """
        found = []
        for summand in sp.Add.make_args(rate):
            parts = list(map(self.term, self._expanded(summand)))
            if len(parts) > 1 and any(self._overdraws(part, signs) for part in parts):
                parts = [self.term(summand)]
            found += [part for part in parts if part.rate != 0]
        return found

    def term(self, expression: sp.Expr) -> Term:
        """A product, with each factor turned so that it is positive, at least near the start."""
        sign, size, either = 1, sp.S.One, sp.S.One
        for factor in sp.Mul.make_args(expression):
            values = self._points(factor)[USUAL]
            values = values[(values < 0) | (values > 0)]
            if values[0] < 0 if len(values) else isinstance(factor, Least):
                sign, factor = -sign, -factor
            if self._sign(factor) or not len(values):
                size *= factor
            else:
                either *= factor
        return Term(sign, plain(size), plain(either))

    def _sign(self, expression: sp.Expr) -> int:
        """1 if it is never negative, -1 if it is never positive, and otherwise 0."""
        values = self._points(expression)[USUAL]
        return 1 if not (values < 0).any() else 0 if (values > 0).any() else -1

    def _overdraws(self, term: Term, signs: Mapping[str, int]) -> bool:
        for pool, sign in signs.items():
            near, nearer = (
                Points(self._points.values | {pool: np.full(SAMPLES, trace)})(term.rate)[USUAL]
                * (sign * term.sign)
                for trace in _TRACES
            )
            if ((near < 0) & (nearer < near / 2)).any():
                return True
        return False

    def _expanded(self, node: sp.Expr) -> list[sp.Expr]:
        """Terms that add up to it. Denominators, powers and shares stay as they are."""
        if node.is_Add and not self._is_share(node):
            return [term for part in node.args for term in self._expanded(part)]
        if node.is_Mul:
            factors = [self._expanded(factor) for factor in node.args]
            if math.prod(map(len, factors)) <= MOST_TERMS:
                return [_product(*choice) for choice in product(*factors)]
        if isinstance(node, Least):  # min(1 - a, 1 - b) is 1 - max(a, b)
            shared = set.intersection(*(set(sp.Add.make_args(part)) for part in node.args))
            if shared and not self._is_share(node):
                common = sp.Add(*shared)
                return [*self._expanded(common), Least(*(part - common for part in node.args))]
        if isinstance(node, sp.Piecewise) and not all(value.is_Number for value, _ in node.args):
            return list(_by_piece(node, self._expanded))
        return [node]

    def _is_share(self, node: sp.Expr) -> bool:
        """Whether a sum is one quantity and no difference of two processes.

        Such are 1 - m and 1 - exp(-a x), a mean plus a wave, and a remainder of a division.
        """
        sign = self._sign(node)
        if not sign or not node.is_Add:
            return sign > 0
        number, rest = node.as_coeff_Add()
        alike = [1.0, *(abs(float(term.as_coeff_Mul()[0])) for term in sp.Add.make_args(rest))]
        signs = {self._sign(term) for term in node.args}
        if signs >= {-1, 1}:
            return (sign * float(number) in alike and not node.has(APART)) or node.has(sp.floor)
        return 0 in signs


def _product(*factors: sp.Expr) -> sp.Expr:
    """Unlike SymPy, this does not multiply a number into a lone sum."""
    whole = sp.Mul(*factors)
    return sp.Mul(*factors, evaluate=False) if whole.is_Add and len(factors) > 1 else whole


def _by_piece(
    node: sp.Piecewise, expanded: Callable[[sp.Expr], list[sp.Expr]]
) -> Iterator[sp.Expr]:
    """The terms of each piece, times a factor that is 1 on that piece and 0 on the others."""
    for chosen, (value, _) in enumerate(node.args):
        pieces = ((int(i == chosen), condition) for i, (_, condition) in enumerate(node.args))
        inside = sp.Piecewise(*pieces)
        yield from (term * inside for term in expanded(value) if term != 0)
