"""Published models against RoadRunner. Their files are not ours to ship."""

from pathlib import Path

import numpy as np
import pytest

import stoichrisk as sr
from tests.deterministic.sampling import path

FILES = sorted((Path(__file__).parents[3] / "shared/biomodels").glob("*.xml"))
# Fractional stoichiometry, rate rules, events, and pools that are minute or go negative.
QUICK = {463, 670, 712, 721, 758, 876, 976, 1034}
DAYS = 32


@pytest.mark.parametrize(
    "file",
    [
        pytest.param(f, id=f.stem, marks=() if int(f.stem[5:]) in QUICK else pytest.mark.slow)
        for f in FILES
    ],
)
def test_the_solution_is_that_of_roadrunner(file):
    """A larger absolute tolerance makes RoadRunner itself wrong where a virus all but dies out."""
    runner = pytest.importorskip("roadrunner").RoadRunner(str(file))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-20
    runner.integrator.maximum_num_steps = 1_000_000
    ours = path(sr.load_model(file), DAYS)
    theirs = np.array(runner.simulate(0, DAYS, DAYS + 1, list(ours)))
    for (name, found), expected in zip(ours.items(), theirs.T, strict=True):
        floor = 1e-11 * abs(expected).max() + 1e-18
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=floor, err_msg=name)
