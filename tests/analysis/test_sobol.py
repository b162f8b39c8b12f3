"""Sobol indices of a risk that is known in closed form."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import stoichrisk as sr
from stoichrisk.cli import app

# One individual, lost within a day with the chance 1 - exp(-a b).
MORTAL = sr.define_model(
    "mortal",
    parameters={"a": 1.0, "b": 1.0, "idle": 1.0},
    pools={"n": {"role": "grazer", "mass": 1.0, "start": 1.0}},
    flows=[{"name": "death", "rate": "a * b * n", "changes": {"n": -1}}],
)
RANGES = {"a": (0.01, 1.0), "b": (0.2, 1.0), "idle": (1.0, 2.0)}
LAWS = {n: {"distribution": "uniform", "low": a, "high": b} for n, (a, b) in RANGES.items()}
OPTIONS = {"days": 1, "uncertainty": LAWS, "method": "exact", "workers": 1}


def truth():
    shares = (np.arange(500) + 0.5) / 500
    a, b = (low + (high - low) * shares for low, high in (RANGES["a"], RANGES["b"]))
    risk = 1 - np.exp(-np.outer(a, b))
    first = np.array([risk.mean(axis=1).var(), risk.mean(axis=0).var()]) / risk.var()
    return risk, {"first": first, "total": 1 - first[::-1]}


@pytest.mark.parametrize(("samples", "repeats"), [(2048, 200), (65536, 4)])
def test_the_indices_are_right_however_noisy_each_risk_is(samples, repeats):
    """With 4 repeats the sampling variance is over twice that due to the parameters."""
    risk, exact = truth()
    found = sr.sobol(MORTAL, samples=samples, repeats=repeats, seed=1, **OPTIONS)
    assert found.risk == pytest.approx(risk.mean(), rel=0.01)
    assert found.risk_sd == pytest.approx(risk.std(), rel=0.04)
    for kind, values in exact.items():
        rows = found.table.loc[["a", "b"]]
        half = rows[f"{kind}_high"] - rows[kind]
        assert (half < 0.06).all() and (abs(rows[kind] - values) < 1.7 * half).all()
    assert (found.table.loc["idle"] == 0).all()


def test_the_intervals_cover_the_truth():
    exact, covered = truth()[1], []
    for seed in range(50):
        rows = sr.sobol(MORTAL, samples=256, repeats=32, seed=seed, **OPTIONS).table.iloc[:2]
        covered += [rows[f"{k}_low"].le(v) & rows[f"{k}_high"].ge(v) for k, v in exact.items()]
    assert 0.89 < np.mean(covered) < 1


def test_repeats_grow_with_the_noise_and_workers_change_nothing():
    one = sr.sobol(MORTAL, seed=1, **OPTIONS)
    risk = truth()[0]
    assert one.repeats == pytest.approx(8 * risk.mean() * (1 - risk.mean()) / risk.var(), rel=0.3)
    assert one.to_json() == sr.sobol(MORTAL, seed=1, **OPTIONS | {"workers": 2}).to_json()


def test_a_risk_that_does_not_vary_has_no_indices():
    found = sr.sobol(
        MORTAL, repeats=16, seed=1, **OPTIONS | {"uncertainty": {"idle": LAWS["idle"]}}
    )
    assert found.table.isna().all(axis=None) and "varies too little" in found.note
    assert found.to_json()["indices"][0]["first"] is None


def test_the_diffusion_approximation_is_warned_of():
    with pytest.warns(sr.StoichriskWarning, match="diffusion"):
        found = sr.sobol(MORTAL, samples=64, repeats=2, seed=1, **OPTIONS | {"method": "langevin"})
    assert found.to_json()["warnings"] == found.warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"uncertainty": {}}, "uncertainty is empty"),
        ({"samples": 1000}, "power of 2"),
        ({"repeats": 3}, "even"),
        ({"method": "master"}, "not allowed with sobol"),
        ({"sweep": {"volume": [1, 2]}}, "sweep"),
        ({"volume": 1e9}, "hours of CPU time"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(sr.InputError, match=message):
        sr.sobol(MORTAL, **OPTIONS | options)


def test_the_command_prints_json_and_saves_its_figure(tmp_path):
    path = tmp_path / "scenario.toml"
    path.write_text(
        'model = "knife_edge_full"\ndays = 40\nensemble.seed = 1\n[uncertainty]\n'
        'P = { distribution = "uniform", low = 0.03, high = 0.06 }\n'
        'q = { distribution = "lognormal", sd = 0.0001 }\n'
    )
    size = ["--samples", "256", "--repeats", "16", "--figure", str(tmp_path / "sobol.png")]
    found = json.loads(CliRunner().invoke(app, ["sobol", str(path), "--json", *size]).stdout)
    phosphorus, quota = found["indices"]
    assert phosphorus["parameter"] == "P" and phosphorus["first"] > 0.7 > 0.2 > quota["total"]
    assert (tmp_path / "sobol.png").stat().st_size > 5000
