from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import stoichrisk as sr
from stoichrisk.errors import InputError
from stoichrisk.model.breaks import breaks
from stoichrisk.model.formats import load_model, parse_model
from stoichrisk.model.values import value_of
from tests.deterministic.sampling import path

FILES = Path(__file__).parent / "files"
DSMTS = Path(__file__).parents[3] / "shared/dsmts"
CASES = sorted(DSMTS.glob("*/*-sbml-l3v1.xml"))
CSYMBOL = '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/{}">s</csymbol>'
FLAGS = 'hasOnlySubstanceUnits="false" constant="false" compartment="cell"'


def apply(operation, *parts):
    head = f"<{operation}/>" if operation.isalpha() else operation
    leaves = (
        f"<cn>{part}</cn>"
        if not isinstance(part, str)
        else f"<ci>{part}</ci>"
        if part.isalpha()
        else part
        for part in parts
    )
    return f"<apply>{head}{''.join(leaves)}</apply>"


def math(content):
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{content}</math>'


def network(law=apply("times", "k", "A"), more="", reversible="false"):  # noqa: B008
    """A + S -> 2 B in a compartment of size 2, where S is a boundary species."""
    return f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model id="m">
<listOfFunctionDefinitions><functionDefinition id="hill">{
        math(
            "<lambda><bvar><ci>u</ci></bvar>"
            + apply("divide", "u", apply("plus", 1, "u"))
            + "</lambda>"
        )
    }</functionDefinition></listOfFunctionDefinitions>
<listOfCompartments><compartment id="cell" size="2" constant="true"/></listOfCompartments>
<listOfSpecies>
<species id="A" initialConcentration="10" boundaryCondition="false" {FLAGS}/>
<species id="B" initialAmount="0" boundaryCondition="false" {FLAGS}/>
<species id="S" initialAmount="6" boundaryCondition="true" {FLAGS}/>
</listOfSpecies>
<listOfParameters><parameter id="k" value="99" constant="true"/>
<parameter id="t" value="3" constant="true"/><parameter id="w" value="1" constant="false"/>
</listOfParameters>{more}
<listOfReactions><reaction id="r" reversible="{reversible}">
<listOfReactants><speciesReference species="A" stoichiometry="1" constant="true"/>
<speciesReference species="S" stoichiometry="1" constant="true"/></listOfReactants>
<listOfProducts><speciesReference species="B" stoichiometry="2" constant="true"/></listOfProducts>
<kineticLaw>{math(law)}
<listOfLocalParameters><localParameter id="k" value="0.5"/></listOfLocalParameters></kineticLaw>
</reaction></listOfReactions></model></sbml>"""


def rule(kind, target, content):
    return f'<listOfRules><{kind} variable="{target}">{math(content)}</{kind}></listOfRules>'


def initially(target, content):
    inner = f'<initialAssignment symbol="{target}">{math(content)}</initialAssignment>'
    return f"<listOfInitialAssignments>{inner}</listOfInitialAssignments>"


def assert_as_roadrunner(text, model, days):
    runner = pytest.importorskip("roadrunner").RoadRunner(text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-13
    ours = path(model, days)
    for name, value in model.observables.items():
        states = (
            {state: ours[state][day] for state in model.state_names} for day in range(days + 1)
        )
        ours[name] = [value_of(value, model.defaults | state) for state in states]
    theirs = runner.simulate(0, days, days + 1, list(ours))
    np.testing.assert_allclose(np.array(list(ours.values())).T, theirs, rtol=1e-6, atol=1e-9)


PULSE = f"<piecewise><piece><ci>A</ci>{apply('lt', CSYMBOL.format('time'), 't')}</piece>"
PULSE += "<otherwise><cn>0</cn></otherwise></piecewise>"
BALANCE = apply("minus", apply("times", "k", "A"), apply("times", 0.1, apply("power", "B", 2)))
SUPPORTED = {
    "plain": network(),
    "function": network(apply("times", "S", "t", apply("<ci>hill</ci>", "A"))),
    "rule": network(
        apply("times", "w", "A"), rule("assignmentRule", "w", apply("exp", apply("minus", "B")))
    ),
    "ruled species": network(
        apply("times", "S", "A"), rule("assignmentRule", "S", apply("root", "A"))
    ),
    "rate rule": network(apply("times", "S", "A"), rule("rateRule", "S", apply("minus", "S"))),
    "initial species": network(more=initially("B", apply("plus", "A", "t"))),
    "initial parameter": network(apply("divide", "A", "w"), initially("w", apply("log", "A"))),
    "initial size": network(more=initially("cell", apply("plus", "t", 1))),
    "fraction": network().replace('stoichiometry="2"', 'stoichiometry="1.5"'),
    "turning law": network(apply("times", "A", apply("minus", 0.25, "B"))),
    "overdrawn": network(apply("times", "k", "S", "S")),
    "pulse": network(PULSE),
    "reversible": network(apply("times", "cell", BALANCE), reversible="true"),
}


@pytest.mark.parametrize("name", SUPPORTED)
def test_supported_features_mean_what_they_do_to_roadrunner(name):
    assert_as_roadrunner(SUPPORTED[name], parse_model(SUPPORTED[name], "sbml"), 6)


def test_reactions_local_parameters_breaks_and_directions():
    model = parse_model(network(), "sbml")
    (flow,) = model.flows
    A, cell, k = sp.symbols("A cell r_k")
    assert (flow.rate, flow.changes, flow.reaction) == (k * A / cell, {"A": -1, "B": 2}, True)
    assert model.defaults == {"r_k": 0.5, "cell": 2, "S": 6}
    pulse = parse_model(SUPPORTED["pulse"], "sbml")
    assert breaks(pulse, pulse.defaults, 0, 10, 0) == pytest.approx([3])
    directions = [flow.changes for flow in parse_model(SUPPORTED["reversible"], "sbml").flows]
    assert directions == [{"A": -1, "B": 2}, {"A": 1, "B": -2}]
    pairs = network(apply("times", "A", apply("minus", "A", 0.5)), reversible="true")
    assert len(parse_model(pairs, "sbml").flows) == 1


def test_level_2():
    text = network().replace("level3/version2/core", "level2/version4")
    text = text.replace("LocalParameter", "Parameter").replace("localParameter", "parameter")
    assert parse_model(text, "sbml").flows == parse_model(network(), "sbml").flows


PACKAGE = (
    'xmlns:c="http://www.sbml.org/sbml/level3/version1/comp/version1" c:required="true" level='
)
REFUSED = {
    "<event> 'cull' has no <trigger>": network(
        more='<listOfEvents><event id="cull"/></listOfEvents>'
    ),
    "<algebraicRule>": network(more=rule("algebraicRule", "w", "<cn>1</cn>")),
    "<constraint>": network(more="<listOfConstraints><constraint/></listOfConstraints>"),
    "<reaction> 'r': the MathML <delay>": network(apply(CSYMBOL.format("delay"), "A", 1)),
    "<rateOf>": network(apply(CSYMBOL.format("rateOf"), "A")),
    "<factorial>": network(apply("factorial", "A")),
    "fast reactions": network().replace('id="r"', 'id="r" fast="true"'),
    "conversionFactor": network().replace('id="m"', 'id="m" conversionFactor="k"'),
    "package 'comp'": network().replace("level=", PACKAGE),
    "varying size": network(more=rule("rateRule", "cell", "<cn>1</cn>")),
    "which a rule sets": network(more=rule("rateRule", "B", "<cn>1</cn>")),
    "in terms of itself": network("<ci>w</ci>", rule("assignmentRule", "w", "<ci>w</ci>")),
    "calls itself": SUPPORTED["function"].replace("<divide/><ci>u</ci>", "<ci>hill</ci>"),
    "unknown name 'Z'": network("<ci>Z</ci>"),
    "'cell' needs a finite number as its size": network().replace('size="2"', ""),
    "DOCTYPE": "<!DOCTYPE sbml []>" + network(),
    "not well-formed": network()[:-30],
    "not SBML": "<html/>",
    "nested": network("<apply><exp/>" * 5000 + "<ci>A</ci>" + "</apply>" * 5000),
}


@pytest.mark.parametrize("message", REFUSED)
def test_anything_else_is_refused_by_name(message):
    with pytest.raises(InputError, match=message):
        parse_model(REFUSED[message], "sbml")


@pytest.mark.skipif(not CASES, reason="the Discrete Stochastic Models Test Suite is absent")
@pytest.mark.parametrize("file", CASES, ids=lambda file: file.parent.name)
def test_the_discrete_stochastic_suite_imports(file):
    case = file.parent.name
    model = load_model(file)
    assert not (model.events_chosen or model.warnings), "its laws are propensities as they stand"
    header = (file.parent / f"{case}-results.csv").read_text().split()[0].split(",")
    reported = {name.removesuffix("-mean") for name in header if name.endswith("-mean")}
    assert reported <= {*model.state_names, *model.observables}
    assert_as_roadrunner(file.read_text(), model, 50)


@pytest.mark.parametrize("name", ["rate-rules", "efficiency", "logistic_at_K"])
def test_files_that_are_only_an_ode_as_they_stand(name):
    model = load_model(file := FILES / f"{name}.xml")
    assert model.events_chosen
    assert_as_roadrunner(file.read_text(), model, 30)


def test_no_replicate_fails_where_a_net_law_is_negative():
    quick = {"method": "exact", "replicates": 50, "seed": 1, "workers": 1, "days": 5}
    result = sr.run(FILES / "logistic_predator.xml", parameters={"K": 20.5}, **quick)
    assert result.points[0]["failed"] == 0


def test_an_irreversible_law_with_a_ceiling_stays_whole_and_says_so():
    text = (FILES / "net.xml").read_text().replace('reversible="true"', 'reversible="false"')
    whole, split = (parse_model(text.replace('"5"', K), "sbml") for K in ('"5"', '"5.5"'))
    rates = [[value_of(f.rate, m.defaults | {"N": 3}) for f in m.flows] for m in (whole, split)]
    assert rates == [pytest.approx([0.6, 0]), pytest.approx([1.5, 4.5 / 5.5])]
    assert "irreversible" in whole.warnings[0] and not split.warnings


def test_a_law_that_takes_from_an_empty_species_is_refused_by_a_run():
    with pytest.raises(InputError, match="takes from A when that pool is empty"):
        sr.run(parse_model(SUPPORTED["overdrawn"], "sbml"))


def test_initial_assignments_follow_the_start():
    found = sr.solve(FILES / "sir_total.xml", initial={"S": 90}, days=30)
    assert found.final["R"] == pytest.approx(88.9, abs=0.05)
