"""Exports a model's ODE as SBML level 3 version 2."""

import re
from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import sympy as sp

from stoichrisk.errors import InputError
from stoichrisk.model.channels import split_flow
from stoichrisk.model.formats.lowering import SOFT_ARGUMENTS, SOFT_BODY, Tree, lower
from stoichrisk.model.formats.sbml_events import as_triggered
from stoichrisk.model.lookup import Lookup
from stoichrisk.model.model import Flow, Model
from stoichrisk.model.schedule import TriggeredEvent
from stoichrisk.model.smooth import Soft
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.values import initial_state, parameter_values, value_of

_SBML = "http://www.sbml.org/sbml/level3/version2/core"
_MATHML = "http://www.w3.org/1998/Math/MathML"
_TIME = "http://www.sbml.org/sbml/symbols/time"
_SECONDS = {"minute": 60, "hour": 3600, "day": 86400, "year": 31557600}
_ORDER = (
    "FunctionDefinitions",
    "UnitDefinitions",
    "Compartments",
    "Species",
    "Parameters",
    "InitialAssignments",
    "Rules",
    "Reactions",
    "Events",
)


def to_sbml(
    model: Model,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
) -> str:
    """Each state is a species of the same name in one litre, so amounts are densities.

    Reactions change the living pools, and rate rules the nutrients and quotas.
    """
    if model.discrete:
        raise InputError(f"{model.id} is a map, which SBML cannot express. Export it to xpp.")
    values = parameter_values(model, parameters)
    document = _Document(model, values)
    document.add_states(initial_state(model, values, initial))
    for flow in model.flows:
        sizes = {flow.changes[pool.name] for pool in model.living if pool.name in flow.changes}
        for part in [flow] if sizes == {-1, 1} else split_flow(model, flow):
            document.add_reaction(part)
    for event, counters in as_triggered(model):
        document.add_event(event, counters)
    return document.text()


def _flag(value: bool) -> str:
    return "true" if value else "false"


def _words(text: str, unit: str = "") -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return f"{printable} ({_words(unit)})" if unit else printable


class _Document:
    def __init__(self, model: Model, values: Mapping[str, float]) -> None:
        self.model, self.values = model, values
        self.taken = {*values, *model.state_names, *model.observables}
        self.lists = {name: Element(f"listOf{name}") for name in _ORDER}
        self.habitat, self.soft = self._fresh("habitat"), self._fresh("smooth_minimum")
        self._add(
            "Compartments",
            "compartment",
            id=self.habitat,
            spatialDimensions="3",
            size="1",
            units="litre",
            constant="true",
        )
        for p in model.parameters:
            name = _words(p.meaning, p.unit)
            self._add(
                "Parameters",
                "parameter",
                id=p.name,
                name=name,
                value=repr(values[p.name]),
                constant="true",
            )
        everything = sp.Tuple(
            *(flow.rate for flow in model.flows),
            *model.remainders.values(),
            *model.observables.values(),
        )
        if everything.has(Soft):
            math = SubElement(
                self._add("FunctionDefinitions", "functionDefinition", id=self.soft),
                "math",
                xmlns=_MATHML,
            )
            function = SubElement(math, "lambda")
            for argument in SOFT_ARGUMENTS:
                self._write(SubElement(function, "bvar"), argument)
            self._write(function, lower(SOFT_BODY))
        self.tables: dict[sp.Expr, sp.Symbol] = {}
        for table in sorted(everything.atoms(Lookup), key=str):
            name = self._fresh("forcing")
            self._assign(name, table)
            self.tables[table] = sp.Symbol(name)
        for name, value in model.observables.items():
            if value != sp.Symbol(name):
                self._assign(self._fresh(name) if name in values else name, value)

    def _fresh(self, text: str) -> str:
        name = re.sub(r"^(?=\d|$)|[^A-Za-z0-9_]+", "_", text)
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _add(self, group: str, tag: str, /, **attributes: str) -> Element:
        return SubElement(self.lists[group], tag, attributes)

    def _assign(self, name: str, value: sp.Expr) -> None:
        self._add("Parameters", "parameter", id=name, constant="false")
        self._math(self._add("Rules", "assignmentRule", variable=name), self.model.in_states(value))

    def _math(self, parent: Element, expression: sp.Expr) -> None:
        tree = lower(expression.xreplace(self.tables))
        self._write(SubElement(parent, "math", xmlns=_MATHML), tree)

    def _write(self, parent: Element, tree: Tree) -> None:
        if tree == TIME.name:
            SubElement(parent, "csymbol", encoding="text", definitionURL=_TIME).text = "time"
        elif isinstance(tree, str):
            SubElement(parent, "ci").text = tree
        elif not isinstance(tree, tuple):
            mantissa, _, exponent = repr(float(tree)).partition("e")
            number = SubElement(parent, "cn", {"type": "e-notation"} if exponent else {})
            number.text = mantissa
            if exponent:
                SubElement(number, "sep").tail = str(int(exponent))
        elif tree[0] == "if":
            choice = SubElement(parent, "piecewise")
            piece = SubElement(choice, "piece")
            self._write(piece, tree[2])
            self._write(piece, tree[1])
            self._write(SubElement(choice, "otherwise"), tree[3])
        else:
            call = SubElement(parent, "apply")
            if tree[0] == "soft":
                self._write(call, self.soft)
            else:
                SubElement(call, str(tree[0]))
            for argument in tree[1:]:
                self._write(call, argument)

    def add_states(self, start: Mapping[str, float]) -> None:
        living = {pool.name for pool in self.model.living}
        for name, value in start.items():
            self._add(
                "Species",
                "species",
                id=name,
                name=_words(*self.model.describe(name)),
                compartment=self.habitat,
                initialAmount=repr(value),
                hasOnlySubstanceUnits="true",
                boundaryCondition="false",
                constant="false",
            )
            if name not in living:
                self._math(
                    self._add("Rules", "rateRule", variable=name), self.model.equations[name]
                )

    def add_reaction(self, flow: Flow) -> None:
        changes = {
            n: sp.S(change) for n, change in flow.changes.items() if self.model.pool(n).living
        }
        if not changes:
            return
        rate = self.model.in_states(flow.rate)
        if (
            len(changes) == 1 and not flow.reaction
        ):  # whatever the size of the one change, it goes into the rate
            ((name, change),) = changes.items()
            sign = sp.S.One if value_of(change, self.values) >= 0 else -sp.S.One
            changes, rate = {name: sign}, sign * change * rate
        reaction = self._add(
            "Reactions",
            "reaction",
            id=self._fresh(flow.name),
            name=_words(flow.name),
            reversible="false",
        )
        for side, direction in (("Reactants", -1), ("Products", 1)):
            if members := {name: abs(n) for name, n in changes.items() if n * direction > 0}:
                group = SubElement(reaction, f"listOf{side}")
                for name, count in members.items():
                    SubElement(
                        group,
                        "speciesReference",
                        species=name,
                        stoichiometry=str(count),
                        constant="true",
                    )
        if modifiers := [
            n for n in self.model.state_names if n not in changes and rate.has(sp.Symbol(n))
        ]:
            group = SubElement(reaction, "listOfModifiers")
            for name in modifiers:
                SubElement(group, "modifierSpeciesReference", species=name)
        self._math(SubElement(reaction, "kineticLaw"), rate)

    def add_event(self, event: TriggeredEvent, counters: Mapping[str, sp.Expr]) -> None:
        """``counters`` are further variables that it needs, with their starts."""
        names = {name: self._fresh(name) for name in counters}
        for name, start in counters.items():
            self._add("Parameters", "parameter", id=names[name], constant="false")
            self._math(
                self._add("InitialAssignments", "initialAssignment", symbol=names[name]), start
            )
        symbols = {sp.Symbol(old): sp.Symbol(new) for old, new in names.items()}
        early = _flag(event.values_when_triggered)
        element = self._add(
            "Events", "event", useValuesFromTriggerTime=early, name=_words(event.name)
        )
        flags = {"initialValue": _flag(event.initially), "persistent": _flag(event.persistent)}
        self._math(SubElement(element, "trigger", flags), event.trigger.xreplace(symbols))
        if event.delay != 0:
            self._math(SubElement(element, "delay"), event.delay)
        self._math(SubElement(element, "priority"), event.priority)
        settings = SubElement(element, "listOfEventAssignments")
        for name, value in event.values.items():
            setting = SubElement(settings, "eventAssignment", variable=names.get(name, name))
            self._math(setting, value.xreplace(symbols))

    def text(self) -> str:
        root = Element("sbml", xmlns=_SBML, level="3", version="2")
        model = SubElement(
            root,
            "model",
            id=self._fresh(self.model.id),
            name=_words(self.model.title, self.model.citation),
        )
        unit = self.model.time_unit
        if unit in _SECONDS:
            units = SubElement(
                self._add("UnitDefinitions", "unitDefinition", id=unit), "listOfUnits"
            )
            SubElement(
                units,
                "unit",
                kind="second",
                exponent="1",
                scale="0",
                multiplier=str(_SECONDS[unit]),
            )
        if unit in (*_SECONDS, "second"):
            model.set("timeUnits", unit)
        model.extend(group for group in self.lists.values() if len(group))
        indent(root)
        body = tostring(root, encoding="us-ascii").decode()
        return f'<?xml version="1.0" encoding="UTF-8"?>\n{body}\n'
