import pytest

import stoichrisk as sr
from tests import dsmts
from tests.marks import some_quick

pytestmark = pytest.mark.skipif(not dsmts.FOLDER.is_dir(), reason="the DSMTS files are not here")

SKEWED = 3  # the suite's guide warns that Y, which assumes normal amounts, fails on this case


@pytest.mark.parametrize("case", dsmts.CASES)
def test_exact(case):
    """The suite's rule: a case may miss one point by chance, and a few if they do not recur."""

    def worst(found):
        assert found["true Y"].abs().max() < 5
        means, deviations = dsmts.misses(found)
        return means if case == SKEWED else max(means, deviations)

    first = worst(dsmts.scores(case, "exact"))
    assert first <= 1 or (first <= 3 and worst(dsmts.scores(case, "exact", repeat=1)) <= 1)


@pytest.mark.parametrize("case", some_quick(dsmts.CASES))
def test_leap_is_within_two_percent_beyond_sampling_error(case):
    assert dsmts.scores(case, "leap")[["mean", "sd"]].max().max() < 0.02


def test_one_undefined_replicate_fails_a_case(monkeypatch):
    values, mean, sd = next(dsmts.samples(1, "exact", 0))
    values = values.copy()
    values[0, -1] = float("nan")
    monkeypatch.setattr(dsmts, "samples", lambda *_: [(values, mean, sd)])
    with pytest.raises(AssertionError, match="NaN"):
        dsmts.scores(1, "exact")


def test_an_event_triggered_by_the_state_is_refused_by_name():
    with pytest.raises(sr.InputError, match="events are triggered by its state"):
        sr.run(dsmts.model_of(dsmts.TRIGGERED))
