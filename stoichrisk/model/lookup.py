"""A function of time given by a table, as a symbol that prints, differentiates and compiles."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable

import sympy as sp

from stoichrisk.compiler.lanes import INTEGER, Value, minimum, where

Rows = tuple[tuple[float, ...], tuple[float, ...], tuple[float, ...]]


class Pieces(sp.AtomicExpr):
    """Straight pieces: the time at which each starts, its value there and its slope.

    The first piece also holds before its start. One atom keeps a long table cheap to handle.
    """

    __slots__ = ("rows",)
    is_commutative = True

    def __new__(cls, rows: Rows) -> Pieces:
        atom = super().__new__(cls)
        atom.rows = rows
        return atom

    def __getnewargs__(self) -> tuple[Rows]:
        return (self.rows,)

    def _hashable_content(self) -> Rows:
        return self.rows

    def _sympystr(self, printer: object) -> str:
        return repr(self.rows)

    _sympyrepr = _pythoncode = _sympystr


class Lookup(sp.Function):
    """``Lookup(t, pieces)``. At the start of a piece, that piece counts."""

    @classmethod
    def eval(cls, time: sp.Expr, pieces: Pieces) -> sp.Expr | None:
        return sp.Float(cls._imp_(float(time), pieces.rows)) if time.is_Number else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        time, pieces = self.args
        starts, _, slopes = pieces.rows
        return time.diff(symbol) * Lookup(time, Pieces((starts, slopes, (0.0,) * len(starts))))

    def _latex(self, printer: sp.printing.latex, exp: str | None = None) -> str:
        text = rf"\mathrm{{table}}({printer._print(self.args[0])})"
        return text if exp is None else f"{text}^{{{exp}}}"

    @staticmethod
    def _imp_(time: float, rows: Rows) -> float:
        starts, values, slopes = rows
        row = max(bisect_right(starts, time) - 1, 0)
        return values[row] + slopes[row] * (time - starts[row])

    def record(self, evaluate: Callable[[sp.Basic], Value]) -> Value:
        rows = self.args[1].rows
        time, last = evaluate(self.args[0]), len(rows[0]) - 1
        starts, values, slopes = map(time.program.table, rows)
        row = time.program.constant(0, INTEGER)
        for bit in reversed(range(last.bit_length())):  # a binary search, without branches
            later = minimum(row + (1 << bit), last)
            row = where(starts[later] <= time, later, row)
        return values[row] + slopes[row] * (time - starts[row])


def lookup(time: sp.Expr, times: list[float], values: list[float], *, held: bool) -> sp.Expr:
    """The values at these times, joined by lines or ``held``, and constant beyond both ends."""
    slopes = [
        0.0 if held else (values[i + 1] - values[i]) / (times[i + 1] - times[i])
        for i in range(len(times) - 1)
    ]
    before = min(times[0], 0.0) - 1.0
    return Lookup(time, Pieces(((before, *times), (values[0], *values), (0.0, *slopes, 0.0))))
