"""Work is bounded, and what a bound leaves out is reported."""

import pytest

from stoichrisk.deterministic.attractors.attractor import attractor
from stoichrisk.deterministic.bifurcation import bifurcate, regime_map
from stoichrisk.deterministic.integrate.budget import ADVICE, Budget, ExhaustedError
from stoichrisk.errors import InputError
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.values import initial_state, parameter_values
from tests.deterministic.known_systems import RICKER

MODEL = MODELS["rosenzweig_macarthur"]


def reached(model, work, **given):
    values = parameter_values(model, given)
    return attractor(model, values, initial_state(model, values), budget=Budget(work))


def test_a_part_spends_from_the_whole_and_leaves_the_rest():
    whole = Budget(100)
    with pytest.raises(ExhaustedError):
        whole.part(0.3).spend(31)
    assert whole.left == 69


def test_a_diagram_that_is_cut_short_says_so_and_repeats():
    short, again, full = (bifurcate(MODEL, {}, "K", 0.1, 1, effort=e) for e in (0.005, 0.005, 1))
    assert full.warnings == ()
    assert any("left out" in warning and ADVICE in warning for warning in short.warnings)
    assert 0 < short.cycles["value"].max() < full.cycles["value"].max() == 1
    assert short.bifurcations == full.bifurcations
    assert short.warnings == again.warnings and short.cycles.equals(again.cycles)


def test_without_work_no_global_type_is_guessed():
    found = bifurcate(MODELS["knife_edge"], {}, "P", 0.025, 0.04, effort=1e-9)
    (fold,) = [event for event in found.bifurcations if event.type == "fold"]
    assert "global_type" not in fold.details
    assert found.cycles.empty
    assert len(found.warnings) == 2 and all(ADVICE in warning for warning in found.warnings)


def test_a_regime_map_that_is_cut_short_says_so():
    found = regime_map(MODEL, {}, ("K", 0.8, 1), ("a", 0.2, 0.3), count=2, effort=1e-6)
    assert set(found.grid["reached"]) == {"undetermined"}
    assert ADVICE in found.warnings[-1]


@pytest.mark.parametrize("effort", [0, -1, float("inf"), float("nan"), "2", True])
def test_a_bad_effort_is_refused(effort):
    with pytest.raises(InputError, match="effort"):
        bifurcate(MODEL, {}, "K", 0.1, 1, effort=effort)


def test_the_stiff_solver_keeps_to_the_budget_and_is_chosen_early():
    model = MODELS["co2_open"]
    assert ADVICE in reached(model, 5e4, alpha=1e6, K=1.2).note
    assert reached(model, 1e6, alpha=1e6, K=1.2).kind == "cycle"


def test_strong_chaos_is_told_with_little_work():
    assert reached(RICKER, 2e6, mu=3).kind == "chaotic"
