"""Reads a formula by walking its syntax tree against a whitelist. Nothing is executed."""

import ast
import math
import re
import warnings
from collections.abc import Mapping

import sympy as sp

from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.formats.algebra import build, number

MOST_CHARACTERS = 2000
MOST_NESTING = 100

FUNCTIONS = {name: name for name in ("min", "max", "abs", "exp", "sin", "cos")}
FUNCTIONS |= {"log": "ln", "sqrt": "power"}
RESERVED_FUNCTIONS = frozenset(FUNCTIONS)  # the names of the others may also name a parameter
FUNCTIONS |= {name: name for name in ("tanh", "floor", "mod")}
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
_ALLOWED = f"a formula holds numbers, names, + - * / ^ ( ) and {', '.join(FUNCTIONS)}"


def parse_formula(formula: object, names: Mapping[str, sp.Expr], place: str) -> sp.Expr:
    """A number, or text in the given names, as an expression. Errors start with ``place``."""
    if isinstance(formula, bool) or not isinstance(formula, str | int | float):
        raise InputError(f"{place} must be a number, or a formula between quotes.")
    if isinstance(formula, str) and len(formula) > MOST_CHARACTERS:
        raise InputError(f"{place} is too long: at most {MOST_CHARACTERS} characters are allowed.")
    try:
        if not isinstance(formula, str):
            return number(formula)
        return _walk(_tree(formula), {**CONSTANTS, **names}, 0)
    except InputError as error:
        raise InputError(f"{place} = {formula!r:.200}: {str(error).rstrip('.')}.") from None


def _tree(text: str) -> ast.expr:
    if odd := re.search(r"[^\w\s.,()+\-*/^]|[^\x00-\x7f\s]", text):
        raise InputError(f"{odd[0]!r} is not allowed: {_ALLOWED}")
    # Each name gets a prefix, so that one like lambda is no Python keyword.
    text = re.sub(r"(?<![\w.])[A-Za-z_]", r"_\g<0>", " ".join(text.split())).replace("^", "**")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            "it is not a formula. Check the brackets, and write every product with *"
        ) from None


def _walk(node: ast.expr, names: Mapping[str, sp.Expr], depth: int) -> sp.Expr:
    if depth > MOST_NESTING:
        raise InputError(f"it is nested more than {MOST_NESTING} deep")

    def inner(*nodes: ast.expr) -> list[sp.Expr]:
        return [_walk(child, names, depth + 1) for child in nodes]

    match node:
        case ast.Constant(value=int(value) | float(value)):
            return number(value)
        case ast.Name(id=name):
            if name[1:] not in names:
                raise unknown_name("undefined", name[1:], names)
            return names[name[1:]]
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return build(_OPERATORS[type(sign)], *inner(left, right))
        case ast.UnaryOp(unary, operand) if type(unary) in _OPERATORS:
            return build(_OPERATORS[type(unary)], *inner(operand))
        case ast.Call(ast.Name(id=name), arguments, []):
            if name[1:] in names:
                raise InputError(f"{name[1:]} is not a function. Write a product with *")
            if name[1:] not in FUNCTIONS:
                raise unknown_name("function", name[1:], FUNCTIONS)
            if name[1:] not in ("min", "max", "mod") and len(arguments) != 1:
                raise InputError(f"{name[1:]} takes one argument")
            half = [sp.S.Half] if name[1:] == "sqrt" else []
            return build(FUNCTIONS[name[1:]], *inner(*arguments), *half)
        case ast.Tuple():
            raise InputError("a comma is out of place. Write decimals with a point")
    raise InputError(f"it is not allowed: {_ALLOWED}")
