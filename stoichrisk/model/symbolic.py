"""The symbols and functions that rates are written with, beside SymPy's own."""

from collections.abc import Callable

import sympy as sp

from stoichrisk.compiler.lanes import Value, minimum, where
from stoichrisk.errors import InputError

TIME = sp.Symbol("t")
GIVE_STAGES = "For an approximation without the delay, give options.stages, such as 10."


class Least(sp.Function):
    """Liebig's minimum. Unlike SymPy's ``Min`` it keeps its arguments, in their order."""

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        if len(args) == 1 or all(arg.is_Number for arg in args):
            return min(args)
        return None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        derivatives = [arg.diff(symbol) for arg in self.args]
        return derivatives[0] if len(set(derivatives)) == 1 else Active(self, *derivatives)

    def _latex(self, printer: sp.printing.latex, exp: str | None = None) -> str:
        text = rf"\min\left({', '.join(map(printer._print, self.args))}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"

    @staticmethod
    def _imp_(*args: float) -> float:
        return min(args)

    def record(self, evaluate: Callable[[sp.Basic], Value]) -> Value:
        return minimum(*map(evaluate, self.args))


class Active(sp.Function):
    """``Active(Least(a, b), u, v)`` is ``u`` where ``a`` is the least and ``v`` where ``b`` is.

    Derivatives of a minimum take this form. At a tie the first argument counts.
    """

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        derivatives = [arg.diff(symbol) for arg in self.args[1:]]
        return derivatives[0] if len(set(derivatives)) == 1 else Active(self.args[0], *derivatives)

    def record(self, evaluate: Callable[[sp.Basic], Value]) -> Value:
        least, *choices = self.args
        result = evaluate(choices[-1])
        for argument, choice in reversed(list(zip(least.args, choices, strict=True))[:-1]):
            result = where(evaluate(argument).equals(evaluate(least)), evaluate(choice), result)
        return result


class Maturing(sp.Function):
    """The per-capita rate at which a pool's individuals leave it, if each does so when the integral
    of the argument since its birth reaches 1. It depends on the past, so it cannot be compiled."""

    def record(self, evaluate: Callable[[sp.Basic], Value]) -> Value:
        raise InputError(f"this is not allowed for a model that has a delay. {GIVE_STAGES}")


def greatest(*args: sp.Expr) -> sp.Expr:
    """The maximum, written as a minimum so that a model has one kind of switch."""
    return -Least(*(-sp.S(arg) for arg in args))
