"""Mesa's own batch_run and SolaraViz, on our model."""

import mesa
import numpy as np
import pandas as pd
import pytest

import stoichrisk as sr

FLASK = {"source": "knife_edge", "habitat.mass.x": 0, "days": 20}


def batch(values, **options):
    return pd.DataFrame(mesa.batch_run(sr.MesaModel, values, display_progress=False, **options))


def test_batch_run_gives_the_replicates_of_a_run():
    source = sr.scenario("knife_edge", mass={"x": 0}, days=20, seed=3, threshold=2)
    grid = {"volume": np.array([0.2, 0.4]), "P": [0.045]}
    rows = batch({"source": source, **grid, "replicate": range(6)})
    quiet = {"troughs": False, "attractors": False}
    result = sr.run(source, sweep=grid, method="agents", replicates=6, analysis=quiet)
    lost = result.replicates["lost_y"].to_numpy() <= rows["day"].to_numpy()
    assert list(rows["lost"]) == list(lost) and 0 < lost.sum() < len(lost)
    paths = result.paths[result.paths["time"] == rows["day"][0]]
    assert rows["x"].to_numpy() == pytest.approx(paths["x"].to_numpy(), rel=1e-12)


def test_iterations_differ_unless_a_seed_is_given():
    source = sr.scenario("knife_edge", mass={"x": 0}, days=5, seed=1)
    ends = []
    for given in ({}, {}, {"seed": 1}, {"seed": 1}):
        model = sr.MesaModel(source, **given)
        model.run_model()
        ends.append(model.state["x"])
    assert ends[0] != ends[1] and ends[2] == ends[3]


def test_an_unknown_keyword_is_refused():
    with pytest.raises(sr.InputError, match="volme"):
        sr.MesaModel(**FLASK, volme=2)


@pytest.mark.filterwarnings("ignore:.*use_state")
def test_solara_steps_the_model_and_makes_it_anew():
    solara = pytest.importorskip("solara")
    import ipyvuetify
    from mesa.visualization import Slider, SolaraViz, make_plot_component

    model = solara.reactive(sr.MesaModel(**FLASK))
    values = FLASK | {"volume": Slider("volume (L)", 2.0, 0.5, 4.0, 0.5)}
    page = SolaraViz(model, components=[make_plot_component("heads_y")], model_params=values)
    _, shown = solara.render(solara.AppLayout(children=[page]), handle_error=False)
    shown.find(ipyvuetify.Btn, children=["Step"]).widget.click()
    assert model.value.day == model.value.step_days
    shown.find(ipyvuetify.Btn, children=["Reset"]).widget.click()
    assert (model.value.day, model.value.heads) == (0, {"y": 50})
    shown.close()
