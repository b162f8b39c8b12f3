"""Writes an expression as a tree of the few operations that every exported format has."""

from typing import TypeAlias

import sympy as sp

from stoichrisk.model.lookup import Lookup, Rows
from stoichrisk.model.smooth import Soft
from stoichrisk.model.symbolic import Least, greatest

# A name, a number, or an operation under its name in MathML followed by its arguments.
Tree: TypeAlias = "str | float | tuple[Tree, ...]"

_NAMES = {
    sp.exp: "exp",
    sp.log: "ln",
    sp.sin: "sin",
    sp.cos: "cos",
    sp.tanh: "tanh",
    sp.floor: "floor",
    sp.ceiling: "ceiling",
    sp.Abs: "abs",
    sp.Lt: "lt",
    sp.Le: "leq",
    sp.Gt: "gt",
    sp.Ge: "geq",
    sp.Eq: "eq",
    sp.Ne: "neq",
    sp.Not: "not",
    sp.And: "and",
    sp.Or: "or",
    sp.ITE: "if",
    Least: "min",
}

SOFT_ARGUMENTS = ("n", "u", "v")
_n, _u, _v = sp.symbols(SOFT_ARGUMENTS)
_weight = (greatest(0, _u * _v) / greatest(_u**2, _v**2, 1e-300)) ** _n
SOFT_BODY = Least(_u, _v) + sp.Abs(_u - _v) * _weight / (1 + _weight)


def lower(node: sp.Basic) -> Tree:
    """Beside MathML's operations there are "if", and "soft", which is ``SOFT_BODY``."""
    if node.is_Symbol:
        return node.name
    if node in (sp.true, sp.false):
        return ("gt", float(bool(node)), 0.0)
    if node.is_Number or node.is_NumberSymbol:
        return float(node)
    if node.is_Add:
        return _sum(node)
    if node.is_Mul or node.is_Pow:
        return _product(node)
    if isinstance(node, Soft):
        return ("soft", lower(node.args[0]), *map(lower, node.args[3:]))
    if isinstance(node, Lookup):
        return _search(lower(node.args[0]), node.args[1].rows)
    if isinstance(node, sp.Piecewise):
        tree: Tree = ("divide", 0.0, 0.0)
        for value, condition in reversed(node.args):
            last = condition is sp.true
            tree = lower(value) if last else ("if", lower(condition), lower(value), tree)
        return tree
    return (_NAMES[type(node)], *map(lower, node.args))


def _joined(operation: str, parts: list[Tree]) -> Tree:
    return parts[0] if len(parts) == 1 else (operation, *parts)


def _sum(node: sp.Expr) -> Tree:
    gains = [lower(term) for term in node.args if not term.as_coeff_Mul()[0].is_negative]
    losses = [lower(-term) for term in node.args if term.as_coeff_Mul()[0].is_negative]
    sides = [_joined("plus", side) for side in (gains, losses) if side]
    return ("minus", *sides) if losses else sides[0]


def _product(node: sp.Expr) -> Tree:
    if node.as_coeff_Mul()[0].is_negative:
        return ("minus", lower(-node))
    above: list[Tree] = []
    below: list[Tree] = []
    for factor in sp.Mul.make_args(node):
        base, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
        side, exponent = (below, -exponent) if exponent.is_negative else (above, exponent)
        side.append(lower(base) if exponent == 1 else ("power", lower(base), lower(exponent)))
    top = _joined("times", above or [1.0])
    return ("divide", top, _joined("times", below)) if below else top


def _search(time: Tree, rows: Rows) -> Tree:
    """A table as a binary search."""
    starts, values, slopes = rows
    if len(starts) == 1:
        rise = ("times", slopes[0], ("minus", time, starts[0]))
        return ("plus", values[0], rise) if slopes[0] else values[0]
    half = len(starts) // 2
    before = _search(time, (starts[:half], values[:half], slopes[:half]))
    after = _search(time, (starts[half:], values[half:], slopes[half:]))
    return ("if", ("lt", time, starts[half]), before, after)
