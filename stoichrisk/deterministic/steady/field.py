"""A model's vector field and its exact derivatives, on a chosen branch of each minimum.

Everything is per capita and in logarithms: the rates are ``d log(state) / dt``, and derivatives
are taken in ``log(state)``. No scale has to be guessed, and states stay positive.
"""

from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from stoichrisk.compiler.expressions import Evaluator
from stoichrisk.compiler.lanes import INTEGER, Value, where
from stoichrisk.compiler.machine import Library
from stoichrisk.compiler.program import Program
from stoichrisk.errors import InputError
from stoichrisk.model.model import Balance, Model
from stoichrisk.model.symbolic import TIME, Least

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Derivatives = dict[int, Value]
Dual = tuple[Value, Derivatives]  # a dual number

FREE = -1  # the branch of a minimum that is not held
DIRECTIONS = 2  # derivatives are also taken along so many directions in parameter space
MOST_STATES = 40


@dataclass(frozen=True)
class Sample:
    """The field at many points. Each array is indexed by point, then by quantity.

    The last axis holds the value, its derivative in each log state, then in each direction.
    ``rates`` are per capita, but their derivatives are those of the whole rate divided by the
    state: a matrix similar to the Jacobian. ``shares`` are the remainder pools as shares of their
    totals, and ``excess`` is by how much each of the ``held_totals`` is exceeded.
    """

    rates: Floats
    shares: Floats
    excess: Floats
    arguments: Floats
    factors: Floats
    branches: Indices


def held_totals(model: Model) -> list[Balance]:
    """The totals that no remainder pool keeps, so that they bind the states."""
    return [item for item in model.balances if item.total is not None and item.remainder is None]


class Field:
    """The compiled field of an autonomous model."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.size = len(model.states)
        equations = list(model.equations.values())
        shares = list(model.remainder_shares.values())
        excess = [
            model.in_states(
                sp.Add(*(w * sp.Symbol(n) for n, w in held.content.items())) - held.total
            )
            for held in held_totals(model)
        ]
        factors = [
            model.in_states(sp.S(factor)).xreplace({TIME: sp.S.Zero})
            for limit in model.limits
            for factor in limit.factors.values()
        ]
        nodes = (node for equation in equations for node in sp.postorder_traversal(equation))
        self.minima = list(dict.fromkeys(node for node in nodes if isinstance(node, Least)))
        counts = [len(minimum.args) for minimum in self.minima]
        self.owner = np.repeat(np.arange(len(counts)), counts)  # the minimum of each argument
        self.first = np.cumsum([0, *counts])[:-1]  # the first argument of each minimum
        arguments = [argument for minimum in self.minima for argument in minimum.args]
        groups = (equations, shares, excess, arguments, factors)
        self._ends = np.cumsum([len(group) for group in groups]).tolist()
        self._library = Library(self._record([item for group in groups for item in group]))

    def __call__(
        self,
        logs: Floats,
        parameters: Floats,
        branches: Indices | int = FREE,
        directions: Floats | float = 0.0,
    ) -> Sample:
        """Evaluate at rows of log states. The other arguments are broadcast over the rows."""
        count, known = len(logs), len(self.model.parameters)
        steer = self.size + known
        inputs = np.empty((count, steer + DIRECTIONS * known))
        inputs[:, : self.size] = np.exp(np.minimum(logs, 300.0))
        inputs[:, self.size : steer] = parameters
        inputs[:, steer:] = directions
        chosen = np.empty((count, len(self.minima)))
        chosen[:] = branches
        table = np.zeros((count, self._ends[-1], 1 + self.size + DIRECTIONS))
        self._library.call("field", np.array([float(count)]), inputs, chosen, table)
        a, b, c, d, _ = self._ends
        groups = table[:, :a], table[:, a:b], table[:, b:c], table[:, c:d], table[:, d:, 0]
        return Sample(*groups, chosen.astype(np.intp))

    def any_branches(self, count: int, random: np.random.Generator) -> Indices:
        """So many rows of branches, drawn at random."""
        choices = np.bincount(self.owner, minlength=len(self.minima))
        return random.integers(0, choices, (count, len(choices)))

    def limiting(self, factors: Floats) -> dict[str, str]:
        """The limiting factor of each population, from one row of ``Sample.factors``."""
        found, start = {}, 0
        for limit in self.model.limits:
            names = list(limit.factors)
            found[limit.pool] = names[int(np.argmin(factors[start : start + len(names)]))]
            start += len(names)
        return found

    def _record(self, outputs: list[sp.Expr]) -> Program:
        program, size, known = Program(), self.size, len(self.model.parameters)
        width = 1 + size + DIRECTIONS
        with (
            program.function("field", 4) as (count, inputs, chosen, table),
            program.repeat(count[0].to(INTEGER)) as row,
        ):
            start = row * (size + known * (1 + DIRECTIONS))
            states = [inputs[start + i] for i in range(size)]
            seeds = {
                sp.Symbol(name): (state, {i: state})
                for i, (name, state) in enumerate(zip(self.model.state_names, states, strict=True))
            }
            for i, parameter in enumerate(self.model.parameters):
                place = start + (size + i)
                derivatives = {size + k: inputs[place + known * (k + 1)] for k in range(DIRECTIONS)}
                seeds[sp.Symbol(parameter.name)] = (inputs[place], derivatives)
            places = {node: row * len(self.minima) + i for i, node in enumerate(self.minima)}
            dual = _Differentiator(
                program, seeds, {node: chosen[place] for node, place in places.items()}
            )
            for i, output in enumerate(outputs):
                value, derivatives = dual(output)
                for column, item in {-1: value, **derivatives}.items():
                    place = row * (len(outputs) * width) + (i * width + column + 1)
                    table[place] = item / states[i] if i < size else item
            for node, place in places.items():
                chosen[place] = dual.branches[node]
        return program


class _Differentiator:
    """Records values with their derivatives, by forward differentiation."""

    def __init__(
        self, program: Program, seeds: dict[sp.Basic, Dual], branches: dict[sp.Basic, Value]
    ) -> None:
        self.program, self.branches, self._known = program, branches, dict(seeds)

    def __call__(self, node: sp.Basic) -> Dual:
        if node not in self._known:
            self._known[node] = self._record(node)
        return self._known[node]

    def _record(self, node: sp.Basic) -> Dual:
        if not node.free_symbols and not node.has(Least):
            return Evaluator(self.program, {})(node), {}
        if isinstance(node, Least):
            return self._minimum(node)
        if isinstance(node, sp.Piecewise):
            result: Dual = self.program.constant(float("nan")), {}
            for value, condition in reversed(node.args):
                plain = {item: self(item)[0] for item in condition.free_symbols}
                result = _choose(Evaluator(self.program, plain)(condition), self(value), result)
            return result
        if node.is_Add or node.is_Mul:
            return reduce(_add if node.is_Add else _multiply, map(self, node.args))
        moving = {arg: sp.Dummy(real=True) for arg in node.args if not arg.is_Number}
        local = node.func(*(moving.get(arg, arg) for arg in node.args))
        evaluate = Evaluator(self.program, {dummy: self(arg)[0] for arg, dummy in moving.items()})
        result = evaluate(local), {}
        for arg, dummy in moving.items():
            partial = evaluate(_partial(local, dummy))
            # A steady argument adds nothing, even where the partial derivative is undefined.
            part = {k: where(s.equals(0.0), 0.0, s * partial) for k, s in self(arg)[1].items()}
            result = result[0], _merge(result[1], part)
        return result

    def _minimum(self, node: Least) -> Dual:
        parts = [self(arg) for arg in node.args]
        least, branch = parts[0][0], self.program.constant(0.0)
        for i, (value, _) in enumerate(parts[1:], 1):
            lower = value < least
            least, branch = where(lower, value, least), where(lower, float(i), branch)
        if node in self.branches:
            held = self.branches[node]
            branch = self.branches[node] = where(held < 0.0, branch, held)
        result = parts[0]
        for i, part in enumerate(parts[1:], 1):
            result = _choose(branch.equals(float(i)), part, result)
        return result


def _partial(local: sp.Expr, argument: sp.Dummy) -> sp.Expr:
    if isinstance(local, sp.floor | sp.ceiling):
        return sp.S.Zero
    if isinstance(local, sp.Abs):
        return sp.Piecewise((-1, argument < 0), (1, True))
    return local.diff(argument)


def _merge(first: Derivatives, second: Derivatives) -> Derivatives:
    return first | second | {k: first[k] + second[k] for k in first if k in second}


def _add(a: Dual, b: Dual) -> Dual:
    return a[0] + b[0], _merge(a[1], b[1])


def _multiply(a: Dual, b: Dual) -> Dual:
    left, right = {k: s * b[0] for k, s in a[1].items()}, {k: s * a[0] for k, s in b[1].items()}
    return a[0] * b[0], _merge(left, right)


def _choose(mask: Value, a: Dual, b: Dual) -> Dual:
    derivatives = {k: where(mask, a[1].get(k, 0.0), b[1].get(k, 0.0)) for k in a[1] | b[1]}
    return where(mask, a[0], b[0]), derivatives


@lru_cache(maxsize=64)
def field_of(model: Model) -> Field:
    """The field of a model, compiled once. A model that is forced or too large is refused."""
    if not model.autonomous:
        raise InputError(
            f"model: {model.id} has a rate that varies in time, so it has no equilibria. "
            "Hold the parameter constant, or ask for the attractor instead."
        )
    if len(model.states) > MOST_STATES:
        raise InputError(
            f"model: {model.id} has {len(model.states)} states; equilibria are sought for at "
            f"most {MOST_STATES}."
        )
    return Field(model)
