"""Several pools watched at once: their sum, or the first to go."""

import math

import numpy as np
import pytest
from scipy.stats import binom

import stoichrisk as sr
from stoichrisk.ensemble.scenario.sources import parse_assignments
from stoichrisk.errors import InputError
from stoichrisk.reporting.sentences import answer

QUICK = {"seed": 1, "workers": 1}
DAYS = 2.0


def classes(roles):
    """Twelve young ``a`` that mature into ``b``, and eight ``c``. All die at one rate."""
    pools = zip("abc", roles, (12, 0, 8), strict=True)
    return sr.define_model(
        "classes",
        parameters={"d": 1.0},
        pools={name: {"role": role, "start": start, "mass": 1} for name, role, start in pools},
        flows=[
            {"rate": "0.7 * a", "changes": {"a": -1, "b": 1}, "kind": "transition"},
            *({"rate": f"d * {name}", "changes": {name: -1}} for name in "abc"),
        ],
    )


GRAZERS = classes(["grazer"] * 3)


def known_risk(when, threshold, days=DAYS):
    """Of ``a`` and ``b`` together, or of either ``a`` or ``c``. Each only falls."""
    if when == "all":
        return binom.cdf(threshold, 12, math.exp(-days))
    young, other = (binom.cdf(threshold, n, math.exp(-r * days)) for n, r in ((12, 1.7), (8, 1)))
    return young + other - young * other


def risk(model, when, method, threshold, days=DAYS, **more):
    extinction = {
        "pool": ["a", "b" if when == "all" else "c"],
        "when": when,
        "threshold": threshold,
    }
    return sr.run(model, extinction=extinction, method=method, days=days, **QUICK, **more)


@pytest.mark.parametrize(("when", "threshold"), [("all", 0), ("all", 2), ("any", 0), ("any", 1)])
def test_the_master_equation_gives_the_closed_form(when, threshold):
    (point,) = risk(GRAZERS, when, "master", threshold).points
    assert point["risk"] == pytest.approx(known_risk(when, threshold), rel=1e-6)
    if (when, threshold) == ("all", 0):
        assert point["mean_time"] == pytest.approx(sum(1 / n for n in range(1, 13)), rel=1e-6)


@pytest.mark.parametrize(("when", "days"), [("all", 2.0), ("any", 1.0)])
@pytest.mark.parametrize("method", ["auto", "exact", "leap"])
def test_sampling_gives_the_closed_form(method, when, days):
    result = risk(GRAZERS, when, method, 1, days, replicates=10_000)
    (point,) = result.points
    assert abs(point["risk"] - known_risk(when, 1, days)) < 4 * point["risk_se"]
    assert list(point["first_lost"]) == ["a", "b", "c"]
    higher = result.risk_below([3]).iloc[0]
    assert abs(higher["risk"] - known_risk(when, 3, days)) < 4 * higher["risk_se"]


@pytest.mark.parametrize(
    ("when", "roles"),
    [
        ("any", ["grazer", "grazer", "species"]),
        ("all", ["grazer", "grazer", "species"]),
        ("all", ["grazer", "species", "species"]),
        ("all", ["species", "grazer", "species"]),
        ("all", ["species", "species", "grazer"]),
    ],
)
def test_agents_give_the_closed_form_whichever_pools_they_are(when, roles):
    (point,) = risk(classes(roles), when, "agents", 1, 1.5, replicates=600).points
    assert abs(point["risk"] - known_risk(when, 1, 1.5)) < 4 * point["risk_se"]


@pytest.mark.parametrize(("when", "days"), [("all", 0.4), ("any", 0.2)])
def test_splitting_gives_the_closed_form(when, days):
    (point,) = risk(GRAZERS, when, "splitting", 0, days).points
    assert point["repeats"] and point["risk_se"] < 0.15 * point["risk"]
    assert abs(point["risk"] - known_risk(when, 0, days)) < 4 * point["risk_se"]


def test_the_diffusion_follows_the_sum():
    (point,) = risk(GRAZERS, "all", "langevin", 1640, volume=1000).points
    assert abs(point["risk"] - binom.cdf(1640, 12_000, math.exp(-DAYS))) < 4 * point["risk_se"]


@pytest.mark.parametrize(("when", "combined"), [("all", np.add), ("any", np.minimum)])
def test_a_map_is_lost_when_its_paths_say_so(when, combined):
    extinction = {"pool": ["y1", "y2"], "when": when, "threshold": 12 if when == "all" else 2}
    output = {"paths": 200, "every": 1}
    given = {"volume": 0.5, "days": 30, "replicates": 200, "output": output} | QUICK
    result = sr.run("two_grazers_map", extinction=extinction, **given)
    heads = (combined(result.paths["y1"], result.paths["y2"]) * 50).round()
    lost = heads.groupby(result.paths["replicate"]).min() <= extinction["threshold"]
    assert 0 < lost.sum() < 200
    assert lost.tolist() == (result.replicates["outcome"] == "lost").tolist()


def test_both_stages_are_watched_by_default(tmp_path):
    """An independent simulator gives 0.0166 +- 0.0009."""
    given = {"volume": 0.6, "method": "leap", "analysis": {"attractors": False}} | QUICK
    result = sr.run("stage_structured", replicates=8000, **given)
    (point,) = result.points
    assert abs(point["risk"] - 0.0166) < 3 * math.hypot(0.0009, point["risk_se"])
    assert result.to_json()["extinction"] == {"pool": ["J", "A"], "when": "all", "threshold": 0}
    assert not any("refilled" in text for text in point["warnings"])
    assert "the sum of the juvenile grazer and the adult grazer dies out" in answer(result)
    solution = result.table("solution")
    assert point["ode"]["lowest"] == pytest.approx((solution["J"] + solution["A"]).min() * 60, 0.01)


def test_an_epidemic_ends_when_the_exposed_and_the_infectious_are_gone():
    """Another simulator gives about 0.327."""
    steps = {"S": ("E", "0.3 * S * I / 1000"), "E": ("I", "0.2 * E"), "I": ("R", "0.1 * I")}
    starts = {"S": 999, "E": 0, "I": 1, "R": 0}
    seir = sr.define_model(
        "seir",
        pools={name: {"role": "species", "start": start} for name, start in starts.items()},
        flows=[
            {"rate": rate, "changes": {old: -1, new: 1}, "reaction": True}
            for old, (new, rate) in steps.items()
        ],
    )
    (point,) = sr.run(seir, pool=["E", "I"], days=40, replicates=10_000, **QUICK).points
    assert abs(point["risk"] - 0.327) < 4 * point["risk_se"]
    assert not any("refilled" in text for text in point["warnings"])


def test_the_viable_volume_counts_all_the_watched():
    target = (1 - math.exp(-DAYS)) ** 29.5
    found = sr.viable(GRAZERS, pool=["a", "b", "c"], risk=target, days=DAYS, **QUICK)
    assert abs(found.individuals - 30) <= 1


@pytest.mark.parametrize(
    ("options", "stored"),
    [
        ({"pool": "j"}, {"pool": "J"}),
        ({"pool": ["A"]}, {"pool": ["A"], "when": "all"}),
        ({"when": "ANY"}, {"pool": ["J", "A"], "when": "any"}),
        ({"mass": {"A": 0}}, {"pool": "J"}),
        (parse_assignments(["extinction.pool=[x, a]"]), {"pool": ["x", "A"], "when": "all"}),
        (parse_assignments(["extinction.pool=x,A"]), {"pool": ["x", "A"], "when": "all"}),
    ],
)
def test_a_name_stays_a_name_and_a_list_a_list(options, stored):
    assert sr.scenario("stage_structured", **options).to_dict()["extinction"] == stored | {
        "threshold": 0
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pool": []}, r"extinction.pool = \[\] is not allowed: it must be the name"),
        ({"pool": ["J", 1]}, "or a list such as"),
        ({"pool": ["J", "j"]}, "name each pool once"),
        ({"pool": ["J", "p"]}, "extinction.pool.*'p'"),
        ({"when": "both"}, "extinction.when.*all, any"),
        ({"pool": ["J", "A"], "mass": {"A": 0}}, "habitat.mass.A = 0 is not allowed"),
    ],
)
def test_bad_lists_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        sr.run("stage_structured", **options)
