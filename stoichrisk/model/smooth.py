"""The smooth minimum of Peace (2014) eq A.2, and its derivatives of any order."""

from collections.abc import Callable
from functools import cache, reduce

import sympy as sp

from stoichrisk.compiler.expressions import Evaluator
from stoichrisk.compiler.lanes import Value, where

_SMALL, _LARGE, _RATIO = sp.symbols("small large ratio", cls=sp.Dummy)


@cache
def _formulas(n: sp.Number, in_small: int, in_large: int) -> tuple[sp.Expr, sp.Expr]:
    """A derivative of the smooth minimum of two positive, and of two negative numbers.

    Only the ratio of the smaller size to the larger is raised to a power, so nothing overflows.
    """
    found = []
    for formula in (_SMALL * (1 + _RATIO ** (n - 1)), _LARGE * (1 + _RATIO ** (n + 1))):
        formula /= 1 + _RATIO**n
        for _ in range(in_small):
            formula = formula.diff(_SMALL) + formula.diff(_RATIO) / _LARGE
        for _ in range(in_large):
            formula = formula.diff(_LARGE) - formula.diff(_RATIO) * _RATIO / _LARGE
        found.append(formula)
    return found[0], found[1]


class Soft(sp.Function):
    """``Soft(n, i, j, a, b)``: the smooth minimum, differentiated i times in a and j times in b.

    Of positive numbers it is ``(a b^n + b a^n) / (a^n + b^n)``. Of negative ones it is minus the
    smooth maximum of their sizes. Between the two, where the signs differ, it is the minimum.
    """

    def fdiff(self, argindex: int = 4) -> sp.Expr:
        n, i, j, a, b = self.args
        return Soft(n, i + int(argindex == 4), j + int(argindex == 5), a, b)

    def _latex(self, printer: sp.printing.latex, exp: str | None = None) -> str:
        n, _, _, a, b = map(printer._print, self.args)
        text = rf"\min_{{{n}}}\left({a}, {b}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"

    @staticmethod
    def _imp_(n: float, i: int, j: int, a: float, b: float) -> float:
        if not (a > 0 < b or a < 0 > b):
            return float({(0, 0): min(a, b), (1, 0): a <= b, (0, 1): a > b}.get((i, j), 0))
        small, large, orders = (a, b, (i, j)) if abs(a) <= abs(b) else (b, a, (j, i))
        formula = _formulas(sp.S(n), *map(int, orders))[int(a < 0)]
        values = {_SMALL: small, _LARGE: large, _RATIO: small / large}
        return float(formula.xreplace({symbol: sp.Float(v) for symbol, v in values.items()}))

    def record(self, evaluate: Callable[[sp.Basic], Value]) -> Value:
        n, i, j = self.args[0], int(self.args[1]), int(self.args[2])
        a, b = evaluate(self.args[3]), evaluate(self.args[4])
        swapped, second = abs(a) > abs(b), a > b
        small, large = where(swapped, b, a), where(swapped, a, b)
        ratio = small / large
        local = Evaluator(a.program, {_SMALL: small, _LARGE: large, _RATIO: ratio})
        positive, negative = (
            where(swapped, local(one), local(other))
            for one, other in zip(_formulas(n, j, i), _formulas(n, i, j), strict=True)
        )
        if i + j == 0:
            hard = where(second, b, a)
        else:
            hard = where(second, float((i, j) == (0, 1)), float((i, j) == (1, 0)))
        return where(ratio > 0.0, where(large > 0.0, positive, negative), hard)


def soft_least(n: float, *args: sp.Expr) -> sp.Expr:
    """The smooth minimum of any number of arguments, taken pair by pair from the left."""
    exponent = sp.Integer(int(n)) if n == int(n) else sp.Float(n)
    return reduce(lambda a, b: Soft(exponent, 0, 0, a, b), args)
