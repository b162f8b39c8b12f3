"""Reads the MathML of an SBML file. An element that is not known here is refused by name."""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from xml.etree.ElementTree import Element

import sympy as sp

from stoichrisk.errors import InputError
from stoichrisk.model.formats.algebra import (
    LOGIC,
    OPERATIONS,
    RELATIONS,
    as_condition,
    as_number,
    build,
    checked,
    compared,
    number,
)
from stoichrisk.model.symbolic import TIME

MOST_ELEMENTS = 300_000  # read for one model, counting a function at each of its calls

_CONSTANTS = {"pi": math.pi, "exponentiale": math.e, "true": 1.0, "false": 0.0}
_SYMBOLS = {"time": TIME, "avogadro": sp.Float(6.02214179e23)}
_TWO = sp.Integer(2)

Resolver = Callable[[str], sp.Expr]


def tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _text(element: Element) -> str:
    return (element.text or "").strip()


def _content(element: Element) -> Element:
    """What a <math>, <semantics> or qualifier holds, without annotations."""
    children = [child for child in element if not tag(child).startswith("annotation")]
    if len(children) != 1:
        raise InputError(f"<{tag(element)}> must hold one expression")
    return _content(children[0]) if tag(children[0]) == "semantics" else children[0]


class Reader:
    """Turns <math> elements into expressions. ``functions`` are those of function definitions."""

    def __init__(self, functions: Mapping[str, Element]) -> None:
        self._functions, self._effort = functions, 0

    def __call__(self, math: Element, resolve: Resolver) -> sp.Expr:
        return self._value(_content(math), resolve)

    def _value(self, element: Element, resolve: Resolver) -> sp.Expr:
        return as_number(self._read(element, resolve))

    def _condition(self, element: Element, resolve: Resolver) -> sp.Basic:
        return as_condition(self._read(element, resolve))

    def _read(self, element: Element, resolve: Resolver) -> sp.Basic:
        self._effort += 1
        if self._effort > MOST_ELEMENTS:
            raise InputError(f"the model has more than {MOST_ELEMENTS:,} mathematical elements")
        kind = tag(element)
        if kind == "ci":
            return resolve(_text(element))
        if kind == "cn":
            return _number(element)
        if kind in _CONSTANTS:
            return number(_CONSTANTS[kind])
        if kind == "semantics":
            return self._read(_content(element), resolve)
        if kind == "piecewise":
            return self._piecewise(element, resolve)
        if kind == "apply" and len(element):
            return self._apply(element[0], element[1:], resolve)
        if kind == "csymbol" and _symbol(element) in _SYMBOLS:
            return _SYMBOLS[_symbol(element)]
        raise _unsupported(element)

    def _piecewise(self, element: Element, resolve: Resolver) -> sp.Expr:
        pieces = []
        for child in element:
            if (tag(child), len(child)) == ("piece", 2):
                pieces.append((self._value(child[0], resolve), self._condition(child[1], resolve)))
            elif tag(child) == "otherwise":
                pieces.append((self._value(_content(child), resolve), sp.true))
            else:
                raise _unsupported(child)
        if not pieces:
            raise InputError("<piecewise> is empty")
        return checked(sp.Piecewise(*pieces))

    def _apply(self, head: Element, rest: list[Element], resolve: Resolver) -> sp.Basic:
        kind = tag(head)
        if kind in LOGIC and (kind != "not" or len(rest) == 1):
            return checked(LOGIC[kind](*(self._condition(child, resolve) for child in rest)))
        qualifier = {"root": _TWO, "log": sp.Integer(10)}.get(kind)
        if qualifier and rest and tag(rest[0]) in ("degree", "logbase"):
            qualifier, rest = self._value(_content(rest[0]), resolve), rest[1:]
        values = [self._value(child, resolve) for child in rest]
        if kind in OPERATIONS:
            return build(kind, *values)
        if kind == "ci":
            return self._call(_text(head), values)
        if kind in RELATIONS and len(values) > 1:
            return checked(sp.And(*(compared(kind, a, b) for a, b in pairwise(values))))
        match kind, values:
            case "root", [value]:
                half = qualifier == _TWO
                return build(
                    "power", value, sp.S.Half if half else build("divide", sp.S.One, qualifier)
                )
            case "log", [value]:
                return build("divide", build("ln", value), build("ln", qualifier))
        raise _unsupported(head)

    def _call(self, name: str, values: list[sp.Expr]) -> sp.Basic:
        if name not in self._functions:
            raise InputError(f"the function {name!r} is not defined")
        definition = _content(self._functions[name])
        variables = [_text(_content(child)) for child in definition if tag(child) == "bvar"]
        if tag(definition) != "lambda" or not len(definition) - 1 == len(variables) == len(values):
            raise InputError(f"the function {name!r} is not defined for {len(values)} arguments")
        bound = dict(zip(variables, values, strict=True))

        def resolve(variable: str) -> sp.Expr:
            if variable not in bound:
                raise InputError(f"{variable!r} is not an argument of the function {name!r}")
            return bound[variable]

        return self._read(definition[-1], resolve)


def _symbol(element: Element) -> str:
    return element.get("definitionURL", "").rpartition("/")[2]


def _unsupported(element: Element) -> InputError:
    name = _symbol(element) if tag(element) == "csymbol" else tag(element)
    return InputError(f"the MathML <{name:.40}> is not supported here")


def _number(element: Element) -> sp.Expr:
    parts = [_text(element), *((child.tail or "").strip() for child in element)]
    try:
        match element.get("type", "real"), element.get("base", "10"), parts:
            case "real" | "integer" | "double", "10", [whole]:
                return number(float(whole))
            case "e-notation", "10", [mantissa, exponent]:
                return number(float(f"{mantissa}e{exponent}"))
            case "rational", "10", [above, below]:
                return number(float(above) / float(below))
    except (ValueError, ZeroDivisionError):
        pass
    raise InputError(f"<cn> {' '.join(parts)!r:.40} is not a finite decimal number")
