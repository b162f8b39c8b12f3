"""Solutions that slide along a threshold, as under a harvest that stops below a set size.

The rates on both sides lead back to the threshold, so no step can cross it. With a narrow ramp in
place of the jump the ODE is merely stiff, and its solution is Filippov's to within that width.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import sympy as sp

from stoichrisk.compiler.expressions import compared_with_zero
from stoichrisk.compiler.lanes import Value, where
from stoichrisk.model.model import Model
from stoichrisk.model.symbolic import Least, greatest
from stoichrisk.model.values import initial_state, pool_values

_WIDTH = 1e-6  # relative; well above the step by which LSODA takes its derivatives


class _Weighted(sp.Function):
    """A weight times a value, which need not be defined where the weight is 0."""

    @classmethod
    def eval(cls, weight: sp.Expr, value: sp.Expr) -> sp.Expr | None:
        return sp.S.Zero if weight.is_zero or value.is_zero else None

    @staticmethod
    def _imp_(weight: float, value: float) -> float:
        return weight * value

    def record(self, evaluate: Callable[[sp.Basic], Value]) -> Value:
        weight, value = map(evaluate, self.args)
        return where(weight.equals(0.0), 0.0, weight * value)


@lru_cache(maxsize=64)
def has_thresholds(model: Model) -> bool:
    """Whether a rate jumps at some value of the pools."""
    pools = [sp.Symbol(pool.name) for pool in model.pools]
    tests = (test for flow in model.flows for test in flow.rate.atoms(sp.Lt, sp.Le, sp.Gt, sp.Ge))
    return not model.discrete and any(test.has(*pools) for test in tests)


@lru_cache(maxsize=16)
def with_ramps(model: Model) -> Model:
    start = pool_values(model, model.defaults, initial_state(model, model.defaults))
    sizes = {sp.Symbol(name): abs(value) or 1.0 for name, value in start.items()}

    def weight(test: sp.Basic) -> sp.Expr:
        """1 where the test holds, and 0 where it does not."""
        if not test.has(*sizes) or isinstance(test, sp.Eq | sp.Ne):
            return sp.Piecewise((1, test), (0, True))
        if isinstance(test, sp.And):
            return sp.Mul(*map(weight, test.args))
        if isinstance(test, sp.Or):
            return 1 - sp.Mul(*(1 - weight(part) for part in test.args))
        if not test.is_Relational:
            return weight(test.to_nnf(simplify=False))
        if isinstance(test, sp.Le | sp.Ge):
            return 1 - weight(test.negated)
        size = abs(test.lhs) + abs(test.rhs)
        size += max(sizes.get(s, 0) for s in test.free_symbols) * (1 if 0 in test.args else _WIDTH)
        share = Least(greatest((test.gts - test.lts) / (_WIDTH * size), 0), 1)
        # Under a root a pool runs out in finite time, as it does under the jump.
        return sp.sqrt(share) if compared_with_zero(test) else share**2 * (3 - 2 * share)

    def blended(*pieces: sp.Tuple) -> sp.Expr:
        result = pieces[-1][0]
        for value, test in pieces[-2::-1]:
            if test.has(*sizes):
                result = _Weighted(weight(test), value) + _Weighted(1 - weight(test), result)
            else:
                result = sp.Piecewise((value, test), (result, True))
        return result

    flows = [replace(flow, rate=flow.rate.replace(sp.Piecewise, blended)) for flow in model.flows]
    return replace(model, flows=tuple(flows))
