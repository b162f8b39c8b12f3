"""A compacted leap gives the bits of the plain one."""

from dataclasses import replace

import numpy as np
import pytest

import stoichrisk as sr
from stoichrisk.model.catalogue import MODELS
from stoichrisk.stochastic.batch import Batch
from stoichrisk.stochastic.kernels.compaction import CONSTANTS, MOST_POOLS
from stoichrisk.stochastic.kernels.layout import Status
from stoichrisk.stochastic.planning import plan_for, survey
from tests.microcosms import BIRTH_DEATH, KEY, finished, microcosm, reference

REPLICATES = 2048 + 45  # a full tile, and one that ends inside a block


def compacted_plan(system):
    seen = survey(system)
    return replace(plan_for(system, seen, "leap"), numerous=seen.numerous)


def assert_same_bits(system, plan):
    compacted = finished(system, plan, REPLICATES)
    plain = finished(system, replace(plan, numerous=None), REPLICATES)
    assert compacted.layout.numerous is not None and plain.layout.numerous is None
    for row in plain.layout.rows:
        if row[0] not in CONSTANTS:  # which the plain kernel stores back in its own precision
            assert compacted[row].tobytes() == plain[row].tobytes(), row
    return compacted


@pytest.mark.parametrize(
    "scenario",
    [
        reference("real", mass={"x": 2e-8}),  # single precision, and few are held back
        reference("real"),  # double precision
        reference("real", volume=0.15, mass={"x": 2e-8}),  # all are held back until they die
        reference("real", volume=30, mass={"x": 2e-8}),  # the grazer crosses 1,000
        reference("real", threshold=12, days=40.2),
        reference("full-1L", days=30, mass={"x": 1e-5}),  # nutrient pools
        sr.scenario(BIRTH_DEATH, days=30),
        reference("real", mass={"x": 2e-8}, noise={"d": {"sd": 0.05, "correlation_time": 5}}),
    ],
)
def test_compaction_changes_no_bit(scenario):
    system = microcosm(scenario)
    batch = assert_same_bits(system, compacted_plan(system))
    assert not batch["run", "status"].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [n for n, m in MODELS.items() if not (m.discrete or m.delay) and len(m.pools) <= MOST_POOLS],
)
def test_compaction_changes_no_bit_in_any_model(name):
    system = microcosm(name, volume=1, days=60)
    assert_same_bits(system, compacted_plan(system))


def test_a_budget_runs_out_at_the_same_step():
    system = microcosm(reference("real"))
    budget = np.median(assert_same_bits(system, compacted_plan(system))["run", "work"])
    status = assert_same_bits(system, replace(compacted_plan(system), budget=budget))[
        "run", "status"
    ]
    assert 0.1 < (status == Status.UNFINISHED).mean() < 0.9


def test_the_real_case_is_compacted_and_a_stiff_one_is_not():
    for name, numerous in (("real", ("x",)), ("full-4L", None)):
        system = microcosm(reference(name, mass={"x": 2e-8}))
        assert plan_for(system, survey(system), "leap").numerous == numerous


def test_replicates_with_their_own_parameters_keep_them():
    system = microcosm(reference("real", days=20))
    plan = compacted_plan(system)
    batch = Batch(system, plan, KEY, np.arange(64))
    batch.set_parameters({"d": np.repeat([system.parameters["d"], 3.0], 32)})
    batch.advance(plan.steps(system.days))
    np.testing.assert_array_equal(batch.amounts[:, :32], finished(system, plan, 32).amounts)
    assert batch.layout.numerous is not None and not batch["amount", "y"][32:].any()
