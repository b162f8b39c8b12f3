import warnings

import pytest

import stoichrisk as sr

WEEKLY = [{"every": 7, "remove": {"y": 0.2}, "exchange": 0.1}]


@pytest.fixture(scope="package")
def harvested(tmp_path_factory):
    """A sweep of 24 points with events, at some of which the ODE itself loses the grazer."""
    shares = [0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.95]
    with warnings.catch_warnings(action="ignore", category=sr.StoichriskWarning):
        return sr.run(
            "lke",
            out=tmp_path_factory.mktemp("harvested"),
            title="</script><i>jar</i>",
            parameters={"K": 0.4},
            events=WEEKLY,
            sweep={"events.0.remove.y": shares, "volume": [0.2, 0.4, 2]},
            analysis={"troughs": False, "attractors": False},
            **{"days": 30, "step": 0.5, "bias": 0.5, "replicates": 100, "seed": 1, "workers": 1},
        )
