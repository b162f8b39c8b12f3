"""The report on a fit."""

import tomli_w

from stoichrisk.ensemble.scenario.scenario import model_of, settings_of, tables_as_given
from stoichrisk.inference.result import Fit
from stoichrisk.reporting import fit_sentences
from stoichrisk.reporting.figures import fits
from stoichrisk.reporting.html.template import Section, page

_BANDS = (
    "Each band holds 90%. The grey one is what the fitted model predicts to be read in a new jar. "
    "The blue one is the reading to be expected, without the error of counting, given that jar's "
    "censuses so far. The orange one is what will be read after its last census."
)
_POSTERIOR = (
    "An unknown is determined if its posterior is clearly narrower than its prior. Otherwise its "
    "interval says what the prior said, and its maximum likelihood means little. The maximum is "
    "sought within the prior's range."
)
_CHECKS = [
    "If the model is right, a reading is as likely to fall anywhere in the distribution that was "
    "predicted for it from the census before. Ranks that drift with time, or pile up at the ends, "
    "show what the model misses. The grey bands hold 90% of the ranks and 95% of the bars.",
    "The table sets the censuses beside whole experiments that were simulated from the posterior. "
    "A small p is a sign of a misfit. These checks use the data that were fitted, so they are "
    "lenient: passing them does not prove the model.",
]
_FORECAST = (
    "Whether a jar dies out is uncertain for two reasons: the unknowns are not known exactly, and "
    "births, deaths and the jar's present state are matters of chance. The last column is the "
    "share of the first. Neither covers a wrong model."
)


def report_html(found: Fit) -> str:
    result, scenario, outlook = found.to_json(), found.scenario, found.forecast
    model, answer = model_of(scenario), fit_sentences.verdict(found)
    shown = f", in the first {fits.MOST_PANELS} series" * (result["series"] > fits.MOST_PANELS)
    bands = [
        (fits.censuses(found, quantity=name), f"The readings of {name} over their bands{shown}.")
        for name in result["units"]
    ]
    sections = [
        Section("The censuses", [_BANDS, *found.notes], bands),
        Section(
            "The unknowns",
            [answer, _POSTERIOR, " ".join(fit_sentences.POSTERIOR_KEY[:2])],
            [(fits.posterior(found), "Each unknown's posterior beside its prior.")],
            fit_sentences.posterior_rows(found),
        ),
        Section(
            "Predictive checks",
            _CHECKS,
            [(fits.predictive_checks(found), "The rank of each reading in its prediction.")],
            fit_sentences.check_rows(found),
        ),
    ]
    if outlook:
        figure = fits.forecast(outlook), "Each series' risk over time, and at the horizon."
        rows = fit_sentences.forecast_rows(outlook)
        sections.append(
            Section(
                "The forecast",
                [_FORECAST, " ".join(fit_sentences.forecast_key(outlook)[:2])],
                [figure],
                rows,
            )
        )
        answer = fit_sentences.outlook(outlook) if found.converged else answer
    tables = tables_as_given(scenario)
    del tables["posterior"]
    tables["data"]["file"] = found.folder.joinpath(tables["data"]["file"]).name
    listing = tomli_w.dumps(tables, multiline_strings=True)
    sections.append(Section("How it was computed", [_method(result)], listing=listing))
    return page(
        answer=answer,
        title=settings_of(scenario).title or f"A fit of {model.id}",
        source=f"{model.title}. {model.citation}",
        sections=sections,
        warnings=found.warnings,
        version=result["version"],
    )


def _method(result: dict) -> str:
    counts, step = result["particles"].values(), ""
    if result["step_error"] is not None:
        step = (
            f" The step is {result['step']:g}, which moves the log-likelihood by "
            f"{result['step_error']:+.2f} (standard error {result['step_error_se']:.2f})."
        )
    return (
        "The posterior is from particle Markov chains, begun by tempered sequential Monte Carlo, "
        f"and the maximum from iterated filtering. That took {result['passes']:,} passes of the "
        f"filter, with {min(counts):,} to {max(counts):,} particles a series and method "
        f"{result['method']}.{step} The log-likelihood of one pass has a variance of "
        f"{result['log_likelihood_variance']:.2g}, and {result['acceptance']:.0%} of the proposals "
        f"were accepted. The seed is {result['seed']}. This is the scenario, at the medians."
    )
