"""Rates that depend on the temperature, by a Q10 or by the Arrhenius equation."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import sympy as sp

from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.model import Constraint, Model, Parameter
from stoichrisk.model.transforms.options import rewritten

BOLTZMANN = 8.617333262e-5  # eV/K
FREEZING = 273.15  # K

# The ranges are wide for living things, yet refuse kelvins for degC and kJ/mol for eV.
TEMPERATURE = Parameter("temperature", 20.0, "degC", "the temperature", -50.0, 100.0, closed=True)
COEFFICIENTS = {
    "q10": Parameter("q10", 2.0, "", "the factor for 10 degrees more", high=100.0, own=True),
    "arrhenius": Parameter(
        "activation_energy", 0.65, "eV", "the activation energy", -5.0, 5.0, closed=True, own=True
    ),
}

Law = Literal["q10", "arrhenius"]


@dataclass(frozen=True)
class ThermalResponse:
    """The ``rates`` have their given values at the ``reference`` temperature, in degC.

    They share one coefficient, but for those that are ``separate``.
    """

    rates: Sequence[str]
    law: Law = "q10"
    reference: float = TEMPERATURE.default
    separate: Collection[str] = ()

    def coefficient(self, rate: str) -> Parameter:
        shared = COEFFICIENTS[self.law]
        if rate not in self.separate:
            return shared
        return replace(shared, name=f"{shared.name}_{rate}", meaning=f"{shared.meaning}, of {rate}")

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Those that it adds to a model."""
        coefficients = dict.fromkeys(map(self.coefficient, self.rates))
        return (replace(TEMPERATURE, default=self.reference), *coefficients)

    def factor(self, rate: str) -> sp.Expr:
        """What multiplies a rate. It is exactly 1 at the reference."""
        celsius, coefficient = sp.Symbol(TEMPERATURE.name), sp.Symbol(self.coefficient(rate).name)
        warming = celsius - self.reference
        if self.law == "q10":
            return sp.exp(sp.log(coefficient) * sp.Mul(0.1, warming, evaluate=False))
        scale = BOLTZMANN * (self.reference + FREEZING)
        return sp.exp(coefficient * warming / (celsius + FREEZING) / scale)


def is_thermal(name: str) -> bool:
    """Whether it is the name of a parameter that a ``ThermalResponse`` may add."""
    stems = [f"{parameter.name}_" for parameter in COEFFICIENTS.values()]
    return name.lower() == TEMPERATURE.name or f"{name.lower()}_".startswith(tuple(stems))


def with_temperature(model: Model, response: ThermalResponse) -> Model:
    """The model in which each named rate is scaled wherever it stands, as in a default start.

    ``parameter_values`` then refuses a temperature that takes a rate out of its range.
    """
    _check_fit(model, response)
    scaled = {sp.Symbol(name): sp.Symbol(name) * response.factor(name) for name in response.rates}

    def warmed(formula: sp.Expr | float) -> sp.Expr:
        return sp.S(formula).xreplace(scaled)

    rules = [*model.constraints, *(r for n in response.rates for r in _range(model.parameter(n)))]
    return replace(
        rewritten(model, warmed),
        parameters=(*model.parameters, *response.parameters),
        states=tuple(replace(state, start=warmed(state.start)) for state in model.states),
        constraints=tuple(
            replace(rule, lesser=warmed(rule.lesser), greater=warmed(rule.greater))
            for rule in rules
        ),
        forcing_period=model.forcing_period and warmed(model.forcing_period),
        responses=(),
    )


def _range(parameter: Parameter) -> Iterator[Constraint]:
    """The bounds that a positive factor can take it across."""
    symbol = sp.Symbol(parameter.name)
    reason = f"{parameter.name} must stay in its range at this temperature"
    if parameter.low and math.isfinite(parameter.low):
        yield Constraint(sp.nsimplify(parameter.low), symbol, reason, parameter.closed)
    if parameter.high and math.isfinite(parameter.high):
        yield Constraint(symbol, sp.nsimplify(parameter.high), reason, closed=True)


def _check_fit(model: Model, response: ThermalResponse) -> None:
    taken = {*model.defaults, *model.state_names, *model.pools_from_states, *model.observables}
    for added in response.parameters:
        if added.name in taken:
            raise InputError(
                f"options.temperature does not fit {model.id}: it adds the parameter {added.name}, "
                "and the model uses that name already. Rename it there."
            )
    actions = [action for event in model.events for action in event.actions]
    scheduled = [time for event in model.events for time in event.at]
    scheduled += [part for action in actions for part in (action.size, *action.changes.values())]
    fixed = {
        "fixes how much of an element there is, or how much of one pool a unit of another holds or "
        "yields. Only a parameter that stands in a flow's rate can be scaled": model.bookkeeping,
        "sets the time or the size of an event": scheduled,
    }
    for name in response.rates:
        if name not in model.defaults:
            field = f"options.temperature.rates (parameters of {model.id})"
            raise unknown_name(field, name, model.defaults)
        for reason, formulas in fixed.items():
            if any(sp.S(formula).has(sp.Symbol(name)) for formula in formulas):
                raise InputError(f"options.temperature.rates: {name} is not allowed: it {reason}.")
