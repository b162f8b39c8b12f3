"""The report of a run."""

from __future__ import annotations

from stoichrisk.analysis.assumptions.ranges import Assumptions
from stoichrisk.ensemble.scenario.scenario import model_of, point_of, settings_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.model.description import CHOSEN
from stoichrisk.reporting import naming, selection, sentences, summary_table
from stoichrisk.reporting.figures import gallery
from stoichrisk.reporting.html.explorer import explorer
from stoichrisk.reporting.html.template import Section, page
from stoichrisk.reporting.methods_paragraph import Methods
from stoichrisk.stochastic.habitat import mass_unit
from stoichrisk.units import counts_individuals

_MOST_ROWS = 1000


def report_html(result: Result, others: Assumptions | None = None) -> str:
    """``others`` is the risk of the headline under other assumptions."""
    settings, model = settings_of(result.scenario), model_of(result.scenario)
    point = selection.featured_point(result)
    sections = [
        _main_figure(result, point),
        _findings(result),
        _assumptions(others),
        explorer(result),
        _numbers(result, point),
        _inputs(result, point),
        _events(result, point),
        _methods(result),
    ]
    return page(
        answer=sentences.answer(result),
        title=settings.title or f"Extinction risk in {model.id}",
        source=". ".join(filter(None, (f"Model {model.id}", model.title, model.citation))) + ".",
        sections=[section for section in sections if section],
        warnings=sentences.warnings_of(result),
        version=result.versions["stoichrisk"],
    )


def _main_figure(result: Result, point: int) -> Section:
    """Matplotlib is slow, so the browser draws all the rest."""
    drawn = [next(gallery.figures(result))]
    if selection.swept_axes(result):
        drawn += filter(None, [gallery.of_a_point(result, "individuals", point)])
    figures = [(each.figure, each.caption) for each in drawn]
    return Section("", figures=figures, notes=drawn[0].notes)


def _assumptions(others: Assumptions | None) -> Section | None:
    if others is None:
        return None
    texts = [f"The interval does not cover what an ODE leaves open. {others.answer}"]
    heading = "The headline under other assumptions"
    return Section(heading, texts, table=others.rows(), notes=[*others.notes, *others.warnings])


def _findings(result: Result) -> Section | None:
    return Section("Across the sweep", texts) if (texts := sentences.findings(result)) else None


def _numbers(result: Result, point: int) -> Section:
    count = len(result.points)
    rows = sorted({*selection.evenly_spaced(range(count), _MOST_ROWS), point})
    shown = list(summary_table.columns(result, rows).values())
    note = f"summary.csv has more columns and digits{', and all the rows' * (count > len(rows))}."
    return Section(
        "The numbers",
        table=summary_table.as_rows(shown),
        key=summary_table.key(shown),
        notes=[note],
        chooses=count > 1,
    )


def _inputs(result: Result, index: int) -> Section:
    point = point_of(result.scenario, index)
    model, founders = point.model, point.founders
    rows = [
        [naming.named(model, p.name), p.name, f"{point.parameters[p.name]:.6g}", p.unit]
        for p in model.parameters
    ]
    for name, value in point.initial.items():
        meaning = f"the start of {naming.named(model, name)}"
        meaning += f", {founders[name]:,} in number" if name in founders else ""
        rows.append([meaning, f"initial.{name}", f"{value:.6g}", model.describe(name)[1]])
    for name in founders:
        if not counts_individuals(model.pool(name).unit):
            mass = [f"{point.habitat.mass[name]:.6g}", mass_unit(model.pool(name))]
            rows.append(
                [f"the body mass of {naming.named(model, name)}", f"habitat.mass.{name}", *mass]
            )
    texts = [f"At the headline's point, number {index}."] * (len(result.points) > 1)
    for event in point.settings.events:
        action = naming.event_words(model, event) or "nothing"
        texts.append(f"{naming.event_times(model, event)}: {action}.")
    return Section("Parameters and start", texts, table=(["what", "key", "value", "unit"], rows))


def _events(result: Result, point: int) -> Section | None:
    events = result.points[point].get("events_chosen")
    return Section("The random events", [CHOSEN], listing="\n".join(events)) if events else None


def _methods(result: Result) -> Section:
    found = Methods(result)
    folded = {
        "The references as BibTeX": found.bibtex,
        "The scenario that repeats the run": result.scenario.to_toml(),
    }
    return Section("Methods", [found.text], notes=found.references, folded=folded)
