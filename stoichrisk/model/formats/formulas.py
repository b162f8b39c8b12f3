"""Reads a formula by walking its syntax tree against a whitelist. Nothing is executed."""

import ast
import math
import re
import warnings
from collections.abc import Mapping
from itertools import pairwise

import sympy as sp

from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.formats.algebra import (
    LOGIC,
    as_condition,
    as_number,
    build,
    checked,
    compared,
    number,
    plain,
)

MOST_CHARACTERS = 2000
MOST_NESTING = 100

FUNCTIONS = {name: name for name in ("min", "max", "abs", "exp", "sin", "cos")}
FUNCTIONS |= {"log": "ln", "sqrt": "power"}
RESERVED_FUNCTIONS = frozenset(FUNCTIONS)  # the names of the others may also name a parameter
FUNCTIONS |= {name: name for name in ("ln", "log10", "tan", "tanh", "floor", "ceiling", "mod")}
_CHOICES = ("piecewise", "ifelse")
CONSTANTS = {"pi": sp.Float(math.pi)}

_OPERATORS = {
    ast.Add: "plus",
    ast.Sub: "minus",
    ast.Mult: "times",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.UAdd: "plus",
    ast.USub: "minus",
}
_RELATIONS = {
    ast.Lt: "lt",
    ast.LtE: "leq",
    ast.Gt: "gt",
    ast.GtE: "geq",
    ast.Eq: "eq",
    ast.NotEq: "neq",
}
_PRINTED = str.maketrans(  # signs as they are copied from a paper
    dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*")
    | {"\u2264": "<=", "\u2265": ">=", "\u00b2": "^2", "\u00b3": "^3", "{": "(", "}": ")"}
)
_ALLOWED = (
    "a formula holds numbers, names, + - * / ^ ( ), comparisons, and "
    f"{', '.join([*FUNCTIONS, *_CHOICES])}"
)


def parse_formula(
    formula: object, names: Mapping[str, sp.Expr], place: str, *, apart: bool = False
) -> sp.Expr:
    """A number, or text in the given names, as an expression. Errors start with ``place``.

    If ``apart``, like terms of opposite sign are kept so, by the factor ``algebra.APART``.
    """
    if isinstance(formula, bool) or not isinstance(formula, str | int | float):
        raise InputError(f"{place} must be a number, or a formula between quotes.")
    if isinstance(formula, str) and len(formula) > MOST_CHARACTERS:
        raise InputError(f"{place} is too long: at most {MOST_CHARACTERS} characters are allowed.")
    try:
        if not isinstance(formula, str):
            return number(formula)
        found = as_number(_walk(_tree(formula, names), {**CONSTANTS, **names}, 0))
        return found if apart else checked(plain(found))
    except InputError as error:
        raise InputError(f"{place} = {formula!r:.200}: {str(error).rstrip('.')}.") from None


def _tree(text: str, names: Mapping[str, sp.Expr]) -> ast.expr:
    text = " ".join(text.translate(_PRINTED).split())
    if odd := re.search(r"[^\w\s.,()+\-*/^<>=!&|]|[^\x00-\x7f]", text):
        raise InputError(f"{odd[0]!r} is not allowed: {_ALLOWED}")
    if re.search(r"(?<![<>=!])=(?!=)", text):
        raise InputError("give only the right-hand side, and write a test of equality as ==")

    def prefixed(name: re.Match[str]) -> str:
        """So that a name like lambda is no Python keyword."""
        return name[0] if name[0] in LOGIC and name[0] not in names else f"_{name[0]}"

    text = re.sub(r"(?<![\w.])[A-Za-z_]\w*", prefixed, text).replace("^", "**")
    text = re.sub(r"\|\|?", " or ", re.sub(r"&&?", " and ", text))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            "it is not a formula. Check the brackets, and write every product with *"
        ) from None


def _walk(node: ast.expr, names: Mapping[str, sp.Expr], depth: int) -> sp.Basic:
    if depth > MOST_NESTING:
        raise InputError(f"it is nested more than {MOST_NESTING} deep")

    def walked(*nodes: ast.expr) -> list[sp.Basic]:
        return [_walk(child, names, depth + 1) for child in nodes]

    def inner(*nodes: ast.expr) -> list[sp.Expr]:
        return list(map(as_number, walked(*nodes)))

    match node:
        case ast.Constant(value=int(value) | float(value)):
            return number(value)
        case ast.Name(id=name):
            if name[1:] not in names:
                raise _run_together(name[1:], names) or unknown_name("undefined", name[1:], names)
            return names[name[1:]]
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return build(_OPERATORS[type(sign)], *inner(left, right))
        case ast.UnaryOp(unary, operand) if type(unary) in _OPERATORS:
            return build(_OPERATORS[type(unary)], *inner(operand))
        case ast.Compare(left, signs, others) if all(type(sign) in _RELATIONS for sign in signs):
            pairs = zip(signs, pairwise(inner(left, *others)), strict=True)
            return sp.And(*(compared(_RELATIONS[type(sign)], *pair) for sign, pair in pairs))
        case ast.BoolOp(word, parts):
            return checked(LOGIC[type(word).__name__.lower()](*map(_condition, walked(*parts))))
        case ast.UnaryOp(ast.Not(), operand):
            return sp.Not(_condition(*walked(operand)))
        case ast.Call(ast.Name(id=name), arguments, []):
            if name[1:] in names:
                raise InputError(
                    f"{name[1:]} is not a function. Write a product with *, and a term of your "
                    "own without its arguments: f for f(x)"
                )
            if name[1:] in _CHOICES:
                return _choice(name[1:], walked(*arguments))
            if name[1:] not in FUNCTIONS:
                unknown = unknown_name("function", name[1:], [*FUNCTIONS, *_CHOICES])
                raise _run_together(name[1:], names) or unknown
            if name[1:] not in ("min", "max", "mod") and len(arguments) != 1:
                raise InputError(f"{name[1:]} takes one argument")
            half = [sp.S.Half] if name[1:] == "sqrt" else []
            return build(FUNCTIONS[name[1:]], *inner(*arguments), *half)
        case ast.Tuple():
            raise InputError("a comma is out of place. Write decimals with a point")
    raise InputError(f"it is not allowed: {_ALLOWED}")


def _run_together(word: str, names: Mapping[str, sp.Expr]) -> InputError | None:
    """The error for a product as it is printed, such as ``cx``, if that is what it seems."""
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    factors = re.findall(known, word)
    if "".join(factors) != word or len(set(factors)) < len(factors):  # xx is a slip of the finger
        return None
    return InputError(f"unknown name {word!r}. If it is a product, write {'*'.join(factors)}")


def _condition(node: sp.Basic) -> sp.Basic:
    """A comparison, also one that a named term has turned into 1 or 0."""
    if isinstance(node, sp.Piecewise) and {value for value, _ in node.args} == {0, 1}:
        return as_condition(node)
    if isinstance(node, sp.Expr):
        raise InputError(
            f"{plain(node)!s:.60} stands where a comparison must, as in piecewise(a, t < 10, b) "
            "or ifelse(t < 10, a, b)"
        )
    return node


def _choice(function: str, parts: list[sp.Basic]) -> sp.Expr:
    """``piecewise`` as in SBML, and ``ifelse`` as in R."""
    if len(parts) < 3 or len(parts) % 2 == 0 or (function == "ifelse" and len(parts) > 3):
        raise InputError(
            "write piecewise(value, condition, ..., value otherwise), or ifelse(condition, value, "
            "value otherwise)"
        )
    values, conditions = parts[:-1:2], parts[1::2]
    if function == "ifelse":
        values, conditions = conditions, values
    pieces = zip(map(as_number, values), map(_condition, conditions), strict=True)
    return checked(sp.Piecewise(*pieces, (as_number(parts[-1]), True)))
