"""The reference risks, within 3.5 combined standard errors, plus 2% for the leap."""

import numpy as np
import pytest

import stoichrisk as sr
from tests.microcosms import RISKS, reference

CASES = [name for name, case in RISKS.items() if case["risk"] > 1e-3]


def assert_meets(name, method, replicates, **options):
    case = RISKS[name]
    result = sr.run(reference(name, method=method, replicates=replicates, **options))
    (point,) = result.points
    allowance = 0 if method == "exact" else 0.02
    assert point["failed"] == point["unfinished"] == 0
    error = np.hypot(point["risk_se"], case["se"])
    assert abs(point["risk"] - case["risk"]) <= 3.5 * error + allowance * case["risk"]
    if early := case.get("risk_at_half_time"):
        row = result.survival.set_index("time").loc[case["days"] / 2]
        error = np.hypot(row["risk_se"], case["se"])
        assert abs(row["risk"] - early) <= 3.5 * error + allowance * early


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("method", "replicates"), [("exact", 3000), ("auto", 16_000)])
def test_reference_risk(name, method, replicates):
    assert_meets(name, method, replicates)


def test_ten_animals_beside_ten_million_cells():
    assert_meets("real", "leap", 200_000, mass={"x": 2e-8})


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("method", "replicates"), [("exact", 60_000), ("leap", 1_000_000)])
def test_reference_risk_closely(name, method, replicates):
    assert_meets(name, method, replicates)


@pytest.mark.slow
def test_births_that_can_drain_the_producer_do_not_leap():
    """With ten grazers in wkl, one birth takes a sixth of the producer's phosphorus. Leaping
    through that loses a tenth of the risk."""
    parameters = {"r": 1.12, "d": 0.0389, "d_hat": 0.207, "c": 0.758, "T": 0.0317}
    options = {"parameters": parameters, "volume": 0.27, "mass": {"x": 0}, "days": 60}
    exact, leap = (
        sr.run("wkl", method=method, replicates=40_000, seed=seed, **options).points[0]
        for seed, method in enumerate(("exact", "leap"))
    )
    assert leap["failed"] == leap["unfinished"] == 0
    assert abs(leap["risk"] - exact["risk"]) < 3.5 * np.hypot(leap["risk_se"], exact["risk_se"])
