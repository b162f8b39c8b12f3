"""Builds expressions from untrusted parts, so that none grows huge, deep or undefined."""

import math
import operator
from collections.abc import Callable
from functools import lru_cache

import sympy as sp

from stoichrisk.errors import InputError
from stoichrisk.model.symbolic import Least, greatest

MOST_DEPTH = 60
MOST_NODES = 20_000
MOST_EXPONENT = 1000
_MOST_COMPARED_PIECES = 4  # each at least doubles the size of the comparison
_MOST = {"pools": 200, "species": 200, "flows": 1000, "reactions": 1000, "parameters": 2000}
_MOST["events"] = 1000
_RELATIONS = {"lt": sp.Lt, "leq": sp.Le, "gt": sp.Gt, "geq": sp.Ge, "eq": sp.Eq, "neq": sp.Ne}
RELATIONS = frozenset(_RELATIONS)
LOGIC = {"and": sp.And, "or": sp.Or, "not": sp.Not}

APART = sp.Symbol("kept apart")  # a factor of 1, which ``plain`` takes out again


def _sum(*parts: sp.Expr) -> sp.Expr:
    """In 0.5 N - 0.3 N the births and deaths stay ``APART``, where SymPy would leave 0.2 N."""
    terms = [term.as_coeff_Mul() for part in parts for term in sp.Add.make_args(part)]
    gains = {rest: size for size, rest in terms if size > 0}
    if not any(part.free_symbols for part in parts):
        return sp.Add(*parts)
    return sp.Add(
        *(
            size * rest * APART
            if size < 0 and rest in gains and (size, gains[rest]) != (-1, 1)
            else size * rest
            for size, rest in terms
        )
    )


def plain(expression: sp.Basic) -> sp.Basic:
    return expression.xreplace({APART: sp.S.One})


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if base.is_Number and exponent.is_Number:
        return sp.Float(math.pow(base, exponent))
    # With a whole exponent SymPy would turn (x/K)^50 into x^50/K^50, which can underflow.
    high = base.is_Mul and exponent.is_Integer and abs(exponent) > 4
    return base ** (sp.Float(exponent) if high else exponent)


def _truncated(value: sp.Expr) -> sp.Expr:
    return sp.floor(greatest(value, 0)) + sp.ceiling(Least(value, 0))


# By their names in MathML, but for mod and log10: the fewest and most arguments, and the builder.
OPERATIONS: dict[str, tuple[int, float, Callable[..., sp.Basic]]] = {
    "plus": (0, math.inf, _sum),
    "times": (0, math.inf, sp.Mul),
    "minus": (1, 2, lambda a, b=None: -a if b is None else _sum(a, -b)),
    "divide": (2, 2, operator.truediv),
    "power": (2, 2, _power),
    "min": (1, math.inf, Least),
    "max": (1, math.inf, greatest),
    "abs": (1, 1, lambda a: greatest(a, -a)),
    "exp": (1, 1, lambda a: sp.Float(math.exp(a)) if a.is_Number else sp.exp(a)),
    "ln": (1, 1, sp.log),
    "sin": (1, 1, sp.sin),
    "cos": (1, 1, sp.cos),
    "floor": (1, 1, sp.floor),
    "ceiling": (1, 1, sp.ceiling),
    "tanh": (1, 1, sp.tanh),
    "log10": (1, 1, lambda a: sp.log(a) * (1 / math.log(10))),
    "tan": (1, 1, lambda a: sp.sin(a) / sp.cos(a)),
    "mod": (2, 2, lambda a, b: a - b * sp.floor(a / b)),
    "rem": (2, 2, lambda a, b: a - b * _truncated(a / b)),
    "quotient": (2, 2, lambda a, b: _truncated(a / b)),
}


def number(value: float) -> sp.Expr:
    """A whole number stays exact, so that it cancels and makes a cheap power."""
    if not abs(value) <= 1e300:
        raise InputError("a number is infinite, undefined or larger than 1e300")
    return sp.Integer(int(value)) if value == int(value) and abs(value) < 1e15 else sp.Float(value)


def build(operation: str, *arguments: sp.Expr) -> sp.Expr:
    """One of ``OPERATIONS``. The caller adds the place to the message of an ``InputError``."""
    fewest, most, function = OPERATIONS[operation]
    if not fewest <= len(arguments) <= most:
        raise InputError(f"{operation} cannot take {len(arguments)} arguments")
    if operation == "power" and arguments[1].is_Number and abs(arguments[1]) > MOST_EXPONENT:
        raise InputError(f"an exponent is larger than {MOST_EXPONENT}")
    try:
        result = function(*arguments)
        return checked(result if result.free_symbols else number(float(result)))
    except InputError:
        raise
    except (ArithmeticError, ValueError, TypeError):
        raise InputError(f"'{operation}' does not give a finite real number") from None


def compared(relation: str, left: sp.Expr, right: sp.Expr) -> sp.Basic:
    """One of ``RELATIONS``. A side that is piecewise is compared piece by piece."""
    sides = sp.Tuple(plain(left), plain(right))
    pieces = sorted(sides.atoms(sp.Piecewise), key=sp.default_sort_key)
    if len(pieces) > _MOST_COMPARED_PIECES:
        raise InputError(f"a comparison holds more than {_MOST_COMPARED_PIECES} piecewise values")
    try:
        result = sp.false if pieces else _RELATIONS[relation](*sides)
        for value, condition in reversed(pieces[0].args if pieces else ()):
            result = sp.ITE(
                condition, compared(relation, *sides.xreplace({pieces[0]: value})), result
            )
    except TypeError:
        raise InputError("it compares what is not a real number") from None
    return checked(result)


def as_number(node: sp.Basic) -> sp.Expr:
    """A condition counts as 1 where it holds, and as 0 elsewhere."""
    return node if isinstance(node, sp.Expr) else sp.Piecewise((1, node), (0, True))


def as_condition(node: sp.Basic) -> sp.Basic:
    """A number holds unless it is 0."""
    if isinstance(node, sp.Piecewise) and [value for value, _ in node.args] == [1, 0]:
        return node.args[0][1]
    return compared("neq", node, sp.S.Zero) if isinstance(node, sp.Expr) else node


def checked(expression: sp.Basic) -> sp.Basic:
    nodes, depth = measure(expression)
    if nodes > MOST_NODES:
        raise InputError(f"written out, it has more than {MOST_NODES:,} parts")
    if depth > MOST_DEPTH:
        raise InputError(f"it is nested more than {MOST_DEPTH} deep")
    return expression


@lru_cache(maxsize=65536)
def measure(expression: sp.Basic) -> tuple[int, int]:
    """The number of nodes in the tree, and its depth."""
    if expression in (sp.zoo, sp.nan, sp.I) or (expression.is_Number and abs(expression) > 1e300):
        raise InputError("it divides by zero, or is not a finite real number")
    if expression.is_Pow and expression.exp.is_Number and abs(expression.exp) > MOST_EXPONENT:
        raise InputError(f"an exponent is larger than {MOST_EXPONENT}")
    parts = [measure(argument) for argument in expression.args]
    return 1 + sum(nodes for nodes, _ in parts), 1 + max((depth for _, depth in parts), default=0)


def check_count(what: str, count: int) -> None:
    if count > (most := _MOST[what]):
        raise InputError(f"the model has {count} {what}; at most {most} are allowed.")
