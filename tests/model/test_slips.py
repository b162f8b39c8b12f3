"""What a newcomer types first is read, or is met with the way to write it."""

import re

import pytest

import stoichrisk as sr

HARVEST = {"every": 7, "remove": {"y": 0.2}}


def logistic(equation="r*N*(1 - N/K)", r=0.5):
    return sr.define_model(
        "logistic",
        parameters={"r": r, "K": 5},
        pools={"N": 3},
        terms={"f": "r*N"},
        equations={"N": equation},
    )


def test_braces_are_brackets():
    printed, typed = logistic("r*N*{1 - N/min{K, 9}}"), logistic("r*N*(1 - N/min(K, 9))")
    assert [flow.rate for flow in printed.flows] == [flow.rate for flow in typed.flows]


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        ({"equation": "rN - N^2"}, "write r*N."),
        ({"equation": "rN(1 - N/K)"}, "write r*N."),
        ({"equation": "f(N) - N^2"}, "f for f(x)"),
        ({"r": "0.5 /day"}, '{ value = 0.5, unit = "/day" }'),
    ],
)
def test_a_model_as_it_is_printed(given, advice):
    with pytest.raises(sr.InputError, match=re.escape(advice)):
        logistic(**given)


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        ({"events": HARVEST}, "[[events]]"),
        ({"events": [HARVEST | {"remove": {"y": 30}}]}, "0.3 for 30%"),
        ({"events": [HARVEST, {"exchange": 0.1}]}, "events.1 is not allowed"),
        ({"events": [HARVEST] * 33}, "it may hold at most 32 items"),
        ({"patches": {"count": 3, "dispersal": 0.01}}, "as { NAME = 0.01 }"),
    ],
)
def test_a_scenario_with_a_part_left_out(given, advice):
    with pytest.raises(sr.InputError, match=re.escape(advice)):
        sr.scenario("lke", **given)
