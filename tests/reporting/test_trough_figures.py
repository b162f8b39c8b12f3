"""The figures that explain a risk show what the result has, and are None when it has nothing."""

import stoichrisk as sr
from stoichrisk.reporting.figures.trough_hazards import attractor_shares, troughs


def test_the_trough_figure_has_a_panel_for_each_thing_known():
    sweep = {"P": [0.03, 0.05], "volume": [1, 30]}
    result = sr.run("knife_edge_full", sweep=sweep, replicates=200, seed=1, workers=1)
    assert troughs(result, 0) is None
    assert len(troughs(result, 2).axes) == 3
    _, hazards = troughs(result, 3).axes  # no loss: the depths, and the formula alone
    assert hazards.get_yscale() == "log"
    assert attractor_shares(result, 2) is None


def test_the_formula_alone_has_a_short_axis_that_leaves_no_trough_out():
    options = {"parameters": {"P": 0.05}, "sweep": {"volume": [30, 300]}, "replicates": 20}
    result = sr.run("knife_edge_full", seed=1, workers=1, **options)
    small, negligible = (troughs(result, point).axes[-1] for point in (0, 1))
    low, high = small.get_ylim()
    assert low < result.points[0]["risk_estimate"] < high < 1e6 * low
    assert negligible.get_ylim() == (1e-30, 1)
    for ax in (small, negligible):
        assert sum(len(line.get_xdata()) for line in ax.lines) == 3  # the horizon cuts a fourth
        assert ax.lines[-1].get_label() == f"under {ax.get_ylim()[0]:g}"


def test_the_shares_have_a_line_for_each_attractor_visited():
    result = sr.run("escape-from-coexistence", replicates=100, days=300, workers=1)
    labels = [line.get_label() for line in attractor_shares(result).axes[0].lines]
    assert labels == ["equilibrium", "grazer extinction"]
