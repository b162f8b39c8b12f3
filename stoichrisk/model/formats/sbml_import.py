"""Imports an SBML reaction network. In volume 1, at mass 1, its pools are the SBML amounts."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element

import sympy as sp

from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.formats import algebra
from stoichrisk.model.formats.flow_checks import check_network
from stoichrisk.model.formats.mathml import Reader, Resolver
from stoichrisk.model.formats.sbml_document import is_set, label, model_element
from stoichrisk.model.model import Flow, Model, Parameter, Pool, State
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.values import initial_state, value_of

_RESERVED = (TIME.name, "volume")
_TIME_UNITS = ("second", "minute", "hour", "day", "year")
_DECLARATIONS = ("Compartments", "Species", "Parameters", "Reactions")


class _Placed(InputError):
    """An error that already names its place."""


def from_sbml(text: str) -> Model:
    try:
        model = _Network(model_element(text)).model()
    except RecursionError:
        raise InputError(
            "its mathematics is nested too deeply, or a function calls itself."
        ) from None
    start = initial_state(model, model.defaults)
    for state in model.states:
        if value_of(state.start, model.defaults) < 0:
            raise InputError(f"{state.name!r} starts below 0, but a pool cannot be negative.")
    check_network(model, start)
    return model


class _Network:
    def __init__(self, root: Element) -> None:
        self.root = root
        self.declared = _by(
            "id", [e for kind in _DECLARATIONS for e in root.iterfind(f"listOf{kind}/*")]
        )
        self.rules = _by("variable", root.findall("listOfRules/*"))
        self.initial = _by("symbol", root.findall("listOfInitialAssignments/*"))
        functions = _by("id", root.findall("listOfFunctionDefinitions/*"))
        self.reader = Reader({name: element[0] for name, element in functions.items()})
        self.parameters: dict[str, Parameter] = {}
        self.taken = {*self.declared, *_RESERVED}
        self.names = {
            name: self._fresh(name) if name in _RESERVED else name for name in self.declared
        }
        self._known: dict[tuple[str, bool], sp.Expr | None] = {}
        for name, rule in [*self.rules.items(), *self.initial.items()]:
            target = self.declared.get(name)
            if target is None or target.tag == "reaction":
                raise InputError(
                    f"{label(rule)} is not supported: it must set a species, a parameter or "
                    "a compartment."
                )
            if target.tag == "compartment" and rule.tag != "initialAssignment":
                raise InputError(f"{label(rule)}: a compartment of varying size is not supported.")
        self.pools = [name for name in self.declared if self._is_pool(name)]
        algebra.check_count("species", len(self.pools))
        algebra.check_count("reactions", len(root.findall("listOfReactions/*")))

    def _fresh(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _is_pool(self, name: str) -> bool:
        element = self.declared[name]
        if name in self.rules:
            return self.rules[name].tag == "rateRule"
        return element.tag == "species" and not _fixed(element)

    def model(self) -> Model:
        flows = [
            f for element in self.root.iterfind("listOfReactions/*") for f in self._flows(element)
        ]
        pools, states = [], []
        for name in self.pools:
            element, own = self.declared[name], self.names[name]
            pool = Pool(own, element.get("name") or name, "", "species", mass=1.0)
            if name in self.rules:
                rate = self._math(self.rules[name], self._now) * self._size(element)
                flows.append(Flow(f"rate rule of {own}", rate, {own: sp.S.One}))
                pool = replace(pool, role="nutrient", mass=0.0)
            pools.append(pool)
            states.append(State(own, self._amount(name, at_start=True)))
        if not any(flow.reaction for flow in flows):
            raise InputError("no reaction changes a species, so there is nothing to count.")
        observables = {
            self.names[name]: self._amount(name, at_start=False)
            for name, element in self.declared.items()
            if name not in self.pools and (element.tag == "species" or name in self.rules)
        }
        algebra.check_count("parameters", len(self.parameters))
        name, unit = (
            re.sub(r"\W", "_", self.root.get("id") or "sbml_model"),
            self.root.get("timeUnits"),
        )
        return Model(
            id=name[:80],
            title=self.root.get("name") or name,
            citation="imported from SBML",
            parameters=tuple(self.parameters.values()),
            pools=tuple(pools),
            flows=tuple(flows),
            states=tuple(states),
            time_unit=unit if unit in _TIME_UNITS else "time unit",
            observables=observables,
        )

    def _now(self, name: str) -> sp.Expr:
        """What a name means in mathematics: for most species, the concentration."""
        return self._amount(name, at_start=False) / self._size(self.declared[name])

    def _at_start(self, name: str) -> sp.Expr:
        return self._amount(name, at_start=True) / self._size(self.declared[name])

    def _compartment(self, species: Element) -> Element:
        found = self.declared.get(species.get("compartment", ""))
        if found is None or found.tag != "compartment":
            raise _Placed(f"{label(species)} is in no declared compartment.")
        return found

    def _size(self, element: Element) -> sp.Expr:
        """The amount that one unit of a name in mathematics stands for."""
        if element.tag != "species" or is_set(element, "hasOnlySubstanceUnits"):
            return sp.S.One
        compartment = self._compartment(element)
        if _attribute(compartment, "spatialDimensions", "3") == 0:
            return sp.S.One
        return self._now(compartment.attrib["id"])

    def _amount(self, name: str, *, at_start: bool) -> sp.Expr:
        if name not in self.declared:
            raise unknown_name("undefined", name, self.declared)
        if (name, at_start) not in self._known:
            self._known[name, at_start] = None
            self._known[name, at_start] = self._define(name, at_start)
        if (found := self._known[name, at_start]) is None:
            raise InputError(f"{name!r} is defined in terms of itself")
        return found

    def _define(self, name: str, at_start: bool) -> sp.Expr:
        element, rule = self.declared[name], self.rules.get(name)
        resolve = self._at_start if at_start else self._now
        if name in self.pools and not at_start:
            return sp.Symbol(self.names[name])
        if element.tag == "reaction":
            value = self._law(element, resolve)
        elif rule is not None and rule.tag == "assignmentRule":
            value = self._math(rule, resolve) * self._size(element)
        elif name in self.initial:
            value, at_start = (
                self._math(self.initial[name], self._at_start) * self._size(element),
                True,
            )
        else:
            value = self._stated(name)
        return value.xreplace({TIME: sp.S.Zero}) if at_start else value

    def _stated(self, name: str) -> sp.Expr:
        """A value given as an attribute. That of a constant becomes a parameter."""
        element, scale = self.declared[name], sp.S.One
        key = {"compartment": "size", "parameter": "value", "species": "initialAmount"}[element.tag]
        if "initialConcentration" in element.attrib:
            key, scale = "initialConcentration", self._now(self._compartment(element).attrib["id"])
        if name in self.pools:
            return scale * algebra.number(_attribute(element, key))
        return scale * self._parameter(self.names[name], element, key)

    def _parameter(self, name: str, element: Element, key: str) -> sp.Symbol:
        value = _attribute(element, key)
        low, meaning = 0.0 if value >= 0 else -math.inf, element.get("name") or name
        closed = element.tag != "compartment"
        self.parameters[name] = Parameter(
            name, value, element.get("units", ""), meaning, low, closed=closed
        )
        return sp.Symbol(name)

    def _math(self, holder: Element, resolve: Resolver, place: Element | None = None) -> sp.Expr:
        try:
            return self.reader(next(holder.iterfind("math")), resolve)
        except _Placed:
            raise
        except InputError as error:
            raise _Placed(
                f"{label(holder if place is None else place)}: {str(error).rstrip('.')}."
            ) from None

    def _law(self, reaction: Element, resolve: Resolver) -> sp.Expr:
        law = reaction.find("kineticLaw")
        if law is None:
            raise _Placed(f"{label(reaction)} has no <kineticLaw>.")
        local = {}
        for name, element in _by(
            "id", [e for e in law.iter() if e.tag.endswith("arameter")]
        ).items():
            key = f"{reaction.attrib['id']}.{name}"
            if key not in self.names:
                self.names[key] = self._fresh(key.replace(".", "_"))
            local[name] = self._parameter(self.names[key], element, "value")
        return self._math(
            law, lambda name: local[name] if name in local else resolve(name), reaction
        )

    def _flows(self, reaction: Element) -> Iterator[Flow]:
        name, net = reaction.attrib["id"], dict.fromkeys(self.pools, 0)
        for side, sign in (("listOfReactants", -1), ("listOfProducts", 1)):
            for reference in reaction.iterfind(f"{side}/*"):
                species = reference.get("species", "")
                if species not in self.declared or self.declared[species].tag != "species":
                    raise InputError(f"{label(reaction)}: {species!r:.60} is not a species.")
                if _fixed(self.declared[species]):
                    continue
                count = _attribute(reference, "stoichiometry", "1")
                if species in self.rules:
                    raise InputError(f"{label(reaction)} changes {species!r}, which a rule sets.")
                if count != int(count) or abs(count) > 1e9:
                    raise InputError(
                        f"{label(reaction)}: the stoichiometry {count:g} of {species!r} is not "
                        "supported: an event moves a whole number of individuals, up to 1e9."
                    )
                net[species] += sign * int(count)
        changes = {self.names[pool]: sp.Integer(count) for pool, count in net.items() if count}
        if changes:
            flow = Flow(name, self._now(name), changes, reaction=True)
            yield from _both_ways(flow) if is_set(reaction, "reversible", "true") else [flow]


def _by(key: str, elements: list[Element]) -> dict[str, Element]:
    found = {}
    for element in elements:
        name = element.get(key, "")
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]{0,199}", name):
            raise _Placed(f"{label(element)} has no valid {key}.")
        if name in found:
            raise _Placed(f"{label(element)}: the {key} is used twice.")
        found[name] = element
    return found


def _fixed(species: Element) -> bool:
    return is_set(species, "boundaryCondition") or is_set(species, "constant")


def _attribute(element: Element, key: str, default: str = "") -> float:
    try:
        value = float(element.get(key, default))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e300:
        raise _Placed(f"{label(element)} needs a finite number as its {key}.")
    return value


def _both_ways(flow: Flow) -> list[Flow]:
    """A reversible law as two reactions, if it is a difference whose parts need their reactants."""
    differences = [
        factor
        for factor in sp.Mul.make_args(flow.rate)
        if factor.is_Add and any(term.could_extract_minus_sign() for term in factor.args)
    ]
    if len(differences) != 1:
        return [flow]
    rest = flow.rate / differences[0]
    terms = [rest * term for term in differences[0].args]
    forward = sp.Add(*(term for term in terms if not term.could_extract_minus_sign()))
    backward = -sp.Add(*(term for term in terms if term.could_extract_minus_sign()))
    for name, change in flow.changes.items():
        taking, giving = (forward, backward) if change < 0 else (backward, forward)
        symbol = sp.Symbol(name)
        if taking.xreplace({symbol: sp.S.Zero}) != 0 or giving.xreplace({symbol: sp.S.Zero}) == 0:
            return [flow]
    reverse = {name: -change for name, change in flow.changes.items()}
    return [replace(flow, rate=forward), Flow(f"{flow.name}, reversed", backward, reverse, True)]
