"""What one event does to an individual: it changes stage whole, and dies with its stores."""

import numpy as np
import pytest
import sympy as sp

import stoichrisk as sr
from stoichrisk.ensemble.scenario.scenario import base_point
from stoichrisk.errors import InputError
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.transforms.options import respiring
from stoichrisk.model.values import value_of
from stoichrisk.stochastic.propensities import mean_derivatives, rates_at
from tests.microcosms import microcosm
from tests.stochastic.test_invariants import snapshots

QUICK = {"seed": 1, "workers": 1}
STORING = ["variable_grazer_quota", "grover", "zimmermann_plain", "zimmermann"]


def own_model(pools, *flows, **more):
    entries = [dict(zip(("name", "rate", "changes", "kind"), f, strict=False)) for f in flows]
    return sr.define_model("own", pools=pools, flows=entries, **more)


def storing(*flows):
    """Grazers ``H`` that hold the nutrient ``p``, which can go to ``R`` or ``S``."""
    pools = {
        "H": {"role": "grazer", "start": 0.2},
        "R": {"role": "nutrient", "start": 0.01},
        "S": {"role": "nutrient", "start": 0.01},
        "p": {"role": "nutrient", "carrier": "H", "release": "R", "quota": "Q", "start": 0.03},
    }
    parameters = {"d": 0.1, "D": 0.05, "mu": 0.5, "q": 0.01, "e": {"value": 0.3, "at_most": 1}}
    balances = {"P": {"content": {"R": 1, "S": 1, "p": 1}}}
    return own_model(pools, *flows, parameters=parameters, balances=balances)


def assert_mean_follows_the_ode(system):
    amounts = system.solved_amounts([0.5 - 1e-4, 0.5, 0.5 + 1e-4])
    derivatives = mean_derivatives(system, rates_at(system, amounts[:, 1:2], 0.5))[:, 0]
    scale = amounts[:, 1]
    expected = (amounts[:, 2] - amounts[:, 0]) / 2e-4
    np.testing.assert_allclose(derivatives / scale, expected / scale, atol=1e-4)


def test_the_risk_of_a_grazer_with_a_variable_quota():
    """An independent simulator gives 0.0275 +- 0.0037."""
    output = {"paths": 300}
    found = sr.run("variable_grazer_quota", volume=0.5, replicates=4000, output=output, **QUICK)
    (point,) = found.points
    assert abs(point["risk"] - 0.0275) < 3 * np.hypot(0.0037, point["risk_se"])
    assert found.paths["Q_H"].max() < 0.0401


@pytest.mark.parametrize("name", STORING)
def test_a_death_leaves_the_quota_as_it_was(name):
    system = microcosm(name, volume=0.2)
    process, amounts = system.process, system.solved_amounts([1.0])
    effects = rates_at(system, amounts).effects[0]
    heads = process.pools.index(system.model.grazer)
    stores = [
        process.pools.index(p.name) for p in system.model.pools if p.carrier == process.pools[heads]
    ]
    names = ("grazer death", "grazer washout", "grazer emigration")
    deaths = [j for j, channel in enumerate(process.channels) if channel.name in names]
    assert deaths and stores
    for j in deaths:
        after = amounts[:, 0] + effects[:, j]
        assert after[stores] / after[heads] == pytest.approx(amounts[stores, 0] / amounts[heads, 0])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("variable_grazer_quota", {}),
        ("variable_grazer_quota", {"mass": {"H": 0}, "extinction": {"pool": "A"}}),
        ("variable_grazer_quota", {"options": {"respired_fraction": 0.6}}),
        ("zimmermann", {}),
        ("stage_structured", {"mass": {"J": 0.004}, "parameters": {"theta_a": 0.04}}),
        ("stage_structured", {"mass": {"J": 0.02}}),
        ("stage_structured", {"mass": {"J": 0}, "extinction": {"pool": "A"}}),
    ],
)
def test_the_mean_of_the_events_is_the_ode(name, options):
    assert_mean_follows_the_ode(microcosm(name, **options))


@pytest.mark.parametrize("method", ["leap", "exact", "langevin"])
def test_stored_nutrient_is_conserved_on_every_path(method):
    closed = {"IN": 0, "d3": 0, "d4": 0}
    given = {"parameters": closed, "mass": {"P": 0}, "volume": 0.3, "days": 30}
    point = base_point(sr.scenario("zimmermann_plain", method=method, **given))
    totals = [pools["p"] + pools["c"] + pools["s"] for pools in snapshots(point)]
    np.testing.assert_allclose(totals, 3.0, rtol=1e-11)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("variable_grazer_quota", {"mass": {"A": 0}}),
        ("zimmermann_plain", {"mass": {"P": 0}}),
        ("stage_structured", {"mass": {"x": 0, "A": 0.015}, "parameters": {"theta_a": 0.04}}),
    ],
)
def test_agents_have_the_same_events(name, options):
    given = options | QUICK | {"volume": 0.4, "days": 8}
    agents = sr.run(name, method="agents", replicates=150, **given).replicates
    exact = sr.run(name, method="exact", replicates=3000, **given).replicates
    assert agents["imbalance"].max() < 1e-6
    for column in (f"final_{state}" for state in MODELS[name].state_names):
        one, other = agents[column].dropna(), exact[column].dropna()
        error = other.std() * np.sqrt(1 / len(one) + 1 / len(other))
        assert abs(one.mean() - other.mean()) < 4 * error


def test_stages_of_one_mass_mature_in_one_event():
    system = microcosm("stage_structured")
    rates = rates_at(system, system.solved_amounts([1.0])).guarded[:, 0]
    steps = [c.steps for c, rate in zip(system.process.channels, rates, strict=True) if rate > 0]
    assert [step for step in steps if step.get("A") == 1] == [{"J": -1, "A": 1}]


def test_a_flow_between_two_classes_is_one_event():
    """The master equation of this closed epidemic gives 0.3136."""
    sis = own_model(
        {"S": {"role": "species", "start": 45}, "I": {"role": "species", "start": 5}},
        ("infection", "0.3 * S * I / 50", {"S": -1, "I": 1}),
        ("recovery", "0.2 * I", {"I": -1, "S": 1}),
    )
    given = {"volume": 1, "extinction": {"pool": "I"}} | QUICK
    assert sr.run(sis, method="master", **given).points[0]["risk"] == pytest.approx(
        0.3136, abs=1e-4
    )
    rows = sr.run(sis, replicates=200, **given).replicates
    assert (rows["final_S"] + rows["final_I"] == 50).all()


@pytest.mark.parametrize(("role", "stages"), [("grazer", ("J", "A")), ("species", ("A",))])
def test_in_a_model_file_the_two_ends_of_maturing_are_joined(role, stages):
    model = own_model(
        {name: {"role": role, "start": 1} for name in "JA"},
        ("breeding", "0.5 * A", {"J": 1}),
        ("leaving", "0.2 * J", {"J": -1}),
        ("entering", "0.2 * J", {"A": 1}),
    )
    assert ({"J": -1, "A": 1} in [flow.changes for flow in model.flows]) == (role == "grazer")
    assert model.stages == stages


DEATH = ("dying", "d * H", {"H": -1})


@pytest.mark.parametrize(
    ("flows", "takes"),
    [
        ([DEATH, ("a", "d * Q * H", {"p": -1, "R": 1})], [{"R": 1}]),
        ([DEATH, ("a", "(d + D) * p", {"p": -1, "R": 1})], [{"R": 1}]),
        ([DEATH, ("a", "D * p", {"p": -1, "R": 1})], [None]),
        (
            [
                ("loss", "(d + D) * H", {"H": -1}),
                ("a", "d * p", {"p": -1, "R": 1}),
                ("b", "D * p", {"p": -1}),
            ],
            [{}, {"R": 1}],
        ),
        (
            [
                DEATH,
                ("a", "e * d * p", {"p": -1, "R": 1}),
                ("b", "(1 - e) * d * p", {"p": -1, "S": 1}),
            ],
            [{"R": 1}, {"S": 1}],
        ),
    ],
)
def test_in_a_model_file_a_drain_that_goes_with_a_loss_is_part_of_it(flows, takes):
    model = storing(*flows)
    assert [flow.takes.get("p") for flow in model.flows if "H" in flow.changes] == takes
    at = model.defaults | {"H": 0.2, "Q": 0.03, "p": 0.006}
    for pool in "HpRS":
        written = sum(
            changes.get(pool, 0) * value_of(sp.sympify(rate, {n: sp.Symbol(n) for n in at}), at)
            for _, rate, changes in flows
        )
        assert value_of(sp.Add(*model.terms(pool)), at) == pytest.approx(written)


def test_in_a_model_file_a_grazers_droop_growth_is_one_net_rate():
    model = storing(("growth", "mu * H", {"H": 1}), ("limitation", "mu * q / Q * H", {"H": -1}))
    for quota, expected in ((0.02, [0.25, 0]), (0.005, [0, 0.5])):
        at = model.defaults | {"H": 1.0, "p": quota}
        assert [value_of(flow.rate, at) for flow in model.flows] == pytest.approx(expected)


def test_respiration_cancels_deaths_with_and_without_stores():
    model = storing(
        ("growth", "mu * H", {"H": 1}),
        (*DEATH, "death"),
        ("breathing", "D * H", {"H": -1}, "respiration"),
        ("a", "d * p", {"p": -1, "R": 1}),
    )
    assert respiring(model, 0.5).equations == model.equations
    assert_mean_follows_the_ode(microcosm(model, options={"respired_fraction": 0.5}))


def test_the_kind_of_a_flow_overrides_its_name():
    model = own_model(
        {"n": {"role": "grazer", "start": 1}},
        ("Geburt", "0.4 * n", {"n": 1}),
        ("stocking", "0.1", {"n": 1}, "other"),
        ("Tod", "0.2 * n", {"n": -1}, "death"),
        ("accidental death", "0.1 * n", {"n": -1}, "other"),
    )
    at = {"n": 1.0, "respired_fraction": 0.5}
    rates = {flow.name: value_of(flow.rate, at) for flow in respiring(model, 0.5).flows}
    expected = {"Geburt": 0.3, "stocking": 0.1, "Tod": 0.1, "accidental death": 0.1}
    assert rates == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("birth", "kind = 'birth' is allowed only if the flow adds"),
        ("transition", "adds to one other"),
        ("deth", "Did you mean 'death'"),
    ],
)
def test_a_kind_that_does_not_fit_is_refused(kind, message):
    with pytest.raises(InputError, match=message):
        storing((*DEATH, kind))


def test_an_exported_transition_is_one_reaction(tmp_path):
    (path := tmp_path / "stages.xml").write_text(sr.export("stage_structured", "sbml"))
    assert {"J": -1, "A": 1} in [flow.changes for flow in sr.load_model(path).flows]
