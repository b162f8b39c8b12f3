"""Each kernel gives the very path of its plain twin."""

import numpy as np
import pytest

from stoichrisk.stochastic import batch
from stoichrisk.stochastic.batch import Plan
from tests.microcosms import KEY, finished, microcosm, reference
from tests.twins import exact, leap
from tests.twins.replicate import Replicate, Xoshiro


def assert_same_paths(system, plan, twin, replicates=3, rtol=1e-4):
    found = finished(system, plan, replicates)
    assert not found["run", "status"].any()
    for number in range(replicates):
        replicate = Replicate(system, KEY, number)
        twin(replicate, system.days)
        assert replicate.amounts != system.start
        expected = list(replicate.amounts.values())
        np.testing.assert_allclose(found.amounts[:, number], expected, rtol=rtol, atol=1e-20)


def test_the_twin_generator_is_xoshiro256_plus_plus():
    generator = Xoshiro([1, 2, 3, 4])  # the outputs of the authors' C code for this state
    assert [generator.bits() for _ in range(3)] == [41943041, 58720359, 3588806011781223]


@pytest.mark.parametrize("case", ["tiny-counted", "stable-counted"])
def test_gillespie(case):
    system = microcosm(reference(case, days=20))
    assert_same_paths(system, Plan("gillespie", 1.0), exact.gillespie, rtol=0)


@pytest.mark.parametrize("stiff", [False, True])
def test_exact_jump_times_along_the_flow(stiff):
    system = microcosm(reference("full-1L", days=12, volume=0.3))
    plan = Plan("exact", 0.5, tolerance=1e-11, stiff=stiff)
    assert_same_paths(system, plan, exact.along_the_flow, replicates=2)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("tiny-counted", {"days": 20}),
        ("real", {"days": 20, "mass": {"x": 2e-8}}),
        ("full-1L", {"days": 24, "mass": {"x": 1e-5}}),  # the producer passes through every regime
    ],
)
def test_leap(case, options):
    plan = Plan("leap", 0.5, leap=0.35, tolerance=1e-11)
    system = microcosm(reference(case, **options))
    assert_same_paths(system, plan, lambda r, days: leap.leaping(r, days, plan), replicates=2)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("variable_grazer_quota", {"volume": 0.3}),
        ("stage_structured", {"mass": {"A": 0.015}, "parameters": {"theta_a": 0.04}}),
    ],
)
def test_leap_with_stored_nutrient_and_with_stages(model, options):
    plan = Plan("leap", 0.5, leap=0.35, tolerance=1e-11)
    system = microcosm(model, days=8, **{"volume": 1} | options)
    assert_same_paths(system, plan, lambda r, days: leap.leaping(r, days, plan), replicates=2)


def test_langevin():
    plan = Plan("langevin", 0.5, leap=0.35, tolerance=1e-11)
    system = microcosm("p_loading", days=5, volume=20)
    assert_same_paths(system, plan, lambda r, days: leap.leaping(r, days, plan), replicates=2)


def test_generations():
    system = microcosm("lke_map", days=30, mass={"x": 1e-4})
    assert_same_paths(system, Plan("generations", 1.0), exact.generations, rtol=0)


@pytest.mark.parametrize(
    ("model", "cell", "volume"),
    [
        ("knife_edge", 2e-8, 0.4),
        ("knife_edge", 1e-3, 1),
        ("lke", 2e-8, 15),
        ("food_chain", 1e-5, 1),
    ],
)
def test_single_precision_gives_the_paths_of_double(monkeypatch, model, cell, volume):
    """Rounding tips a Poisson count now and then, and that path then goes its own way."""
    system = microcosm(model, mass={"x": cell}, volume=volume, days=30)
    plan = Plan("leap", 0.5, leap=0.35, tolerance=0.01)
    single = finished(system, plan, 4000)
    monkeypatch.setattr(batch, "_fits_single_precision", lambda *_: False)
    double = finished(system, plan, 4000)
    assert single.layout.single and not double.layout.single
    assert not single["run", "status"].any()
    assert np.isclose(single.amounts, double.amounts, rtol=1e-3).all(axis=0).mean() > 0.85
    gaps = single.amounts - double.amounts
    allowed = 4 * gaps.std(axis=1) / np.sqrt(4000) + 1e-5 * double.amounts.mean(axis=1)
    assert (np.abs(gaps.mean(axis=1)) <= allowed).all()
