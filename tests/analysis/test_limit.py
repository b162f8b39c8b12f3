"""The check of the deterministic limit passes for sound methods, and fails for faulty ones."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import stoichrisk as sr
from stoichrisk.analysis.limit import attraction, volume_series
from stoichrisk.ensemble.scenario.scenario import base_point
from stoichrisk.model.catalogue import MODELS
from stoichrisk.stochastic.process import Process, process_of

QUICK = ("knife_edge", "knife_edge_full", "wkl", "lke_map")
slow = pytest.mark.slow


def limit(model, **options):
    return sr.limit(model, **{"seed": 7, "workers": 1} | options)


def assert_converges(found):
    assert found.passed, found.checks
    assert -0.6 < found.slope < -0.4
    assert found.slope_interval[1] - found.slope_interval[0] < 0.1


def failed(found):
    assert not found.passed
    return set(found.checks["name"][~found.checks["passed"]])


@pytest.mark.parametrize(
    "model", [m if m in QUICK else pytest.param(m, marks=slow) for m in MODELS]
)
def test_every_model_converges_by_leaps(model):
    found = limit(model, replicates=256)
    assert_converges(found)
    assert found.horizon == 100
    assert found.distance_slope is None or -0.7 < found.distance_slope < -0.4


@pytest.mark.parametrize("model", ["knife_edge", pytest.param("wkl", marks=slow)])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "langevin", "replicates": 256},
        {"method": "exact", "seconds": 3},
        pytest.param({"method": "exact"}, marks=slow),
        pytest.param({"method": "agents"}, marks=slow),
        pytest.param({"method": "agents", "agents": {"life_history": True}}, marks=slow),
    ],
    ids=["langevin", "exact-brief", "exact", "agents", "life-history"],
)
def test_every_sampling_method_converges(model, options):
    found = limit(model, **options)
    assert_converges(found)
    continuous = any("x is kept continuous" in note for note in found.notes)
    assert continuous == (options["method"] != "langevin")


@pytest.fixture
def miscount(monkeypatch):
    """Makes one channel of the jump process 5% too fast, and leaves the ODE as it is."""

    def install(number):
        sound = Process._channel

        def faulty(process, flow):
            channel = sound(process, flow)
            wrong = flow is process.model.flows[number]
            return replace(channel, rate=channel.rate * 1.05) if wrong else channel

        monkeypatch.setattr(Process, "_channel", faulty)
        process_of.cache_clear()

    yield install
    process_of.cache_clear()


@pytest.mark.parametrize("number", range(len(MODELS["knife_edge"].flows)))
def test_it_fails_when_any_one_rate_is_off_by_5_percent(miscount, number):
    miscount(number)
    found = limit("knife_edge", replicates=64)
    assert {"slope", "bias of the mean path"} <= failed(found)
    assert found.slope > -0.2


@slow
@pytest.mark.parametrize("method", ["exact", "langevin"])
def test_a_wrong_rate_fails_with_other_methods_too(miscount, method):
    miscount(-1)
    assert "slope" in failed(limit("knife_edge", method=method, seconds=5))


def test_it_fails_when_only_the_noise_is_wrong(monkeypatch):
    sound = volume_series.sampler_for

    def too_noisy(point, step):
        sampler = sound(point, step=step)
        smaller = base_point(sr.scenario(point.scenario, volume=point.habitat.volume / 1.25))
        return replace(sampler, simulate=lambda _, *rest: sampler.simulate(smaller, *rest))

    monkeypatch.setattr(volume_series, "sampler_for", too_noisy)
    assert failed(limit("knife_edge")) == {"variance of x over theory", "variance of y over theory"}


def test_forcing_is_followed_and_other_noise_is_left_out_in_plain_sight():
    found = limit(
        "lke",
        replicates=256,
        forcing={"K": {"kind": "seasonal", "amplitude": 0.5, "period": 30}},
        noise={"d": {"sd": 0.05, "correlation_time": 4}},
        catastrophes=[{"pool": "y", "rate": 0.1, "share": 0.5}],
    )
    assert_converges(found)
    assert sum("no deterministic limit" in note for note in found.notes) == 2


def test_deep_troughs_cut_the_horizon_and_the_result_says_so():
    found = limit("knife_edge_full", initial={"y": 1e-7}, replicates=256)
    assert_converges(found)
    assert found.horizon < 100
    assert any("horizon is cut" in note for note in found.notes)


def test_volumes_that_are_too_small_fail_with_the_reason():
    with pytest.warns(sr.StoichriskWarning, match="too small for the slope"):
        found = limit("knife_edge", volumes=[0.2, 0.8, 3.2], replicates=256)
    assert failed(found) == {"slope"}


def test_the_result_does_not_depend_on_the_workers():
    one, two = (limit("wkl", days=20, replicates=96, workers=count) for count in (1, 2))
    assert one.to_json() == two.to_json()


def test_the_distance_to_a_cycle_ignores_the_phase():
    angles = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
    circle = np.c_[np.cos(angles), np.sin(angles)]
    states = 1.001 * np.c_[np.cos([0.1234, 2.5, 5.0]), np.sin([0.1234, 2.5, 5.0])]
    found = np.sqrt(attraction.squared_distances(states, circle, closed_curve=True))
    assert found == pytest.approx(0.001, rel=0.01)


def test_the_mean_of_a_cycle_damps_out_although_a_path_does_not():
    drifting = attraction.damping(base_point(sr.scenario("knife_edge", seed=1)))
    cycles = len(drifting.times) // 8
    swing = np.ptp(drifting.mean[:cycles])
    assert np.ptp(drifting.mean[-cycles:]) < 0.3 * swing
    assert np.ptp(drifting.path[-cycles:]) > 0.8 * swing


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"volumes": [1, 2]}, "3 to 20"),
        ({"volumes": [1, 2, 2]}, "different"),
        ({"volumes": [1, 2, -4]}, "above 0"),
        ({"horizon": float("nan")}, "horizon"),
        ({"replicates": 2}, "replicates"),
        ({"method": "master"}, "sample paths"),
        ({"mass": {"x": 0, "y": 0}}, "nothing is random"),
        ({"method": "exact", "volumes": [1e6, 1e7, 1e8], "horizon": 100}, "hours"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(sr.InputError, match=words):
        limit("knife_edge", **options)


def test_the_command_prints_json_and_writes_a_report(tmp_path):
    command = [sys.executable, "-m", "stoichrisk", "limit", "knife_edge", "--json", "--workers=1"]
    command += ["--replicates=128", "--set=ensemble.seed=1", f"--out={tmp_path}"]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    fitted = np.polyfit(np.log(found["volumes"]), np.log(found["errors"]), 1)[0]
    assert found["slope"] == pytest.approx(fitted)
    assert found["passed"] is True
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "damps out although no path does" in report
    assert report.count("data:image/png") == 2
