"""Where events, patches, stages, units and fitted values meet."""

import datetime
import math
import tomllib

import numpy as np
import pytest
from scipy.stats import binom

import stoichrisk as sr
from stoichrisk.ensemble.scenario.scenario import base_point, points_of, scenario_of
from stoichrisk.inference.censuses import read_censuses
from stoichrisk.inference.quantities import quantity_of

BRIEF = {"analysis": {"troughs": False, "attractors": False}, "seed": 1, "progress": False}
DEATH = sr.define_model("death", pools={"N": 6}, parameters={"d": 0.2}, equations={"N": "-d*N"})
STAGED = {"model": "stage_delay", "options": {"stages": 3}}
pytestmark = pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")


def censuses(folder, text, name="N", **keys):
    (file := folder / "counts.csv").write_text(text)
    observe = {name: {"column": "n", "distribution": "binomial", "share": 0.5}}
    return {"file": file, "time": "time", "observe": observe, **keys}


@pytest.mark.parametrize("put", [{"add": {"N": 4}}, {"feed": {"N": "4 individuals"}}])
def test_what_is_put_in_keeps_its_number_at_a_fitted_mass(put):
    found = sr.run(
        DEATH,
        initial={"N": "6 individuals"},
        events=[{"at": 0, **put}],
        posterior={"draws": {"habitat.mass.N": [0.25, 2.0]}},
        days=10,
        method="exact",
        **BRIEF,
    ).points[0]
    assert found["risk"] == pytest.approx((1 - math.exp(-2)) ** 10, abs=4 * found["risk_se"])


def test_arrivals_have_the_fitted_starting_quota():
    found = sr.run(
        "knife_edge_full",
        events=[{"at": 0, "feed": {"x": 0.5}}],
        posterior={"draws": {"initial.Q": [0.01, 0.03]}},
        days=0.125,
        step=0.125,
        method="leap",
        replicates=16,
        **BRIEF,
    ).replicates
    expected = 0.05 + 0.5 * found["drawn_initial.Q"]
    assert np.allclose(found["final_total_phosphorus"], expected, rtol=1e-6, atol=0)


def test_a_stored_sweep_of_patches_keeps_densities():
    given = {
        "events": [{"at": 3, "add": {"y": "20 individuals/L"}}],
        "sweep": {"patches.count": [1, 2]},
        "threshold": "2 individuals/L",
    }
    for divided, expected in ((False, [(2, 20), (4, 20)]), (True, [(2, 20), (2, 10)])):
        stored = sr.scenario("lke", patches={"divided": divided}, **given).to_toml()
        found = [point.settings for point in points_of(sr.scenario(tomllib.loads(stored)))]
        assert [(s.extinction.threshold, s.events[0].add["y"]) for s in found] == expected


def test_densities_stay_so_in_the_volumes_that_viable_tries():
    def in_a_larger_volume(unit):
        events = [{"at": 3, "add": {"y": f"2 {unit}"}}]
        own = scenario_of(base_point(sr.scenario("lke", threshold=f"4 {unit}", events=events)))
        point = base_point(own.replace(habitat={"volume": 3.25}))
        added = next(x for name, x in point.model.events[0].numbers.items() if name.endswith(" y"))
        return point.settings.extinction.threshold, added / point.habitat.unit("y")

    assert in_a_larger_volume("individuals/L") == pytest.approx((13, 6.5))
    assert in_a_larger_volume("individuals") == pytest.approx((4, 2))


@pytest.mark.slow
@pytest.mark.parametrize("divided", [False, True])
def test_viable_counts_the_founders_of_all_patches(divided):
    """Each of them is dead by day 1 with the chance 0.6, and 0.6^6 is 0.047."""
    found = sr.viable(
        DEATH,
        risk=0.1,
        days=1,
        parameters={"d": -math.log(0.4)},
        patches={"count": 3, "divided": divided},
        method="exact",
        target_error=0.1,
        **BRIEF,
    )
    assert found.individuals == 6
    assert found.volume == pytest.approx(0.75 if divided else 0.25, rel=0.01)


def test_the_juveniles_keep_their_name_in_a_chain_of_stages(tmp_path):
    start = base_point(sr.scenario(STAGED, initial={"J": "20 individuals"}, volume=2)).founders
    assert [start[name] for name in ("J1", "J2", "J3")] == [20, 0, 0]
    with pytest.raises(sr.InputError, match="not all the stages at once"):
        sr.scenario(STAGED, catastrophes=[{"pool": "J", "rate": 0.1, "share": 0.5}])
    point = base_point(sr.scenario(STAGED, data=censuses(tmp_path, "", "J+A")))
    assert quantity_of(point, "J+A", None).parts == ("J1", "J2", "J3", "A")


def test_dated_events_share_the_origin_of_the_censuses(tmp_path):
    data = censuses(tmp_path, "time,n\n2024-03-03 12:00,3\n", origin="2024-03-01 12:00")
    event = {"at": datetime.date(2024, 3, 2), "add": {"N": 4}}
    found = sr.likelihood(DEATH, data=data, events=[event], seed=1, particles=512, progress=False)
    first, later = (binom.pmf(range(4), n, 0.5 * math.exp(-0.2 * t)) for n, t in ((6, 2), (4, 1.5)))
    assert found.log_likelihood == pytest.approx(math.log(first @ later[::-1]), abs=4 * found.se)
    with pytest.raises(sr.InputError, match=r"data\.origin says .* 2024-03-01 12:00"):
        sr.scenario(DEATH, data=data, events=[event | {"origin": "2024-03-01"}])
    with pytest.raises(sr.InputError, match=r"events\.0\.origin = '3\.0' is not a date"):
        sr.scenario(DEATH, events=[{"at": 5, "origin": 3, "add": {"N": 4}}])


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [("patches.count", 2, "all series share it"), ("habitat.mass.x", 0, "counted in all of them")],
)
def test_a_treatment_cannot_change_what_is_simulated(tmp_path, key, value, message):
    data = censuses(tmp_path, f"time,n,k\n2,3,{value}\n", "y", treatments={key: "k"})
    with pytest.raises(sr.InputError, match=message):
        sr.likelihood("lke", data=data)


def test_times_and_links_from_numpy():
    def tables(at, links):
        events = [{"at": at, "kill": {"y": 0.5}}]
        return sr.scenario("lke", events=events, patches={"count": 2, "links": links}).to_dict()

    plain = tables([7, 14], [[1, 2]])
    assert tables(np.arange(7, 15, 7), np.array([[1, 2]])) == plain
    assert tables([np.int64(7), np.float32(14)], [[1, 2]]) == plain
    assert tables(range(7, 15, 7), [[1, 2]]) == plain


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"events": [{"at": 3, "exchange": 0.1, "medium": {"P": 50}}]}, '"50 ug P/L"'),
        ({"events": [{"at": 3, "feed": {"x": 50000}}]}, '"50000 cells/mL"'),
        ({"patches": {"dispersal": {"y": 0.1}}}, "Give patches.count"),
        ({"patches": {"count": 4, "divided": True}}, "Each starts with 6, which makes 24"),
    ],
)
def test_likely_slips(keys, warning):
    with pytest.warns(sr.StoichriskWarning, match=warning):
        sr.scenario("lke", **keys)


@pytest.mark.parametrize(
    ("unit", "headings", "times"),
    [("hour", "day 1,day 2", [24, 48]), ("hour", "1,2", [1, 2]), ("day", "36 h,week 1", [1.5, 7])],
)
def test_times_in_headings_are_converted(tmp_path, unit, headings, times):
    model = sr.define_model("death", pools={"N": 6}, equations={"N": "-0.1*N"}, time_unit=unit)
    data = censuses(tmp_path, f"jar,{headings}\nA,3,2\n", series="jar")
    del data["time"], data["observe"]["N"]["column"]
    (series,) = read_censuses(base_point(sr.scenario(model, data=data)), data["file"]).series
    assert list(series.times) == times


def test_a_change_of_stored_results_keeps_their_head_counts(tmp_path):
    jar = sr.scenario(DEATH, initial={"N": "3 individuals"}, days=10, method="exact")
    found = sr.contrast(sr.run(jar, out=tmp_path, **BRIEF), change={"habitat.volume": 4})
    second = found.to_json()["second"]
    assert second["risk"] == pytest.approx((1 - math.exp(-2)) ** 3, abs=4 * second["risk_se"])


def test_an_exported_schedule_imports_with_its_attractor(tmp_path):
    text = sr.export(DEATH, "sbml", events=[{"every": 2, "add": {"N": 3}}])
    (file := tmp_path / "stocked.xml").write_text(text)
    found = sr.solve(file, days=3).attractor
    assert (found.kind, found.period) == ("cycle", 2)
    assert found.max == pytest.approx({"N": 3 / (1 - math.exp(-0.4))})


def test_observed_times_keep_the_unit_of_their_headings(tmp_path):
    (file := tmp_path / "jars.csv").write_text("jar,week 1,week 2\nA,5,0\nB,4,0\n")
    found = sr.observed(file).to_json()
    assert (found["time_unit"], found["groups"][0]["median_time"]) == ("week", 2)


def test_pools_without_a_role():
    pools = {"S": {"role": "nutrient", "start": 2}, "x": 0.3}
    model = sr.define_model("bare", pools=pools, equations={"S": "-0.1*S", "x": "-0.1*x"})
    with pytest.warns(sr.StoichriskWarning, match="exchange takes none of x"):
        sr.scenario(model, events=[{"at": 1, "exchange": 0.5}])
    with pytest.raises(sr.InputError, match="x has no role"):
        sr.run(model)
