"""Each kernel gives the very path of its plain twin."""

import numpy as np
import pytest

from stoichrisk.stochastic.batch import Plan
from tests.microcosms import KEY, finished, microcosm, reference
from tests.twins import exact, leap
from tests.twins.replicate import Replicate, Xoshiro


def assert_same_paths(system, plan, twin, replicates=3, rtol=1e-4):
    batch = finished(system, plan, replicates)
    assert not batch["run", "status"].any()
    for number in range(replicates):
        replicate = Replicate(system, KEY, number)
        twin(replicate, system.days)
        assert replicate.amounts != system.start
        expected = list(replicate.amounts.values())
        np.testing.assert_allclose(batch.amounts[:, number], expected, rtol=rtol, atol=1e-20)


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


def test_langevin():
    plan = Plan("langevin", 0.5, leap=0.35, tolerance=1e-11)
    system = microcosm("p_loading", days=5, volume=20)
    assert_same_paths(system, plan, lambda r, days: leap.leaping(r, days, plan), replicates=2)


def test_generations():
    system = microcosm("lke_map", days=30, mass={"x": 1e-4})
    assert_same_paths(system, Plan("generations", 1.0), exact.generations, rtol=0)
