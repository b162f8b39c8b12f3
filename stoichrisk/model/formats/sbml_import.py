"""Imports an SBML reaction network. In volume 1, at mass 1, its pools are the SBML amounts."""

import math
import re
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import replace
from xml.etree.ElementTree import Element

import sympy as sp

from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.channels import split_flow
from stoichrisk.model.formats import algebra
from stoichrisk.model.formats.equations import flows_of
from stoichrisk.model.formats.flow_checks import check_network, fault
from stoichrisk.model.formats.mathml import Reader, Resolver
from stoichrisk.model.formats.net_rates import Expander
from stoichrisk.model.formats.sbml_document import is_set, label, model_element
from stoichrisk.model.formats.sbml_events import at_set_times
from stoichrisk.model.model import Flow, Model, Parameter, Pool, State
from stoichrisk.model.schedule import TriggeredEvent
from stoichrisk.model.signs import signed_states
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.values import initial_state, value_of

_RESERVED = (TIME.name, "volume")
_TIME_UNITS = ("second", "minute", "hour", "day", "year")
_MOST_EVENTS = 10**9  # beyond so many, rounding hides whether a law reaches 0 exactly
_DECLARATIONS = ("Compartments", "Species", "Parameters", "Reactions")


class _Placed(InputError):
    """An error that already names its place."""


def from_sbml(text: str, starts: Mapping[str, float] | None = None) -> Model:
    """The model, whose initial assignments take ``starts`` in place of those of the file."""
    try:
        model = _Network(model_element(text), starts or {}).model()
    except RecursionError:
        raise InputError(
            "its mathematics is nested too deeply, or a function calls itself."
        ) from None
    start = initial_state(model, model.defaults)
    return replace(
        model,
        signed=signed_states(model, model.defaults, start, varied=True),
        needs_check=bool(fault(check_network, model, model.defaults, start)),
    )


class _Network:
    def __init__(self, root: Element, starts: Mapping[str, float]) -> None:
        self.root, self.starts = root, starts
        self.followed: set[str] = set()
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
        self.assigned = self._assigned()
        self.pools = [name for name in self.declared if self._is_pool(name)]
        algebra.check_count("species", len(self.pools))
        algebra.check_count("reactions", len(root.findall("listOfReactions/*")))

    def _assigned(self) -> set[str]:
        """What events set."""
        names = set()
        for setting in self.root.iterfind("listOfEvents/*/listOfEventAssignments/*"):
            names.add(name := setting.get("variable", ""))
            target, rule = self.declared.get(name), self.rules.get(name)
            if target is None or target.tag not in ("species", "parameter"):
                raise InputError(
                    f"{label(setting)} is not supported: it must set a species or a parameter."
                )
            if rule is not None and rule.tag == "assignmentRule":
                raise InputError(f"{label(setting)} sets what a rule sets too.")
        return names

    def _fresh(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _is_pool(self, name: str) -> bool:
        element = self.declared[name]
        if name in self.rules:
            return self.rules[name].tag == "rateRule"
        return name in self.assigned or _reacts(element)

    def model(self) -> Model:
        reactions = [(e, self._flow(e)) for e in self.root.iterfind("listOfReactions/*")]
        reactions = [(element, flow) for element, flow in reactions if flow.changes]
        rates, states = {}, []
        for name in self.pools:
            if name in self.rules:
                rate = self._math(self.rules[name], self._now) * self._size(self.declared[name])
                rates[self.names[name]] = rate
            states.append(State(self.names[name], algebra.plain(self._amount(name, at_start=True))))
        if not (reactions or rates):
            raise InputError("no reaction or rate rule changes anything.")
        events = [self._event(*item) for item in enumerate(self.root.iterfind("listOfEvents/*"), 1)]
        events = [event for event in events if event.values]
        algebra.check_count("events", len(events))
        observables = {
            self.names[name]: algebra.plain(self._amount(name, at_start=False))
            for name, element in self.declared.items()
            if name not in self.pools and (element.tag == "species" or name in self.rules)
        }
        algebra.check_count("parameters", len(self.parameters))
        name, unit = (
            re.sub(r"\W", "_", self.root.get("id") or "sbml_model"),
            self.root.get("timeUnits"),
        )
        pools = tuple(self._pools(states, rates, reacting=bool(reactions)))
        reacting = [
            pool.name for pool in pools if reactions and pool.living and pool.name not in rates
        ]
        model = Model(
            id=name[:80],
            title=self.root.get("name") or name,
            citation="imported from SBML",
            parameters=tuple(self.parameters.values()),
            pools=pools,
            flows=(),
            states=tuple(states),
            time_unit=unit if unit in _TIME_UNITS else "time unit",
            observables=observables,
            triggered=tuple(events),
            signed=frozenset(state.name for state in states),
            followed=frozenset(self.followed),
            default_pool=reacting[-1] if reacting else None,
        )
        return at_set_times(_with_flows(model, reactions, rates), self.starts)

    def _event(self, number: int, element: Element) -> TriggeredEvent:
        def formula(holder: Element | None) -> sp.Expr:
            return (
                sp.S.Zero
                if holder is None
                else algebra.plain(self._math(holder, self._now, element))
            )

        if (trigger := element.find("trigger")) is None:
            raise InputError(f"{label(element)} has no <trigger>.")
        settings = _by("variable", element.findall("listOfEventAssignments/*"))
        return TriggeredEvent(
            element.get("id") or f"event {number}",
            algebra.as_condition(formula(trigger)),
            {self.names[n]: formula(x) * self._size(self.declared[n]) for n, x in settings.items()},
            formula(element.find("delay")),
            formula(element.find("priority")),
            initially=is_set(trigger, "initialValue", "true"),
            persistent=is_set(trigger, "persistent", "true"),
            values_when_triggered=is_set(element, "useValuesFromTriggerTime", "true"),
        )

    def _pools(
        self, states: list[State], rates: Mapping[str, sp.Expr], *, reacting: bool
    ) -> Iterator[Pool]:
        """A species is counted, and so is any variable if there are none.

        Beside reactions, a species with a rate rule may be a nutrient or a quota. It is counted
        only if it starts as a whole number above 0.
        """
        defaults = {name: parameter.default for name, parameter in self.parameters.items()}
        steady = {n for n in self.assigned if n not in self.rules and not _reacts(self.declared[n])}
        species = any(self.declared[n].tag == "species" for n in self.pools if n not in steady)
        for name, state in zip(self.pools, states, strict=True):
            element, start = self.declared[name], value_of(state.start, defaults)
            counted = name not in steady and (element.tag == "species" or not species)
            if reacting and name in self.rules:
                counted &= start >= 1 and start % 1 == 0 and rates[state.name] != 0
            pool = Pool(state.name, element.get("name") or name, "")
            yield replace(pool, role="species", mass=1.0) if counted else pool

    def _now(self, name: str) -> sp.Expr:
        """What a name means in mathematics: for most species, the concentration."""
        return self._amount(name, at_start=False) / self._size(self.declared[name])

    def _at_start(self, name: str) -> sp.Expr:
        amount = self._amount(name, at_start=True)
        if name in self.pools:
            self.followed.add(own := self.names[name])
            amount = algebra.number(self.starts[own]) if own in self.starts else amount
        return amount / self._size(self.declared[name])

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

    def _flow(self, reaction: Element) -> Flow:
        """One event moves whole individuals. Otherwise each species has events of its own."""
        name, net = reaction.attrib["id"], dict.fromkeys(self.pools, 0.0)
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
                if abs(count) > 1e9:
                    raise InputError(
                        f"{label(reaction)}: the stoichiometry {count:g} of {species!r} is not "
                        "supported: it may be up to 1e9."
                    )
                net[species] += sign * count
        changes = {self.names[n]: algebra.number(float(f"{x:.15g}")) for n, x in net.items() if x}
        whole = all(change.is_Integer for change in changes.values())
        return Flow(name, self._now(name) if changes else sp.S.Zero, changes, reaction=whole)


def _with_flows(
    model: Model, reactions: list[tuple[Element, Flow]], rates: Mapping[str, sp.Expr]
) -> Model:
    """The model with its net kinetic laws and its rate rules expanded into gains and losses."""
    start = initial_state(model, model.defaults)
    ruled = tuple(Flow(name, rate, {name: 1}) for name, rate in rates.items() if rate != 0)
    expander, flows, warnings = Expander(replace(model, flows=ruled), start), [], []
    chosen = any(pool.name in rates for pool in model.living)
    for element, flow in reactions:
        others = [other for _, other in reactions if other is not flow]
        whole = not is_set(element, "reversible", "true")
        whole = whole and _has_ceiling(model, flow, others, start)
        if whole and expander.is_net(flow):
            warnings.append(
                f"The law of {flow.name!r} is a difference. As the reaction is irreversible, that "
                "is taken for the rate of one kind of event. If it is births less deaths, the risk "
                'is too low: set reversible="true", and they are told apart.'
            )
        parts = [
            p for way in expander.split(flow, expand=not whole) for p in split_flow(model, way)
        ]
        chosen |= [part.changes for part in parts] != [flow.changes]
        flows += parts
    flows += flows_of(rates, expander)
    algebra.check_count("flows", len(flows))
    return replace(model, flows=tuple(flows), events_chosen=chosen, warnings=tuple(warnings))


def _has_ceiling(model: Model, flow: Flow, others: list[Flow], start: Mapping[str, float]) -> bool:
    """Whether a reaction stops just where its law is 0, as k (N - I) I does, and no other goes on.

    Its law is then never negative, and the file is a complete jump process as it stands.
    """
    if not (flow.reaction and flow.rate.atoms(sp.Add)):
        return False
    rate = algebra.plain(flow.rate)

    def after(events: int, first: Flow, state: Mapping[str, float]) -> dict[str, float]:
        return {name: x + events * float(first.changes.get(name, 0)) for name, x in state.items()}

    def law(state: dict[str, float]) -> float:
        return value_of(rate, model.defaults | state)

    last = bisect_left(range(_MOST_EVENTS), True, key=lambda n: not law(after(n, flow, start)) > 0)
    top = after(last, flow, start)
    rounding = -1e-6 * law(after(1, flow, top))
    return (
        all(top[name] > 0 for name, change in flow.changes.items() if change < 0)
        and abs(law(top)) < rounding
        and all(law(after(1, other, top)) > -rounding for other in others)
    )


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


def _reacts(element: Element) -> bool:
    return element.tag == "species" and not _fixed(element)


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
