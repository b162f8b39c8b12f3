import io
from functools import cache

import numpy as np
import pytest
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

from stoichrisk import plot
from stoichrisk.deterministic.attractors.coexistence import basins
from stoichrisk.deterministic.bifurcation import bifurcate, regime_map
from stoichrisk.deterministic.steady.equilibria import equilibria
from stoichrisk.errors import InputError
from stoichrisk.model.catalogue import MODELS
from stoichrisk.reporting.figures.attractor_maps import basins_figure, curves_figure
from stoichrisk.reporting.figures.bifurcation_diagram import bifurcation_figure
from stoichrisk.reporting.figures.growth_curve import growth_curve_figure
from stoichrisk.reporting.figures.phase_plane import phase_plane_figure

KNIFE_EDGE = MODELS["knife_edge"]


@cache
def diagram():
    return bifurcate(KNIFE_EDGE, {}, "P", 0.005, 0.2)


@cache
def regimes():
    return regime_map(MODELS["rosenzweig_macarthur"], {}, ("K", 0.05, 1), ("a", 0.1, 0.5), count=5)


def legend(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return {text.get_text() for text in figure.axes[0].get_legend().get_texts()}


def lines(figure, label):
    return [line for line in figure.axes[0].lines if line.get_label() == label]


@pytest.mark.parametrize("log", [False, True])
def test_the_diagram_marks_each_bifurcation_inside_given_axes(log):
    figure = Figure()
    ax = figure.subplots(2, sharex=True)[0]
    assert bifurcation_figure(diagram(), ax=ax, log=log) is figure
    assert {"stable cycle", "unstable equilibrium", "fold on a cycle"} <= legend(figure)
    marks = np.vstack([line.get_xydata() for line in ax.lines if line.get_marker() != "None"])
    assert marks[:, 0].tolist() == [event.value for event in diagram().bifurcations]
    assert ax.get_ylim()[0] <= marks[:, 1].min() and marks[:, 1].max() < ax.get_ylim()[1]
    assert "mg P/L" in ax.get_xlabel() and "mg C/L" in ax.get_ylabel()


def test_a_diagram_with_only_zeros_can_be_logarithmic():
    found = bifurcate(KNIFE_EDGE, {}, "P", 0.15, 0.2)
    assert "stable equilibrium" in legend(bifurcation_figure(found, log=True))


@pytest.mark.parametrize(("name", "values"), [("knife_edge", {"P": 0.025}), ("wkl", {"K": 1.0})])
def test_nullclines_cross_at_the_equilibria(name, values):
    figure = phase_plane_figure(MODELS[name], values)
    region = "producer: light, grazer: food quality"
    assert {"x nullcline", region, "stable equilibrium"} <= legend(figure)
    nullclines = [item for item in figure.axes[0].collections if isinstance(item, ContourSet)]
    inside = [point for point in equilibria(MODELS[name], values) if not point.absent]
    assert len(nullclines) == 2 and len(inside) == 3
    for point, nullcline in ((point, line) for point in inside for line in nullclines):
        gaps = nullcline.get_paths()[0].vertices - [point.state["x"], point.state["y"]]
        assert np.hypot(*gaps.T).min() < 0.01


def test_the_growth_curve_rises_levels_and_falls():
    figure = growth_curve_figure(KNIFE_EDGE, food=[1.0])
    eaten = 0.81 / 1.25
    expected = {
        "food quality": lambda quota: quota / 0.03 * eaten,
        "food quantity": lambda quota: 0.8 * eaten + 0 * quota,
        "phosphorus excess": lambda quota: 0.8 * 0.81 * 0.03 / quota,
    }
    assert legend(figure) == set(expected)
    for label, formula in expected.items():
        quotas, growth = lines(figure, label)[0].get_data()
        shown = np.flatnonzero(~growth.mask)[:-1]
        np.testing.assert_allclose(growth[shown], formula(quotas[shown]) - 0.25, atol=1e-12)


def test_regimes_and_curves():
    assert legend(plot.regimes(regimes())) == {
        "cycle",
        "equilibrium",
        "grazer extinction",
        "transcritical",
        "supercritical Hopf",
    }
    ax = Figure().subplots()
    ax.pcolormesh([0.2, 0.4], [0.2, 0.3], [[1.0]])
    ax.set_xlabel("mine")
    figure = curves_figure(regimes().curves, ax=ax, legend=False)
    assert (ax.get_xlim(), ax.get_xlabel()) == ((0.2, 0.4), "mine")
    light, half = lines(figure, "transcritical")[0].get_xydata().T
    np.testing.assert_allclose(light, half * 0.25 / (0.8 * 0.81 - 0.25), rtol=1e-6)


def test_basins_leave_impossible_starts_blank():
    axes = {"x": [0.5, 1.5], "y": [0.01, 1.0, 5.0]}
    figure = basins_figure(
        KNIFE_EDGE, basins(KNIFE_EDGE, KNIFE_EDGE.defaults | {"P": 0.119}, {}, axes)
    )
    assert legend(figure) == {"equilibrium", "grazer extinction", "attractor"}
    assert figure.axes[0].collections[0].get_array().mask.all(axis=1).tolist() == [
        False,
        False,
        True,
    ]


def test_bad_requests_are_refused():
    with pytest.raises(InputError, match="unknown name 'z'"):
        bifurcation_figure(diagram(), "z")
    with pytest.raises(InputError, match="two states"):
        phase_plane_figure(KNIFE_EDGE, states=["x", "x"])
    with pytest.raises(InputError, match="no growth curve"):
        growth_curve_figure(MODELS["rosenzweig_macarthur"])
    with pytest.raises(InputError, match="food"):
        growth_curve_figure(KNIFE_EDGE, food=[0])
