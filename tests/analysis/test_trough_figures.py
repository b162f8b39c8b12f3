"""The figures that explain a risk show what the result has, and are None when it has nothing."""

import stoichrisk as sr
from stoichrisk.analysis.figures.troughs import attractor_shares, troughs


def test_the_trough_figure_has_a_panel_for_each_thing_known():
    sweep = {"P": [0.03, 0.05], "volume": [1, 30]}
    result = sr.run("knife_edge_full", sweep=sweep, replicates=200, seed=1, workers=1)
    assert troughs(result, 0) is None
    assert len(troughs(result, 2).axes) == 3
    _, hazards = troughs(result, 3).axes  # no loss: the depths, and the formula alone
    assert hazards.get_yscale() == "log"
    assert attractor_shares(result, 2) is None


def test_the_shares_have_a_line_for_each_attractor_visited():
    result = sr.run("escape-from-coexistence", replicates=100, days=300, workers=1)
    labels = [line.get_label() for line in attractor_shares(result).axes[0].lines]
    assert labels == ["equilibrium", "grazer extinction"]
