"""Fits against posteriors that are known exactly, and all that is done with a fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stoichrisk as sr
from stoichrisk.inference import doubts, fitting
from stoichrisk.inference.sampling.convergence import mixing
from stoichrisk.inference.sampling.proposals import fitted_proposal
from tests.command import stoichrisk
from tests.inference import jars
from tests.inference.jars import COUNTS, DEATH, LAB, LAB_COUNTS, dying

pytestmark = pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")
RATES = np.linspace(0.01, 0.4, 157)[1::2]
SCENARIO = dying(fit={"death": DEATH})


def exact(counts=COUNTS):
    """The likelihood at each of the rates."""
    return np.exp([jars.log_likelihood(counts, rate) for rate in RATES])


def assert_quantiles(row, grid, density):
    """Within a tenth of the interval's width."""
    shares = (np.cumsum(density) - density / 2) / density.sum()
    low, median, high = np.interp([0.025, 0.5, 0.975], shares, grid)
    found = row[["low", "median", "high"]].to_numpy(float)
    assert found == pytest.approx([low, median, high], abs=(high - low) / 10)


def stored_rates(fit):
    return np.array(fit.scenario.to_dict()["posterior"]["draws"]["death"])


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    return sr.fit(SCENARIO, censuses=COUNTS, out=tmp_path_factory.mktemp("fit"))


@pytest.fixture(scope="module")
def likelihoods():
    return exact()


def test_the_posterior_the_evidence_and_the_maximum_are_the_exact_ones(fit, likelihoods):
    row = fit.summary.loc["death"]
    assert fit.converged and row["determined"] and not fit.warnings
    assert_quantiles(row, RATES, likelihoods)
    assert abs(fit.log_evidence - np.log(likelihoods.mean())) < 4 * fit.log_evidence_se < 0.2
    greatest = np.log(likelihoods.max())
    assert jars.log_likelihood(death=row["maximum_likelihood"]) > greatest - 0.05
    assert abs(fit.log_likelihood - greatest) < 0.05 + 4 * fit.log_likelihood_se


def test_a_forecast_shows_the_unknowns_apart_from_chance(fit, likelihoods):
    found = sr.forecast(fit, days=15, particles=256)
    for label, rows in COUNTS.groupby("jar"):
        risks, row = np.array([jars.risk(rows, r, 15) for r in RATES]), found.series.loc[label]
        mean = np.average(risks, weights=likelihoods)
        variance = np.average((risks - mean) ** 2, weights=likelihoods)
        assert abs(row["risk"] - mean) < 4 * row["risk_se"] < 0.08
        assert row["parameter_sd"] == pytest.approx(np.sqrt(variance), rel=0.25)
        assert row["parameter_share"] == pytest.approx(variance / (mean * (1 - mean)), rel=0.5)
    with pytest.raises(sr.InputError, match="parameters cannot be changed"):
        sr.forecast(fit, parameters={"death": 0.3})


def test_a_run_draws_from_the_posterior_unless_the_value_is_set(fit):
    quick = {"days": 30, "replicates": 8000, "analysis": {"troughs": False, "attractors": False}}
    drawn = sr.run(fit.folder, **quick).points[0]
    expected = ((1 - np.exp(-30 * stored_rates(fit))) ** 20).mean()
    assert abs(drawn["risk"] - expected) < 4 * drawn["risk_se"]
    fixed = sr.run(fit, parameters={"death": 0.1}, **quick).points[0]
    assert abs(fixed["risk"] - (1 - np.exp(-3)) ** 20) < 4 * fixed["risk_se"]


def test_drawn_masses_and_founders_reach_the_replicates():
    draws = {"habitat.mass.n": [0.005, 0.02], "initial.n (individuals)": [40, 5]}
    result = sr.run(jars.DYING, posterior={"draws": draws}, days=1e-6, replicates=16, seed=1)
    light = result.replicates["drawn_habitat.mass.n"] == 0.005
    assert 0 < light.sum() < 16
    assert result.replicates["min_n"].tolist() == np.where(light, 40, 5).tolist()
    assert result.replicates["final_n"].to_numpy() == pytest.approx(np.where(light, 0.2, 0.1))


def test_a_killed_fit_goes_on_to_the_same_result(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(fitting, "_KEEP_SECONDS", -1.0)
    for stage in ("Tempering", "Sampling"):

        def stop(words, stage=stage):
            if words.startswith(stage):
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            sr.fit(SCENARIO, censuses=COUNTS, out=tmp_path, on_progress=stop)
        with pytest.raises(sr.InputError, match="unfinished"):
            sr.load_fit(tmp_path)
    said = []
    resumed = sr.fit(SCENARIO, censuses=COUNTS, out=tmp_path, workers=3, on_progress=said.append)
    assert said[0].startswith("Going on") and resumed.to_json() == fit.to_json()
    with pytest.raises(sr.InputError, match="already holds another fit"):
        sr.fit(SCENARIO, censuses=COUNTS[1:], out=tmp_path)


def test_a_fit_that_is_cut_short_says_so():
    found = sr.fit(SCENARIO, censuses=COUNTS, ensemble={"max_hours": 1e-9})
    assert not found.converged and "NOT converged" in found.warnings[0]
    assert found.warnings[0] in found.forecast.warnings


@pytest.mark.slow
def test_groups_have_their_own_posteriors_and_an_idle_unknown_is_named(fit):
    priors = {"death": DEATH | {"by": "jar"}, "catastrophes.0.share": DEATH}
    idle = dying(fit=priors, catastrophes=[{"pool": "n", "rate": 0, "share": 0.5}])
    found = sr.fit(idle, censuses=COUNTS)
    each = {label: exact(rows) for label, rows in COUNTS.groupby("jar")}
    for label, likelihoods in each.items():
        assert_quantiles(found.summary.loc[f"death[jar={label}]"], RATES, likelihoods)
    assert found.summary["determined"].tolist() == [True, True, False]
    assert "do not determine catastrophes.0.share" in found.warnings[0]
    with pytest.raises(sr.InputError, match=r"posterior.group.jar is missing.*A, B"):
        sr.run(found, replicates=16)
    table = sr.compare_fits({"shared": fit, "by jar": found})
    evidence = sum(np.log(likelihoods.mean()) for likelihoods in each.values())
    assert abs(table.loc["by jar", "log_evidence"] - evidence) < 4 * found.log_evidence_se
    assert table.index[0] == "shared" and table["probability"].sum() == pytest.approx(1)


@pytest.mark.slow
def test_founders_and_the_share_seen_are_fitted_together():
    priors = {
        "initial.n": {"distribution": "uniform", "low": 9.5, "high": 60.5},
        "data.observe.n.share": {"distribution": "uniform", "low": 0.1, "high": 1},
    }
    found = sr.fit(dying({"distribution": "poisson"}, fit=priors), censuses=COUNTS)
    shares, founders = np.linspace(0.1, 1, 61)[1::2], np.arange(10, 61)

    def likelihood(share, number):
        def chance(count, present):
            return np.exp(count * np.log(share * present + 1e-300) - share * present)

        return np.exp(jars.log_likelihood(chance=chance, founders=number))

    grid = np.array([[likelihood(share, number) for number in founders] for share in shares])
    assert_quantiles(found.summary.loc["initial.n"], founders, grid.sum(axis=0))
    assert_quantiles(found.summary.loc["data.observe.n.share"], shares, grid.sum(axis=1))


def test_a_model_that_misses_the_censuses_fails_its_checks(fit):
    counts, counted = COUNTS.assign(n=[3, 30, 1, 35, 2, 25]), {"distribution": "poisson"}
    found = sr.fit(dying(counted, fit={"death": DEATH}), censuses=counts, draws=200)
    assert "change between censuses" in next(w for w in found.warnings if "do not look" in w)
    with pytest.raises(sr.InputError, match="must be fits to the same readings"):
        sr.compare_fits([fit, found])


def test_a_treatment_that_the_model_gets_backwards_fails_a_check():
    def worst(counts):
        table = {"jar": [*"ABCD"], "founders": [20, 20, 60, 60], "day": 5, "n": counts}
        data = {"treatments": {"initial.n": "founders"}}
        scenario = dying({"distribution": "poisson"}, data=data, fit={"death": DEATH})
        checks = sr.fit(scenario, censuses=pd.DataFrame(table), draws=200).checks
        return checks.loc[checks["p"] < 0.01, "statistic"].tolist()

    assert worst([11, 13, 38, 34]) == []
    assert "miss of the worst treatment, in standard deviations" in worst([38, 34, 11, 13])


def test_the_draws_reach_arviz_and_our_diagnostics_are_its_own(fit):
    arviz = pytest.importorskip("arviz")
    data, row = fit.to_arviz(), fit.summary.loc["death"]
    assert data.posterior["death"].shape == (8, len(fit.draws) // 8)
    assert float(arviz.ess(data)["death"]) == pytest.approx(row["ess_bulk"], rel=0.05)
    assert float(arviz.rhat(data)["death"]) == pytest.approx(row["r_hat"], abs=0.005)


def test_chains_that_disagree_are_doubted():
    draws = np.random.default_rng(1).standard_normal((500, 8, 2))
    draws[:, 0, 1] += 2
    assert mixing(draws).doubtful == [1]


def test_unknowns_on_a_ridge_are_tied():
    one, other, noise = np.random.default_rng(1).standard_normal((3, 500))
    assert doubts.tied_unknowns(np.c_[one, other, noise / 10 - one]).tolist() == [True, False, True]


def test_a_proposal_draws_from_the_density_that_it_states():
    random = np.random.default_rng(1)
    scores = random.standard_normal((400, 2)) * [0.3, 1] + np.repeat([[-1, 0], [1, 1]], 200, axis=0)
    proposal = fitted_proposal(scores)
    drawn = proposal.independent(50_000, random)
    weights = stats.norm.pdf(drawn).prod(axis=1) / np.exp(proposal.log_density(drawn))
    assert len(proposal.weights) > 2 and abs(weights.mean() - 1) < 4 * stats.sem(weights) < 0.05


def test_the_commands_go_from_a_file_to_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    COUNTS.assign(jar=["<i>$A$"] * 3 + ["B"] * 3).to_csv("counts.csv", index=False)
    (tmp_path / "jars.toml").write_text(SCENARIO.replace(data={"file": "counts.csv"}).to_toml())
    assert stoichrisk("likelihood", "jars.toml", "--particles", 64, "--json").json["se"] > 0
    fitted = stoichrisk("fit", "jars.toml", "--draws", 200, "--json").json
    assert fitted["converged"] and {"median", "low", "high"} < set(fitted["posterior"]["death"])
    page = (tmp_path / "results/jars-fit/report.html").read_text("utf-8")
    assert page.count("<img") == 4 and "<i>" not in page and str(tmp_path) not in page
    (tmp_path / "counts.csv").unlink()
    moved = (tmp_path / "results/jars-fit").rename(tmp_path / "moved")
    later = stoichrisk("forecast", moved, "--days", "3 weeks", "--json").json
    assert later["days"] == 21
    assert later["series"]["B"]["risk"] > fitted["forecast"]["series"]["B"]["risk"]


@pytest.mark.slow
def test_the_reference_census_has_its_exact_posterior():
    found = sr.fit(LAB["scenario"], censuses=LAB_COUNTS, fit=LAB["fit"], days=15, seed=1)
    known = LAB["posterior"]["d"]
    assert found.converged
    for name, value in known.items():
        assert abs(found.summary.loc["d", name] - value) < (known["high"] - known["low"]) / 10


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_fit(fit):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", **options) as client:
        assert sr.fit(SCENARIO, censuses=COUNTS, scheduler=client).to_json() == fit.to_json()


@pytest.mark.slow
def test_viable_takes_a_fit(fit):
    found = sr.viable(fit, risk=0.2, days=20, target_error=0.05)
    risk = ((1 - np.exp(-20 * stored_rates(fit))) ** found.individuals).mean()
    assert risk == pytest.approx(0.2, abs=0.03)
