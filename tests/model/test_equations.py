"""Models typed as they are printed: the events that are chosen, and the risks that follow."""

import math
import warnings
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import stoichrisk as sr
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.description import chosen_events, formula_text
from stoichrisk.model.formats.formulas import parse_formula
from stoichrisk.model.values import value_of
from tests.deterministic.sampling import path

FILES = Path(__file__).parent / "files"
QUICK = {"seed": 1, "workers": 1, "analysis": {"troughs": False, "attractors": False}}
PARAMETERS = {"r": 0.5, "K": 5, "d": 0.2, "m": 0.25, "a": 2}


def typed(starts=None, parameters=PARAMETERS, **equations):
    pools = dict.fromkeys(equations, 3) | (starts or {})
    return sr.define_model("typed", parameters=parameters, pools=pools, equations=equations)


def point_of(source, method, **options):
    with warnings.catch_warnings(action="ignore", category=sr.StoichriskWarning):
        return sr.run(source, method=method, **QUICK, **options).points[0]


def assert_near(point, truth):
    assert point["failed"] == 0
    assert abs(point["risk"] - truth) < 4 * math.sqrt(truth * (1 - truth) / point["replicates"])


@pytest.mark.parametrize(
    ("equation", "gains", "losses"),
    [
        ("r*N*(1 - N/K)", "r*N", "r*N^2/K"),
        ("r*N*(K - N)/K - d*N", "r*N", "r*N^2/K + d*N"),
        ("r*N*(1 - N/1e9)", "r*N", "r*N^2/1e9"),
        ("(r - d)*N", "r*N", "d*N"),
        ("0.5*N - 0.3*N", "0.5*N", "0.3*N"),
        ("N*(1 - N/K - 0.3)", "N", "N^2/K + 0.3*N"),
        ("r*N*(N/a - 1)*(1 - N/K)", "r*N^2/a + r*N^2/K", "r*N + r*N^3/(a*K)"),
        ("r*N*min(1 - N/K, 1 - N/a)", "r*N", "r*N^2/a"),
        ("r*N - (1 - m)*d*N", "r*N", "0.75*d*N"),
        ("r*N - 2*(1 - exp(-a*N))*d", "r*N", "2*d*(1 - exp(-a*N))"),
        ("r*N*(1 + tanh(N - K))/2 - d*N", "r*N*(1 + tanh(N - K))/2", "d*N"),
        ("N*(r*(1 + m*sin(t)) - d)", "N*r*(1 + m*sin(t))", "d*N"),
        ("r*mod(t, 2)*N - d*N", "r*N", "d*N"),
        ("piecewise(r*N*(1 - N/K), t < 9, -d*N)", "r*N", "r*N^2/K"),
        ("r*N*log(a/N) - d*N", "0", "d*N - r*N*log(a/N)"),
        ("d*(K - N)", "d*K", "d*N"),
    ],
)
def test_gains_and_losses(equation, gains, losses):
    model, at = typed(N=equation), PARAMETERS | {"N": 4, "t": 5}
    names = {name: sp.Symbol(name) for name in at}
    for sign, expected in ((1, gains), (-1, losses)):
        rates = [value_of(f.rate, at) for f in model.flows if f.changes == {"N": sign}]
        assert sum(rates) == pytest.approx(value_of(parse_formula(expected, names, ""), at))


FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "r", "m", "1", "0.5", "sin(t)", "(x > 2)", "log(y)", "x/(K + x)"]),
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("+--**"), inner)
        | st.builds("min({}, {})".format, inner, inner)
    ),
    max_leaves=7,
)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(FORMULAS, FORMULAS)
def test_events_have_the_typed_equations_as_their_mean_and_no_negative_rate(first, shared):
    equations = {"x": f"{first} - {shared}", "y": f"{shared} - d*y"}
    model, rng = typed(**equations), np.random.default_rng(0)
    for x, y, t in 10 ** rng.uniform(-1, 1, (5, 3)):
        at = PARAMETERS | {"x": x, "y": y, "t": t}
        assert min(value_of(flow.rate, at) for flow in model.flows) > -1e-12
        for name, text in equations.items():
            expected = value_of(parse_formula(text, {n: sp.Symbol(n) for n in at}, ""), at)
            mean = sum(f.changes.get(name, 0) * value_of(f.rate, at) for f in model.flows)
            found = [float(mean), value_of(model.equations[name], at)]
            assert found == pytest.approx([expected] * 2, abs=1e-9)


def test_a_rate_of_either_sign_leaves_no_kink_in_the_ode():
    assert formula_text(typed(N="r*N*log(K/N)").equations["N"]) == "N*r*log(K/N)"


def test_a_loss_that_others_gain_is_one_event():
    model = typed(E="-(r + d)*E", I="m*r*E - a*I*P", A="(1 - m)*r*E", P="m*a*I*P")
    moves = [flow.name for flow in model.flows if flow.kind == "transition"]
    assert sorted(moves) == ["E to A", "E to I"] and len(model.flows) == 5


@pytest.mark.parametrize("name", ["logistic", "net.xml", "rule.xml", "flow"])
def test_a_net_rate_has_the_risk_of_births_and_deaths(name):
    flows = [{"rate": "0.5*N*(1 - N/5)", "changes": {"N": 1}}]
    source = {
        "logistic": typed(N="r*N*(1 - N/K)"),
        "flow": sr.define_model("net", pools={"N": {"role": "species", "start": 3}}, flows=flows),
    }.get(name) or sr.load_model(FILES / name)
    point = point_of(source, "master", days=40)
    assert point["risk"] == pytest.approx(0.3444, abs=1e-4)
    assert [line[:5] for line in point["events_chosen"]] == ["N + 1", "N - 1"]
    assert "were chosen" in repr(source)


def test_a_closed_epidemic_is_the_same_from_equations_and_from_flows():
    model = typed({"S": 45, "I": 5}, S="-0.3*S*I/50 + 0.2*I", I="I*(0.3*S/50 - 0.2)")
    for source in (model, FILES / "sis.toml"):
        assert point_of(source, "master", pool="I")["risk"] == pytest.approx(0.3136, abs=1e-4)


def test_a_typed_model_with_a_balance_is_the_one_of_the_catalogue():
    lke = MODELS["lke"]
    model = sr.define_model(
        "lke",
        parameters=lke.defaults,
        pools={
            "x": {"role": "producer", "start": 0.5},
            "y": {"role": "grazer", "start": 0.25},
            "p": {"role": "nutrient", "carrier": "x"},
        },
        balances={"P": {"content": {"p": 1, "y": "theta"}, "total": "P", "remainder": "p"}},
        equations={
            "dx/dt": "b*x*(1 - x/min(K, (P - theta*y)/q)) - c*x*y/(a + x)",
            "y'": "e*min(1, (P - theta*y)/(theta*x))*c*x*y/(a + x) - d*y",
        },
    )
    np.testing.assert_allclose(path(model, 30)["y"], path(lke, 30)["y"], 1e-8)
    assert sorted(map(str, (f.changes for f in model.flows))) == sorted(
        map(str, (f.changes for f in lke.flows))
    )


def test_the_equation_of_a_quota():
    model = sr.define_model(
        "droop",
        parameters={"mu": 1.0, "q": 0.1, "v": 0.1, "d": 0.2},
        pools={
            "x": {"role": "producer", "start": 1},
            "p": {"role": "nutrient", "carrier": "x", "quota": "Q", "start": 0.5},
        },
        equations={"x": "mu*(1 - q/Q)*x - d*x", "Q": "v - mu*(Q - q)"},
    )
    assert path(model, 2)["Q"][-1] == pytest.approx(0.2 + 0.3 * math.exp(-2))


@pytest.mark.parametrize("method", ["master", "exact", "leap", "agents"])
def test_new_functions_in_every_engine(method):
    """Three individuals, who each die at the rate 0.5, however that is written."""
    each = "piecewise(0.25*log10(100*N/N^a^0), N > 0 and N < 9, 7) * floor(tanh(N + 30) + 0.5)"
    model = typed(N=f"-N*{each} * (1 - (N > K))")
    options = {} if method == "master" else {"replicates": 600 if method == "agents" else 4000}
    point = point_of(
        model, method, days=3, **options | ({"step": 0.02} if method == "leap" else {})
    )
    truth = (1 - math.exp(-1.5)) ** 3
    if method == "master":
        assert point["risk"] == pytest.approx(truth, abs=1e-6)
    else:
        assert_near(point, truth)


def test_tanh_keeps_its_digits_in_a_trough():
    assert path(typed({"N": 1e-30}, N="tanh(N)"), 1)["N"][-1] == pytest.approx(
        math.e * 1e-30, rel=1e-9, abs=0
    )


def test_a_fixed_harvest_stops_with_the_last_individual():
    """It takes three at the rate 2, whatever the ODE does below 0."""
    point = point_of(typed(N="-a"), "exact", days=3, replicates=4000, output={"paths": 50})
    assert_near(point, 1 - math.exp(-6) * (1 + 6 + 18))
    flows = [{"rate": "2*(N > 0)", "changes": {"N": -1}}]
    stated = sr.define_model("stated", pools={"N": {"role": "species", "start": 3}}, flows=flows)
    assert_near(point_of(stated, "exact", days=3, replicates=4000), 1 - math.exp(-6) * 25)
    assert path(stated, 3)["N"] == pytest.approx([3, 1, 0, 0])


@pytest.mark.parametrize(
    ("flows", "warning"),
    [
        ([("max(0.5*N*(1 - N/5), 0)", {"N": 1})], "No event lowers N"),
        ([("0.1*N", {"N": 5}), ("N", {"N": -1})], "changes N by 5.*reaction = true"),
        ([("N", {"N": -1, "M": 2})], "M by 2 and N by -1"),
        ([("N", {"N": -1}), ("N", {"M": 1})], "have one rate, but are independent"),
        ([("-N", {"N": 1})], "never positive"),
    ],
)
def test_doubtful_flows_run_with_a_warning(flows, warning):
    pools = {name: {"role": "species", "start": 3} for name in "MN"}
    model = sr.define_model("m", pools=pools, flows=[{"rate": r, "changes": c} for r, c in flows])
    with pytest.warns(sr.StoichriskWarning, match=warning):
        sr.run(model, days=1, method="exact", replicates=10, **QUICK)


def test_flows_that_are_given_one_by_one_are_left_alone():
    assert not chosen_events(model := sr.load_model(FILES / "sis.toml")) and not model.warnings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"equations": {"n": "-N"}}, "unknown name 'n'"),
        ({"equations": {"N": "-N"}, "pools": {"N": 1, "M": 1}}, "equations.M is missing"),
        ({"equations": {"N": "-N", "dN/dt": "N"}}, "two equations"),
        ({"equations": {"N": "dN/dt = -N"}}, "only the right-hand side"),
        ({"equations": {"N": "2N"}}, "every product with"),
        ({"equations": {"N": 0}}, "nothing changes"),
        ({"equations": {"N": "N"}, "discrete": True}, "rates of change"),
        ({"equations": {"N": "N"}, "flows": [{"rate": 1, "changes": {"N": 1}}]}, "both"),
    ],
)
def test_faulty_equations(keys, message):
    with pytest.raises(sr.InputError, match=message):
        sr.define_model("m", **{"pools": {"N": 1}} | keys)
