"""What a result says of itself where its numbers could mislead."""

import pytest

import stoichrisk as sr

QUICK = {"seed": 1, "workers": 1, "analysis": {"troughs": False, "attractors": False}}
TINY = {
    "days": 5,
    "volume": 0.2,
    "mass": {"x": 0.02},
    "replicates": 500,
    "master": {"long_run": False},
    **QUICK,
}
pytestmark = pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")


@pytest.mark.parametrize("method", ["auto", "master", "splitting"])
@pytest.mark.parametrize(
    ("model", "options", "warning"),
    [
        ("lke", {"threshold": 50}, "100% of the runs start with y lost"),
        ("lke", {"agents": {"life_history": True}}, "agents has no effect"),
        ("lke", {"start": {"phase": 0.5}}, "start.phase = 0.5 has no effect"),
        ("stage_structured", {"pool": "J"}, "can be refilled"),
    ],
)
def test_every_method_gives_the_same_warnings(method, model, options, warning):
    (point,) = sr.run(model, method=method, **TINY, **options).points
    assert any(warning in text for text in point["warnings"])


@pytest.mark.parametrize("method", ["auto", "master", "splitting"])
def test_an_ordinary_run_has_no_warning(method):
    assert sr.run("lke", method=method, **TINY).points[0]["warnings"] == []


def widths(model, **options):
    """The note on the bands, and their widths from 5% to 95% by time and state."""
    given = {"volume": 10, "mass": {"x": 0}, "days": 8, "output": {"every": 1}}
    result = sr.run(model, **given, **QUICK, **options)
    bands = result.bands.query("over == 'surviving' and time > 1").set_index(["time", "state"])
    return result.points[0]["bands_note"], (bands["q95"] - bands["q05"]).unstack()


@pytest.mark.parametrize(
    ("model", "step", "named"),
    [("p_loading", 0.5, ["P_f"]), ("p_loading", 1 / 64, []), ("knife_edge_full", 0.5, [])],
)
def test_the_note_names_the_bands_that_are_wider_than_the_exact_ones(model, step, named):
    nothing, exact = widths(model, method="exact")
    note, leap = widths(model, method="leap", step=step)
    # From 2,000 replicates each, a ratio of two widths has a standard error of 3%.
    assert [name for name, ratio in (leap / exact).median().items() if ratio > 1.25] == named
    assert nothing is None
    assert note.startswith(f"The bands of {named[0]} can be too wide") if named else note is None


def test_the_note_names_a_nearly_empty_pool_that_the_solver_scatters():
    (point,) = sr.run("grover", method="leap", replicates=200, seed=1).points
    assert "P can be too wide" in point["bands_note"]


def test_bands_of_too_few_replicates_are_not_judged():
    assert widths("p_loading", method="leap", replicates=1)[0] is None
