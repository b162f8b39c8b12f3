import numpy as np
from scipy.special import ndtri

from stoichrisk.inference.doubts import held_back


def test_a_posterior_that_its_prior_cuts_off_is_named():
    even = np.linspace(0.0005, 0.9995, 1000)  # below, each posterior is in its prior's quantiles
    posteriors = {
        "flat": even,
        "inside": 0.85 + even / 10,
        "cut": even ** (1 / 6),
        "low": even / 50,
    }
    found = held_back(list(posteriors), ndtri(np.c_[*posteriors.values()]))
    assert [text.partition(" end")[0] for text in found] == [
        "cut lies at the upper",
        "low lies at the lower",
    ]
