"""How a model displays in a terminal and in Jupyter."""

import pytest

from stoichrisk import text_layout
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.formats import define_model
from stoichrisk.model.transforms.forcing import Step, forced
from stoichrisk.model.transforms.options import smoothed


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_a_terminal_shows_the_source_and_every_part(model, monkeypatch):
    monkeypatch.setattr(text_layout, "WIDTH", 10_000)  # so that no part is folded
    shown = repr(model)
    parts = [model.title, model.citation, *(flow.name for flow in model.flows)]
    assert all(part in shown for part in parts + [p.meaning for p in model.parameters])
    assert all(f"\n{name}" in shown or f"\n- {name}," in shown for name in model.pools_from_states)
    assert ("our own choice" in shown) == any(p.own for p in model.parameters)
    assert "Least" not in shown


def test_equations_are_written_as_in_the_papers():
    assert "\ndy/dt = c*x*y - d*y\n" in repr(MODELS["lotka_volterra"])
    assert r"\frac{dy}{dt} &= c x y - d y" in MODELS["lotka_volterra"]._repr_markdown_()
    assert "\ny -> y*exp(" in repr(MODELS["lke_map"])
    changed = forced(smoothed(MODELS["lke"], 50), "K", Step(1, 5))
    assert "min_50(" in repr(changed) and "table(t)" in repr(changed)
    assert r"\min_{50}" in changed._repr_markdown_()


def test_the_text_of_a_user_is_shown_and_not_obeyed():
    text = "<b>bold</b> | [a](b) *c*\n\x1b[31m"
    model = define_model(
        "decline",
        title=text,
        citation=text,
        notes=text,
        parameters={"d": {"value": 0.1, "meaning": text, "unit": text}},
        pools={"n": {"role": "species", "start": 20, "meaning": text, "unit": text}},
        flows=[{"name": text, "rate": "d * n", "changes": {"n": -1}}],
        limits={"n": {text: 1}},
    )
    shown = model._repr_markdown_()
    assert shown.count(r"&lt;b&gt;bold&lt;/b&gt; \| \[a\](b) \*c\*") == shown.count("bold") == 9
    assert "\x1b" not in shown + repr(model)
