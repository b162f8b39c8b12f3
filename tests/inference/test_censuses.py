"""Tables of every layout give the same series, and faults in them are named."""

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

import stoichrisk as sr
from stoichrisk.ensemble.scenario.fitted import Fitted
from stoichrisk.inference.experiment import experiment_of

PLAIN = "jar,day,x,y\nA,2,8,11\nA,5,,15\nB,2,4,10\nB,5,5,0\n"
BY_DAY = "jar,what,{},{}\nA,x,8,\nA,y,11,15\nB,x,4,5\nB,y,10,0\n"
DATED = "jar,day,x,y\nA,{0},8,11\nA,{1},,15\nB,{0},4,10\nB,{1},5,0\n"
COUNTED = {"distribution": "poisson"}
UNIFORM = {"distribution": "uniform", "low": 0.1, "high": 0.4}


@pytest.fixture
def read(tmp_path):
    def experiment(text=PLAIN, options=None, **data):
        (path := tmp_path / "counts.csv").write_text(text, encoding="utf-8")
        usual = {"time": "day", "series": "jar", "observe": {"x": COUNTED, "y": COUNTED}}
        data = {key: value for key, value in (usual | data).items() if value is not None}
        scenario = sr.scenario("lke", data=data | {"file": path}, **options or {})
        return experiment_of(scenario, "fit", fitting="fit" in (options or {}))

    return experiment


def columns(name):
    return COUNTED | {"columns": {"A": f"{name}a", "B": f"{name}b"}}


@pytest.mark.parametrize(
    ("text", "data"),
    [
        ("jar;day;x;y\nB;5,0;5;0\nA;5,0;NA;15\nA;2,0;8;11\nB;2,0;4;10\nB;9;;\n", {}),
        (
            "jar,day,what,n\nA,2,x,8\nA,2,y,11\nA,5,y,15\nB,2,x,4\nB,2,y,10\nB,5,x,5\nB,5,Y,0\n",
            {"variable": "what", "value": "n"},
        ),
        (
            "day,xa,xb,ya,yb\n2,8,4,11,10\n5,,5,15,0\n",
            {"series": None, "observe": {"x": columns("x"), "y": columns("y")}},
        ),
        (BY_DAY.format("day 2", "day 5"), {"time": None, "variable": "what"}),
        (BY_DAY.format(2, 5), {"time": None, "variable": "what"}),
        (
            BY_DAY.format("2024-03-01", "2024-03-04"),
            {"time": None, "variable": "what", "origin": "2024-02-28"},
        ),
        (DATED.format("1.3.2024", "4.3.2024"), {"origin": "2024-02-28", "date_order": "dmy"}),
        (
            "jar,day,begun,x,y\nA,2,0,8,11\nA,5,0,,15\nB,12,10,4,10\nB,15,10,5,0\n",
            {"origin_column": "begun"},
        ),
        (DATED.format(48, 120).replace("day", "time (h)"), {"time": "time"}),
        (PLAIN + "C,1,1,1\n", {"where": {"jar": ["a", "B"]}}),
        (
            "jar,day,x (10^3 cells/mL),y\nA,2,4,11\nA,5,,15\nB,2,2,10\nB,5,2.5,0\n",
            {"observe": {"x": COUNTED | {"sample": "2 uL"}, "y": COUNTED}},
        ),
        (
            "jar,day,x (cells/mL),y (adults),v (mL)\nA,2,4,11,2\nA,5,,15,\nB,2,1,10,4\nB,5,5,0,1\n",
            {"observe": {"x": COUNTED | {"sample_column": "v"}, "y": COUNTED}},
        ),
    ],
)
def test_every_layout_gives_the_same_censuses(read, text, data):
    found = read(text, **data)
    first = next(series for series in found.series if series.label == "A")
    np.testing.assert_array_equal(first.readings["x"], [8, np.nan])
    assert found.digest == read().digest and not found.warnings


@pytest.mark.parametrize(
    ("text", "data", "words"),
    [
        (PLAIN.replace("15", "-999"), {}, "line 3: y is negative"),
        (PLAIN.replace("15", "1.5"), {}, "line 3: a count of y must be a whole number"),
        (PLAIN.replace("15", "lots"), {}, "line 3: 'lots' in 'y' is not a number"),
        (PLAIN.replace("A,5", ",5"), {}, "line 3: a reading of y has no jar"),
        (PLAIN.replace("A,5", "A,"), {}, "line 3: a reading of y has no time"),
        (PLAIN, {"origin": 3}, "line 2: the census is before time 0"),
        (PLAIN, {"time": "dya"}, "data.time.*unknown name 'dya'"),
        (PLAIN, {"time": None}, "data.time is missing"),
        (PLAIN, {"where": {"jar": "Z"}}, "data.where.jar: unknown name 'Z'"),
        (PLAIN, {"observe": {"z": COUNTED}}, "data.observe: unknown name 'z'"),
        (PLAIN, {"observe": {"y": {"distribution": "lognormal"}}}, "y.sd is missing"),
        (PLAIN, {"observe": {"y": COUNTED | {"sd": 1}}}, "sd belongs to"),
        (PLAIN, {"observe": {"y": COUNTED | {"unit": "1/s"}}}, "y.unit = '1/s' is not allowed"),
        (PLAIN, {"observe": {"y": COUNTED | {"unit": "ind/mL"}}}, "y.sample is missing"),
        (PLAIN, {"observe": {"y": COUNTED | {"sample": 5}}}, "a sample of 5 L is not allowed"),
        (PLAIN, {"observe": {"p": COUNTED | {"column": "y"}}}, "p is not counted in individuals"),
        (PLAIN, {"treatments": {"P": "day"}}, "line 3: 'day' changes within series 'A'"),
        (PLAIN, {"treatments": {"P": "jar"}}, "'jar' holds labels"),
        (PLAIN, {"treatments": {"P": {"column": "jar", "levels": {"A": 1}}}}, "series 'B'"),
        (PLAIN, {"treatments": {"P": {"column": "jar", "levels": {"A": 1, "B": -1}}}}, "'B': par"),
    ],
)
def test_a_fault_is_named(read, text, data, words):
    with pytest.raises(sr.InputError, match=words):
        read(text, **data)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fit": {"dd": UNIFORM}}, "fit of lke: unknown name 'dd'"),
        ({"fit": {"volume": UNIFORM}}, "only parameters can be fitted, and"),
        ({"fit": {"noise.d.sd": UNIFORM}}, "the scenario has no noise.d"),
        ({"fit": {"e": UNIFORM | {"high": 2}}}, "within the range of e"),
        ({"fit": {"d": UNIFORM | {"low": 0.5}}}, "low must be under high"),
        ({"fit": {"d": UNIFORM | {"by": "heat"}}}, "fit.d.by"),
        ({"fit": {"P": UNIFORM | {"low": 1e-5, "high": 1e-4}}}, "rules out all that the priors"),
        ({"fit": {"initial.y": UNIFORM | {"high": "9 individuals"}}}, "mixes"),
        ({"fit": {}}, "nothing to estimate"),
        ({"sweep": {"K": [1, 2]}}, "fit is not allowed with a sweep"),
        ({"method": "master"}, "'master' is not allowed with fit"),
        ({"start": {"on": "attractor"}}, "attractor.* is not allowed with fit"),
    ],
)
def test_what_cannot_be_fitted_is_refused(read, options, words):
    with pytest.raises(sr.InputError, match=words):
        read(options=options)


def test_forgetting_the_series_is_noticed(read):
    assert "give data.series" in read(series=None).warnings[0]


def test_founders_stay_the_same_animals_at_any_fitted_mass(read):
    mass = {"distribution": "uniform", "low": "5 ug", "high": "20 ug"}
    options = {"fit": {"habitat": {"mass": {"y": mass}}}, "initial": {"y": "7 individuals"}}
    found = read(options=options)
    built = found.microcosms(found.series[0], found.values(np.array([[-9.0], [9.0]])))
    assert [each.habitat.mass["y"] for each in built] == pytest.approx([0.005, 0.02])
    assert [each.start["y"] for each in built] == [7, 7]


def test_noise_and_the_respired_fraction_reach_the_microcosm(read):
    priors = {"noise.d.sd": UNIFORM, "options.respired_fraction": UNIFORM}
    found = read(options={"fit": priors, "noise": {"d": {"sd": 1e-3, "correlation_time": 2}}})
    (built,) = found.microcosms(found.series[0], np.array([[0.2, 0.3]]))
    assert built.environment.fluctuations[0].sd == 0.2
    assert built.parameters["respired_fraction"] == 0.3


def test_treatments_take_the_unit_of_their_heading(read):
    text = "jar,P (umol/L),day,x,y\nA,1,2,8,11\nA,,5,,15\nB,2,2,4,10\n"
    found = read(text, treatments={"P": "P"})
    values = [found.treated(series).parameters["P"] for series in found.series]
    assert values == pytest.approx([0.030974, 0.061948])


@seed(1)
@settings(max_examples=100, deadline=None, database=None)
@given(st.text("a 1=[]().\n"), st.sampled_from([None, "individuals", "individuals/L"]))
def test_a_posteriors_heading_holds_any_label(label, counted):
    fitted = Fitted(("initial", "y"), ("heat (C)", label), counted)
    assert Fitted.headed(fitted.heading) == fitted
