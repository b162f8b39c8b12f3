"""Exports a model's ODE, or its map, as an .ode file for XPPAUT."""

import math
import re
from collections.abc import Iterable, Mapping
from functools import reduce
from itertools import count, pairwise

import sympy as sp

from stoichrisk.errors import InputError
from stoichrisk.model.breaks import breaks
from stoichrisk.model.formats.lowering import SOFT_ARGUMENTS, SOFT_BODY, Tree, lower
from stoichrisk.model.model import Model
from stoichrisk.model.smooth import Soft
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.values import finite_number, initial_state, parameter_values, value_of

LONGEST_NAME = 9
LONGEST_PART = 100  # characters; a longer formula is cut into named quantities
MOST_PARAMETERS = 190
MOST_QUANTITIES = 900
MOST_ROWS = 1_000_000

_RESERVED = (
    "t pi sin cos tan asin acos atan atan2 sinh cosh tanh exp ln log log10 sqrt abs heav sign ceil "
    "flr ran normal max min mod if then else not sum of shift ishift delay del_shft besselj "
    "bessely besseli erf erfc hom_bcs poisson lgamma start end set mouse_x mouse_y mouse_vx "
    "mouse_vy nxxqq"
)
_INFIX = {
    "plus": "+",
    "minus": "-",
    "times": "*",
    "divide": "/",
    "power": "^",
    "lt": "<",
    "leq": "<=",
    "gt": ">",
    "geq": ">=",
    "eq": "==",
    "and": "&",
    "or": "|",
}


def to_xpp(
    model: Model,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    days: float = 100.0,
) -> str:
    """``xppaut FILE -silent`` writes the time and then the states, in order, to output.dat.

    XPPAUT ignores letter case and has short names, so some are changed; comments list those.
    """
    if model.events or model.triggered:
        raise InputError(
            f"export to xpp is not allowed for {model.id} with events. Export to sbml."
        )
    if not 0 < finite_number("days", days) <= MOST_ROWS:
        raise InputError(f"days = {days!r} is not allowed: it must be above 0, up to {MOST_ROWS}.")
    values = parameter_values(model, parameters)
    start = initial_state(model, values, initial)
    writer = _Writer([*start, *values])
    equations = []
    for name, rate in model.equations.items():
        if model.discrete:
            following = sp.Symbol(name) * sp.exp(model.per_capita(name))
            equations.append(f"{writer.names[name]}(t+1)={writer.text(lower(following))}")
        else:
            equations.append(f"d{writer.names[name]}/dt={writer.text(lower(rate))}")
    if len(values) > MOST_PARAMETERS or len(writer.quantities) + len(start) > MOST_QUANTITIES:
        raise InputError(
            f"{model.id} is too large for XPPAUT, which takes {MOST_PARAMETERS} parameters and "
            f"{MOST_QUANTITIES} formulas. Shorten any forcing table, or export to sbml."
        )
    lines = [_comment(f"{model.id}: {model.title}"), _comment(model.citation)]
    lines += [
        _comment(f"{new} stands for {old}") for old, new in writer.names.items() if old != new
    ]
    lines += [f"par {writer.names[name]}={value!r}" for name, value in values.items()]
    lines += [f"init {writer.names[name]}={value!r}" for name, value in start.items()]
    if any(rate.has(Soft) for rate in model.equations.values()):
        body = _Writer(SOFT_ARGUMENTS, longest=math.inf).text(lower(SOFT_BODY))
        lines.append(f"{writer.soft}({','.join(SOFT_ARGUMENTS)})={body}")
    lines += [f"{name}={formula}" for formula, name in writer.quantities.items()]
    return "\n".join(
        [*lines, *equations, *_options(model, values | start, float(days)), "done", ""]
    )


def _comment(text: str) -> str:
    """Only characters that mean nothing to XPPAUT, which expands brackets even in comments."""
    return "# " + re.sub(r"[^A-Za-z0-9 _.,:;()-]", " ", text)[:200].replace("include", "Include")


def _options(model: Model, values: Mapping[str, float], days: float) -> list[str]:
    if model.discrete:
        steps = math.floor(days)
        return [f"@ meth=discrete, total={steps}, maxstor={steps + 10}, bound=1e30"]
    stops = breaks(model, values, 0.0, 2 * days, 0.0)
    gaps = [later - earlier for earlier, later in pairwise(stops) if earlier < days]
    per_day = math.ceil(min(max(20, 200 / days, 2 / min(gaps, default=1)), MOST_ROWS / days))
    rows = math.ceil(days * per_day)
    # XPPAUT 6.11 hands CVODE tol as the absolute tolerance, and atol as the relative one.
    method = "cvode, tol=1e-20, atol=1e-11"
    if gaps and not _stiff(model, values):  # CVODE's long steps would pass over a short pulse
        method = "qualrk, tol=1e-10, dtmin=1e-14"
    return [
        f"@ total={days!r}, dt={days / rows!r}, maxstor={rows + 10}, bound=1e30",
        f"@ meth={method}",
    ]


def _stiff(model: Model, values: Mapping[str, float]) -> bool:
    """Whether some state relaxes over 1000 times a day at the start."""
    return any(
        value_of(rate, values) - value_of(rate, {**values, name: values[name] + 1e-9}) > 1e-6
        for name, rate in model.equations.items()
    )


class _Writer:
    def __init__(self, names: Iterable[str], longest: float = LONGEST_PART) -> None:
        self._longest = longest
        self._taken = {*_RESERVED.split(), *(f"arg{i}" for i in range(1, 21))}
        self.quantities: dict[str, str] = {}
        self.names = dict.fromkeys(names, "")
        for name in self.names:  # first those that can stay
            if len(name) <= LONGEST_NAME and name[0].isalpha() and name.lower() not in self._taken:
                self.names[name] = self._fresh(name)
        self.names = {name: new or self._fresh(name) for name, new in self.names.items()}
        self.soft = self._fresh("softmin")

    def _fresh(self, name: str) -> str:
        stem = name if name[0].isalpha() else f"v{name}"
        endings = (f"_{i}" if i > 1 else "" for i in count(1))
        choices = (stem[: LONGEST_NAME - len(ending)] + ending for ending in endings)
        found = next(choice for choice in choices if choice.lower() not in self._taken)
        self._taken.add(found.lower())
        return found

    def text(self, tree: Tree) -> str:
        """A formula that is safe as an operand: a name, a number, a call, or in brackets."""
        if isinstance(tree, str):
            return tree if tree == TIME.name else self.names[tree]
        if not isinstance(tree, tuple):
            digits = repr(float(tree)).removesuffix(".0")
            return f"({digits})" if digits[0] == "-" else digits
        operation, parts = str(tree[0]), [self.text(part) for part in tree[1:]]
        match operation, parts:
            case "minus", [a]:
                formula = f"(-{a})"
            case "if", [condition, a, b]:
                formula = f"(if({condition})then({a})else({b}))"
            case "neq", [a, b]:
                formula = f"(1-({a}=={b}))"
            case "not", [a]:
                formula = f"(1-{a})"
            case "ceiling", [a]:
                formula = f"(-flr(-{a}))"
            case "min", _:
                formula = reduce(lambda a, b: self._short(f"min({a},{b})"), parts)
            case _ if operation in _INFIX:
                formula = self._chain(_INFIX[operation], parts)
            case _:
                function = {"floor": "flr", "soft": self.soft}.get(operation, operation)
                formula = f"{function}({','.join(parts)})"
        return self._short(formula)

    def _chain(self, sign: str, parts: list[str]) -> str:
        formula = sign.join(parts[:2])
        for part in parts[2:]:
            if len(formula) > self._longest:
                formula = self._short(f"({formula})")
            formula += sign + part
        return f"({formula})"

    def _short(self, formula: str) -> str:
        if len(formula) <= self._longest:
            return formula
        if formula not in self.quantities:
            self.quantities[formula] = self._fresh(f"part{len(self.quantities) + 1}")
        return self.quantities[formula]
