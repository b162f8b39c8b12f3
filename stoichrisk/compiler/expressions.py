"""Records SymPy expressions in a program."""

import operator
from collections.abc import Callable, Collection, Mapping
from functools import reduce

import sympy as sp

from stoichrisk.compiler import elementary
from stoichrisk.compiler.lanes import DOUBLE, MASK, Recorder, Value, where

# The engines show the rates a minute amount in place of an empty pool. It is under these.
TRACE, _SINGLE_TRACE = 1e-60, 1e-16

_FUNCTIONS: dict[type, Callable[..., Value]] = {
    sp.exp: elementary.exp,
    sp.log: elementary.log,
    sp.sin: elementary.sin,
    sp.cos: elementary.cos,
    sp.tanh: elementary.tanh,
    sp.floor: elementary.floor,
    sp.ceiling: elementary.ceil,
    sp.Abs: abs,
    sp.Lt: operator.lt,
    sp.Le: operator.le,
    sp.Gt: operator.gt,
    sp.Ge: operator.ge,
    sp.Eq: lambda a, b: a.equals(b),
    sp.Ne: lambda a, b: ~a.equals(b),
    sp.Not: operator.invert,
    sp.And: lambda *masks: reduce(operator.and_, masks),
    sp.Or: lambda *masks: reduce(operator.or_, masks),
    sp.ITE: where,
}


def compared_with_zero(node: sp.Basic) -> bool:
    """Whether it is a comparison like ``N > 0``, in which a trace counts as 0."""
    return bool(node.is_Relational and 0 in node.args and any(a.is_Symbol for a in node.args))


class Evaluator:
    """Evaluates expressions at one set of values, each shared subexpression once.

    ``values`` maps symbols, or any subexpression, to values. Factors that hold only ``steady``
    symbols are combined first, so that LLVM can lift them out of loops. A function class of
    our own takes part by defining ``record(self, evaluate)``.
    """

    def __init__(
        self,
        program: Recorder,
        values: Mapping[sp.Basic, Value],
        steady: Collection[sp.Symbol] = (),
    ) -> None:
        self.program = program
        self._known = {key: value.now for key, value in values.items()}
        self._steady = frozenset(steady)

    def __call__(self, expression: sp.Basic) -> Value:
        if expression not in self._known:
            self._known[expression] = self._record(expression)
        return self._known[expression]

    def _record(self, node: sp.Basic) -> Value:
        if node in (sp.true, sp.false):
            return self.program.constant(bool(node), MASK)
        if node.is_Number or node.is_NumberSymbol:
            return self.program.constant(float(node))
        if hasattr(node, "record"):
            return node.record(self)
        if node.is_Add or node.is_Mul:
            terms = sorted(node.args, key=lambda term: not term.free_symbols <= self._steady)
            return reduce(operator.add if node.is_Add else operator.mul, map(self, terms))
        if node.is_Pow:
            return self._power(*node.args)
        if isinstance(node, sp.Piecewise):
            result = self.program.constant(float("nan"))
            for value, condition in reversed(node.args):
                result = where(self(condition), self(value), result)
            return result
        if compared_with_zero(node):
            trace = TRACE if self.program.precision is DOUBLE else _SINGLE_TRACE
            sides = (where(abs(side) < trace, 0.0, side) for side in map(self, node.args))
            return _FUNCTIONS[type(node)](*sides)
        if type(node) in _FUNCTIONS:
            return _FUNCTIONS[type(node)](*map(self, node.args))
        raise TypeError(f"cannot compile {node}")

    def _power(self, base: sp.Basic, exponent: sp.Basic) -> Value:
        if exponent == -1:
            return 1.0 / self(base)
        if exponent.is_Integer and abs(exponent) <= 64:
            factor = self(sp.Pow(base, -1, evaluate=False) if exponent < 0 else base)
            result = factor
            for bit in bin(abs(int(exponent)))[3:]:
                result = result * result * factor if bit == "1" else result * result
            return result
        if exponent == sp.S.Half:
            return elementary.sqrt(self(base))
        return elementary.power(self(base), self(exponent))
