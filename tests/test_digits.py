"""A risk has the digits that its interval supports, and rounding never narrows that interval."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stoichrisk import digits
from stoichrisk.ensemble.methods.statistics import proportion
from stoichrisk.reporting.charts.chart import numbers


def value(text):
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


@pytest.mark.parametrize(
    ("risk", "low", "high", "expected"),
    [
        (0.65, 0.4832, 0.7937, "65% (48% to 80%)"),
        (0.61234, 0.6028, 0.6219, "61.2% (60.2% to 62.2%)"),
        (0.9995, 0.99722, 0.99999, "99.95% (99.72% to 100%)"),
        (0.005, 0.00013, 0.0275, "0.5% (0% to 2.8%)"),
        (4.412e-8, 3.71e-8, 5.14e-8, "4.4e-08 (3.7e-08 to 5.2e-08)"),
        (0.123456, 0.123456, 0.123456, "12.35% (12.34% to 12.35%)"),
        (0.0, 0.0, 0.01828, "0% (0% to 1.9%)"),
        (0.0, 0.0, 0.00735, "0% (0% to 0.74%)"),
        (None, 0.0, 1.0, "unknown (0% to 100%)"),
    ],
)
def test_digits_follow_the_interval(risk, low, high, expected):
    point = {"risk": risk, "risk_low": low, "risk_high": high}
    assert f"{digits.risk(point)} ({digits.interval(point)})" == expected


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.integers(1, 20_000_000).flatmap(lambda n: st.tuples(st.integers(0, n), st.just(n))))
def test_rounding_makes_nothing_certain_and_no_interval_narrower(counts):
    for lost in (counts[0], counts[1] - counts[0]):
        point = {name: float(x) for name, x in proportion(lost, counts[1], 0).items()}
        low, high = map(value, digits.interval(point).split(" to "))
        shown = value(digits.risk(point))
        assert low <= point["risk_low"] + 1e-9 and high >= point["risk_high"] - 1e-9
        assert low <= shown <= high and (0 < shown < 1) == (0 < lost < counts[1])
        assert value(digits.bound(point["risk_high"])) >= point["risk_high"] - 1e-9


def test_a_chart_keeps_the_variation_of_a_large_population_and_has_no_nan():
    assert numbers([25_000_100, 25_003_300, np.nan]) == [25_000_100, 25_003_300, None]
    assert numbers([[1.23456e-7, 987.65], [np.inf, 0]]) == [[1.23e-7, 988], [None, 0]]


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [(0.2434, 0.4004, "0.40"), (20.013, 20.087, "20.09"), (310, 1234.5, "1234"), (2, 2, "2")],
)
def test_a_fitted_value_has_the_digits_of_its_interval(low, high, expected):
    assert digits.within(high, low, high) == expected


def test_a_risk_that_is_one_but_for_a_trace_has_the_digits_of_its_interval():
    point = {"risk": 1 - 3e-11, "risk_low": 0.999836034, "risk_high": 1.0}
    assert digits.estimate(point) == "100% (99.9% to 100%)"
