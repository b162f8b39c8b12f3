import copy
import pickle
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import stoichrisk as sr
from stoichrisk.errors import InputError
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.formats import define_model, load_model, parse_model
from stoichrisk.model.formats.formulas import parse_formula
from stoichrisk.model.transforms.forcing import Table, forced
from stoichrisk.model.transforms.options import linear_responses, respiring
from stoichrisk.model.values import value_of
from tests.deterministic.sampling import path

PAGE = (Path(__file__).parents[2] / "docs/own-models.md").read_text()
PARASITE = re.search(r'```toml\n(name = "parasite".*?)```', PAGE, re.DOTALL)[1]
NAMES = {name: sp.Symbol(name) for name in ("x", "lambda", "E")}


def test_the_example_of_the_manual(tmp_path):
    file = tmp_path / "parasite.TOML"
    file.write_bytes(PARASITE.replace("\n", "\r\n").encode("utf-16"))
    model = pickle.loads(pickle.dumps(load_model(file)))
    assert model.origin == (PARASITE, "toml")
    assert path(model, 2000)["y"][-1] == pytest.approx(0.25)
    healthy = path(respiring(model_without_infected(), 0.5), 60)
    np.testing.assert_allclose(healthy["y"], path(MODELS["lke"], 60, K=0.5, P=0.03)["y"], 1e-8)


def model_without_infected():
    return changed({"pools.i.role": "species", "pools.i.start": 0})


def changed(edits):
    definition = copy.deepcopy(tomllib.loads(PARASITE))
    for place, value in edits.items():
        *parents, last = (int(key) if key.isdigit() else key for key in place.split("."))
        table = definition
        for key in parents:
            table = table[key]
        if value is None:
            del table[last]
        else:
            table[last] = value
    return define_model(**definition)


def test_a_flow_between_living_pools_is_split_into_channels_that_conserve():
    model = define_model(
        "pond",
        parameters={"c": 0.8, "a": 0.25, "e": {"value": 0.1, "at_most": 1}, "P": 0.05}
        | {"q": 0.02, "theta": 0.03},
        constraints=["e * theta <= q"],
        pools={
            "x": {"role": "producer", "start": 0.5},
            "y": {"role": "grazer", "start": 0.25},
            "N": {"role": "nutrient"},
        },
        balances={
            "P": {"content": {"x": "q", "y": "theta", "N": 1}, "total": "P", "remainder": "N"}
        },
        flows=[{"rate": "c*x*y/(a + x)", "changes": {"x": -1, "y": "e", "N": "q - e*theta"}}],
        responses={"c": "a + x"},
    )
    x, y, c, a, e, q, theta = sp.symbols("x y c a e q theta")
    assert [(flow.rate, flow.changes) for flow in model.flows] == [
        (c * x * y / (a + x), {"x": -1, "N": q}),
        (e * c * x * y / (a + x), {"y": 1, "N": -theta}),
    ]
    assert linear_responses(model).equations == {"x": -c * x * y, "y": e * c * x * y}


def as_definition(model):
    """A catalogue model as a user would write it, with exchanges of nutrients reversible."""

    def text(value):
        return str(value).replace("Least", "min")

    pools = {pool.name: {"role": pool.role} for pool in model.pools}
    for pool in model.pools:
        pools[pool.name] |= {k: v for k in ("carrier", "release") if (v := getattr(pool, k))}
    for state in model.states:
        pools[state.quota or state.name] = pools.pop(state.quota or state.name) | {
            "start": text(state.start)
        }
        if state.quota:
            pools[state.quota]["quota"] = state.name
    return {
        "parameters": {
            p.name: {"value": p.default, "at_least": max(p.low, -9), "at_most": min(p.high, 1e9)}
            for p in model.parameters
        },
        "constraints": [f"{c.lesser} <= {c.greater}" for c in model.constraints],
        "pools": pools,
        "balances": {
            b.element: {"content": {name: text(share) for name, share in b.content.items()}}
            | ({"total": text(b.total), "remainder": b.remainder} if b.remainder else {})
            for b in model.balances
        },
        "flows": [
            {
                "name": flow.name,
                "rate": text(flow.rate),
                "changes": {name: text(change) for name, change in flow.changes.items()},
                "reversible": not any(model.pool(name).living for name in flow.changes),
            }
            for flow in model.ode_flows
        ],
    }


@pytest.mark.parametrize(
    "name", ["knife_edge_full", "p_loading", "co2_photorespiration", "zimmermann", "two_producers"]
)
def test_the_checks_accept_published_models(name):
    own, ours = define_model(name, **as_definition(MODELS[name])), MODELS[name]
    for state, values in path(own, 20).items():
        np.testing.assert_allclose(values, path(ours, 20)[state], rtol=1e-8, atol=1e-15)


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"flows.2.rate": "f * (yy + i)"}, r"flows\['grazing'\].rate.*'yy'. Did you mean 'y'"),
        ({"flows.4.changes": {"y": -1}}, "'grazer death' breaks the balance of phosphorus"),
        ({"flows.0.changes": {"x": "y"}}, "changes.x = 'y'"),
        ({"flows.0.changes": {"z": 1}}, "unknown name 'z'"),
        ({"flows.5.changes": {"y": -0.5}}, "whole numbers"),
        ({"flows.1.name": "grazing"}, "flow 3: the name 'grazing' is in use"),
        ({"pools.x.role": None}, "pools.x.role is missing"),
        ({"pools.x.start": -1}, "pools.x.start"),
        ({"pools.x.start": "d - b"}, "pools.x.start"),
        ({"pools.y.start": 5}, "the system has only P"),
        ({"pools.p.start": 1}, "remainder"),
        ({"pools.y.mas": 1}, "Did you mean 'mass'"),
        ({"parameters.t": 1}, "reserved"),
        ({"parameters.x": 1}, "'x' is in use"),
        ({"parameters.b": float("nan")}, "finite"),
        ({"parameters.b": "1"}, "parameters.b.value = '1' .* a number, written without quotes"),
        ({"pools.x.role": "alga"}, "pools.x.role: unknown name 'alga'.*producer"),
        ({"pools.x.start": None}, "pools.x.start is missing"),
        ({"pools.x.mass": -1}, "pools.x.mass = -1 is not allowed"),
        ({"pools.x.floor": 0}, "pools.x.floor does not apply"),
        ({"flows.2.rate": None}, r"flows\['grazing'\].rate is missing"),
        ({"flows.2.reaction": "yes"}, "must be true or false"),
        ({"flows.2": 3}, "flow 3 = 3 .* a table"),
        ({"flows": []}, "at least one flow"),
        ({"limits.x": {}}, "limits.x .* a formula for each factor"),
        ({"balances.phosphorus.total": None}, "balances.phosphorus.total is missing"),
        ({"titel": "a"}, "the model: unknown name 'titel'. Did you mean 'title'"),
        ({"parameters.b": {1}}, "text, numbers"),
        ({"terms.f": "c * x / (a + x) + Q"}, "terms.f.*'Q'"),
        ({"terms": {"a0": "x"} | {f"a{k + 1}": f"a{k}/(1 + a{k})" for k in range(40)}}, "20,000"),
        ({"constraints": ["b < d"]}, "b must be below d"),
        ({"responses": {"c": "K + x"}}, "no rate has the form"),
    ],
)
def test_a_fault_is_reported_with_its_place(edits, message):
    with pytest.raises(InputError, match=message):
        changed(edits)


@pytest.mark.parametrize(
    ("edits", "parameters", "message"),
    [
        (
            {"flows.0.rate": "(1 - v) * x"},
            {"v": 2},
            "'producer birth' has a negative rate at v = 2",
        ),
        ({"flows.0.rate": "x * sqrt(1 - x)"}, {}, "not a number"),
        ({"flows.2.rate": "c * y"}, {}, "'grazing' takes from x when that pool is empty"),
        ({"flows.3.rate": "e * f * y"}, {}, "'grazer birth' takes from p when"),
        ({"flows.0.changes": {"x": "b - d"}}, {"d": 2}, "change of x"),
    ],
)
def test_a_fault_of_the_jump_process_waits_for_a_run(edits, parameters, message):
    model = changed(edits)
    assert path(model, 0, **parameters)["x"] == [0.5]
    with pytest.raises(InputError, match=message) as refusal:
        sr.run(model, parameters=parameters)
    assert "max(" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("2^x^2 / 4", 128),
        ("lambda*E + 1e-1", 10.1),
        ("max(x, 1, 4) - abs(1 - x)", 2),
        ("floor(log10(2000*E)) + ceiling(ln(x))", 6),
        ("E*(x > 2) + (1 < x <= 2) + (x == 3) + (x != 3)", 6),
        ("piecewise(1, x < 2, 2, x < 4 and not E < 5, 3)", 2),
        ("ifelse(x > 4 | E > 4, 7, 8)", 7),
        ("(ifelse(x > 2, E, 0) > 4) * 2", 2),
        ("2\u00d7x\u00b2 \u2212 0.5*x\u00b2", 13.5),
    ],
)
def test_formulas_mean_what_they_say(text, value):
    assert value_of(parse_formula(text, NAMES, "rate"), {"x": 3, "lambda": 2, "E": 5}) == value


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getpid()",
        "x.real",
        "[x][0]",
        "x if x else 1",
        "2 x",
        "x = 2",
        "piecewise(x > 1, 2, 3)",
        "piecewise(2, x > 1)",
        "x and E",
        "0,5*x",
        "x(1 + x)",
        "9^9^9^9",
        "((2*x)^999)^999",
        "exp(exp(exp(9)))",
        "x/0",
        "log(-1)*x",
        "(-8)^0.5",
        "1e999",
        "1j",
        "min()",
        "(" * 500 + "x" + ")" * 500,
        "-" * 1500 + "x",
        "x+" * 2000 + "x",
    ],
    ids=lambda text: text[:20],
)
def test_anything_but_a_modest_formula_is_refused(text):
    with pytest.raises(InputError, match=r"^rate"):
        parse_formula(text, NAMES, "rate")


TOKENS = ["x", "E", "0", "2", "1e300", "0.5", "999", *"+-*/^(),", "min(", "max(", "log(", "sqrt("]
FORMULAS = st.recursive(
    st.sampled_from(TOKENS[:7]),
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds("{}({})".format, st.sampled_from(["exp", "log", "sqrt", "abs", "sin"]), inner)
    ),
)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(FORMULAS | st.lists(st.sampled_from(TOKENS)).map("".join) | st.text())
def test_any_rate_gives_a_model_or_an_input_error(text):
    pools = {"x": {"role": "species", "start": 1}}
    try:
        model = define_model(
            "m", parameters={"E": 2}, pools=pools, flows=[{"rate": text, "changes": {"x": 1}}]
        )
    except InputError as error:
        assert "flow" in str(error)
    else:
        assert model.flows[0].rate.free_symbols <= set(sp.symbols("x E t"))


def test_other_kinds_of_file_are_refused():
    with pytest.raises(InputError, match="must end in"):
        load_model("model.ode")
    with pytest.raises(InputError, match="Allowed: toml, sbml"):
        parse_model("", "cellml")


def stocked(change="1", start=0, death="d * y", **more):
    parameters = {"m": {"value": 0.2, "at_most": 0.9}, "d": 0.5, **more.pop("parameters", {})}
    flows = [{"rate": 1, "changes": {"y": change}}, {"rate": death, "changes": {"y": -1}}]
    pools = {"y": {"role": "grazer", "start": start}}
    return define_model("stocked", parameters=parameters, pools=pools, flows=flows, **more)


@pytest.mark.parametrize("change", ["1 - m", "m + 0.6", "-(m - 1)"])
def test_an_inflow_refills_a_pool_however_its_change_is_written(change):
    assert not stocked(change).absorbing
    assert path(stocked(change), 100)["y"][-1] == pytest.approx(1.6)


def test_an_inflow_written_per_head_refills_its_pool():
    model = define_model(
        "per_head",
        parameters={"m": 0.2},
        pools={"y": {"role": "grazer", "mass": 0.1, "start": 0.0}},
        flows=[
            {"name": "birth", "rate": "y * (0.1 + m / y)", "changes": {"y": 1}},
            {"name": "death", "rate": "0.6 * y", "changes": {"y": -1}},
        ],
    )
    assert not model.absorbing
    assert path(model, 100)["y"][-1] == pytest.approx(0.4)


def test_a_default_start_below_zero_is_not_taken_for_an_absent_population():
    with pytest.raises(InputError, match=r"initial.y: its default, d - 0.4, is -0.3"):
        path(stocked(start="d - 0.4"), 1, d=0.1)


def test_linear_responses_leave_other_uses_of_parameters_intact():
    fed = {"death": "d * y / (m + y)", "responses": {"d": "m + y"}}
    with pytest.raises(InputError, match="d_max"):
        linear_responses(stocked(parameters={"d_max": 5}, **fed))
    model = linear_responses(stocked(start="m", observables={"most": "d * y"}, **fed))
    assert path(model, 100)["y"][[0, -1]] == pytest.approx([0.2, 2])
    assert value_of(model.observables["most"], model.defaults | {"y": 2}) == 1


def test_a_period_that_varies_is_no_period():
    model = stocked(death="d * y * (1 + sin(2 * pi * t / m))", forcing_period="m")
    model = forced(model, "m", Table((0.0, 5.0), (0.2, 0.4)))
    assert model.forcing_period is None and path(model, 2)["y"][-1] > 0
