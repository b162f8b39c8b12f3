"""A batch can be stopped at any time, changed and resampled."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import stoichrisk as sr
from stoichrisk.stochastic.batch import Batch, Plan
from stoichrisk.stochastic.streams import stream_key
from tests.microcosms import BIRTH_DEATH, KEY, microcosm

PLANS = [Plan("gillespie", 1.0), Plan("exact", 1.0), Plan("leap", 0.25, 0.2, 1e-4, numerous=())]
each_plan = pytest.mark.parametrize("plan", PLANS, ids=lambda plan: plan.scheme)


def dying(plan, size=20_000, **options):
    system = microcosm(
        BIRTH_DEATH, parameters={"birth": 1e-12}, initial={"n": 20}, days=4, **options
    )
    return Batch(system, plan, KEY, np.arange(size))


def assert_mean(counts, expected):
    assert abs(counts.mean() - expected) < 4 * stats.sem(counts)


@each_plan
def test_it_advances_to_times_between_its_steps(plan):
    batch = dying(plan)
    for time in (0.1, 0.1, 0.15, 1.0, 2.37, 4):
        batch.advance_to(time)
        assert batch.time == time
        assert_mean(batch["amount", "n"], 20 * np.exp(-0.5 * time))
    with pytest.raises(sr.InputError, match="time = 3 is not allowed"):
        batch.advance_to(3)


@each_plan
def test_each_replicate_goes_on_with_its_own_new_parameter(plan):
    batch = dying(plan)
    batch.advance_to(1)
    batch.set_parameters({"death": np.tile([1e-12, 2.0], 10_000)})
    batch.advance_to(1.5)
    assert_mean(batch["amount", "n"][::2], 20 * np.exp(-0.5))
    assert_mean(batch["amount", "n"][1::2], 20 * np.exp(-1.5))


@each_plan
def test_microcosms_run_side_by_side_and_selected_copies_part_ways(plan):
    batch = dying(plan)
    other = replace(batch.microcosm, parameters={**batch.microcosm.parameters, "death": 0.1})
    batch.set_microcosms(
        [batch.microcosm, replace(other, initial={"n": 50})], np.repeat([0, 1], 10_000)
    )
    batch.advance_to(1)
    assert_mean(batch["amount", "n"][10_000:], 50 * np.exp(-0.1))
    left = batch["amount", "n"][[0, -1]]
    batch.select(np.repeat([0, 19_999], 10_000))
    batch.advance_to(2)
    assert_mean(batch["amount", "n"][:10_000], left[0] * np.exp(-0.5))
    assert_mean(batch["amount", "n"][10_000:], left[1] * np.exp(-0.1))


def test_what_is_read_cannot_be_written_in_place():
    batch = dying(PLANS[2], 4)
    for view in (batch["argument", "death"], batch.amounts):
        with pytest.raises(ValueError, match="read-only"):
            view[0] = 1.0
    with pytest.raises(sr.InputError, match="deaths"):
        batch.set_parameters({"death": 2.0, "deaths": 1.0})
    assert (batch["argument", "death"] == 0.5).all()
    with pytest.raises(sr.InputError, match="1 are given for 4"):
        batch.resample(np.array([0]), KEY)


@each_plan
def test_new_amounts_keep_the_record_of_losses_and_add_to_it(plan):
    batch = dying(plan, 200, threshold=10)
    batch.advance_to(1.5)
    before, lowest = batch["lost", "n"].copy(), batch["lowest", "n"].copy()
    assert 20 < np.isfinite(before).sum() < 180
    batch.set_amounts({"n": 50})
    np.testing.assert_array_equal([batch["lost", "n"], batch["lowest", "n"]], [before, lowest])
    batch.set_amounts({"n": 3})
    np.testing.assert_array_equal(batch["lost", "n"], np.minimum(before, 1.5))


@each_plan
def test_copies_share_their_past_and_not_their_future(plan):
    batch = dying(plan)
    batch.advance_to(1)
    count = batch["amount", "n"][7]
    batch.resample(np.full(batch.size, 7), stream_key("copies"))
    assert (batch["amount", "n"] == count).all()
    batch.advance_to(2)
    assert_mean(batch["amount", "n"], count * np.exp(-0.5))
