"""The report of a run."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from stoichrisk.analysis.number_formats import chance, interval
from stoichrisk.ensemble.scenario.scenario import model_of, point_of, settings_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.errors import StoichriskError
from stoichrisk.model.description import CHOSEN
from stoichrisk.model.markup import head_counts
from stoichrisk.reporting import overlays, selection, sentences
from stoichrisk.reporting.figures import paths, survival_curves, sweeps, trough_hazards
from stoichrisk.reporting.html.template import Section, page
from stoichrisk.stochastic.habitat import mass_unit
from stoichrisk.units import counts_individuals

_MOST_ROWS = 500
_METHODS = {
    "exact": "Every birth and death was simulated at its exact time, by Gillespie's algorithm.",
    "leap": "Replicates were simulated by second-order tau-leaping, event by event for a "
    "population of four or fewer.",
    "langevin": "Replicates follow the diffusion approximation, absorbed at half an individual.",
    "ode": "Replicates follow the ODE with environmental, but no demographic, stochasticity.",
    "agents": "Every grazer was an agent in a Mesa model.",
    "master": "The master equation was solved by finite state projection, so there is no sampling "
    "error: the interval bounds the error of truncating the state space.",
    "splitting": "The risk comes from multilevel splitting, and its interval from independent "
    "repeats.",
}
_TROUGH_COLUMNS = {
    "pool": "pool",
    "time": "ODE's low ({unit})",
    "peak": "falls from (N)",
    "depth": "to (N)",
    "duration": "duration ({unit}s)",
    "limit": "limited by",
    "risk": "risk by formula",
}
Overlay = TypeVar("Overlay")


def report_html(result: Result) -> str:
    settings, model = settings_of(result.scenario), model_of(result.scenario)
    point = selection.featured_point(result)
    sections = [
        _sweep(result),
        _one_point(result, point),
        _over_time(result),
        _troughs(result, point),
        _attractors(result),
        _numbers(result),
        _inputs(result, point),
        _events(result, point),
        _method(result),
    ]
    return page(
        answer=sentences.answer(result),
        title=settings.title or f"Extinction risk in {model.id}",
        source=". ".join(filter(None, (f"Model {model.id}", model.title, model.citation))) + ".",
        sections=[section for section in sections if section],
        warnings=sentences.warnings_of(result),
        version=result.versions["stoichrisk"],
    )


def _sweep(result: Result) -> Section | None:
    if not selection.swept_axes(result):
        return None
    swept = selection.swept_parameters(result)
    section = Section("Risk across the sweep")

    def attempt(find: Callable[[Result], Overlay]) -> Overlay | None:
        try:
            found = find(result)
        except StoichriskError as error:
            section.paragraphs.append(f"No bifurcations are drawn: {error}")
            return None
        section.paragraphs += [f"Of the bifurcations: {w}" for w in getattr(found, "warnings", ())]
        return found

    if len(swept) > 1:
        figure = sweeps.risk_map(result, attempt(overlays.sweep_curves))
        section.figures.append((figure, "The risk, under the bifurcation curves of the ODE."))
    diagram = attempt(overlays.sweep_diagram) if len(swept) == 1 else None
    caption = (
        "The ODE's equilibria and the extremes of its cycles, dashed where unstable. "
        if diagram
        else ""
    )
    caption += "The fewest individuals in the ODE, and the risk with its 95% interval."
    section.figures.append((sweeps.risk_curve(result, diagram), caption))
    volumes = settings_of(result.scenario).sweep.get("volume", ())
    if len(swept) == 1 and len(volumes) > selection.MOST_CURVES:
        section.figures.append((sweeps.risk_map(result, diagram), "The risk at every volume."))
    return section


def _one_point(result: Result, point: int) -> Section:
    found, pool = result.points[point], point_of(result.scenario, point).pool
    text = (
        f"{sentences.start(result, point)} The risk here is {chance(found['risk'])} "
        f"({interval(found)}). From the same start the ODE takes {pool} down to "
        f"{found['ode']['lowest']:.3g} individuals within the horizon."
    )
    if found.get("lost") and len(found["first_lost"]) > 1:
        counts = ", ".join(f"{name} in {count:,}" for name, count in found["first_lost"].items())
        text += f" Of {found['replicates']:,} replicates, the first population lost was {counts}."
    if found.get("lost") and (found.get("lost_by") or {}).get("ode") is not None:
        causes = found["lost_by"]
        text += f" The ODE foresees {causes['ode']:,} losses; noise causes {causes['noise']:,}."
    if found.get("mean_time"):
        unit = model_of(result.scenario).time_unit
        text += f" The mean time to loss is {found['mean_time']:.5g} {unit}s."
    over_time = "The ODE's solution."
    if "bands" in result.tables:
        used = result.table("bands", point)["replicates"].max()
        over_time = (
            f"Sample paths, and bands over the survivors among the first {used:,} replicates."
        )
    return Section(
        f"A closer look at {sentences.point_label(result, point)}",
        [text, *filter(None, map(found.get, ("note", "bands_note")))],
        [
            (paths.paths(result, point=point), over_time),
            (paths.phase(result, point=point), "The same in the phase plane, with the attractor."),
        ],
    )


def _over_time(result: Result) -> Section:
    figures = [(survival_curves.survival(result), "Survival over time, with its 95% interval.")]
    if "replicates" in result.tables:
        caption = (
            "Quasi-extinction: the risk of ever falling to a threshold. Dips between steps count."
        )
        figures.append((survival_curves.thresholds(result), caption))
    return Section("When, and how low", figures=figures)


def _troughs(result: Result, point: int) -> Section | None:
    if (figure := trough_hazards.troughs(result, point)) is None:
        return None
    found = result.points[point]
    text = f"The trough formula does not apply here: {found['risk_estimate_note']}"
    if found["risk_estimate"] is not None:
        text = (
            "Treating each trough of the ODE as a branching process (Kendall 1948) gives a risk of "
            f"{chance(found['risk_estimate'])}, against {chance(found['risk'])}."
        )
        text += f" {found['risk_estimate_note'] or ''}"
    section = Section(f"Trough by trough at {sentences.point_label(result, point)}", [text])
    if len(selection.table_or_empty(result, "trough_depths", point)):
        section.figures.append((figure, "Each replicate's troughs are counted on its own cycle."))
    if len(rows := selection.table_or_empty(result, "troughs", point)):
        shown = rows[list(_TROUGH_COLUMNS)].head(_MOST_ROWS)
        cells = shown.map(lambda cell: f"{cell:.3g}" if isinstance(cell, float) else str(cell))
        unit = model_of(result.scenario).time_unit
        section.table = (
            [heading.format(unit=unit) for heading in _TROUGH_COLUMNS.values()],
            cells.where(shown.notna(), "").to_numpy().tolist(),
        )
    return section


def _attractors(result: Result) -> Section | None:
    if (figure := trough_hazards.attractor_shares(result)) is None:
        return None
    caption = "The share of replicates in the basin of each attractor."
    return Section("Between the attractors", figures=[(figure, caption)])


def _numbers(result: Result) -> Section:
    text = (
        "The ODE's lowest abundance is within the horizon. The attractor is where the ODE goes in "
        "the long run, and the trough is its least abundance. The formula has a ? where the cycle "
        "is too shallow to trust it. summary.csv has more columns and digits"
    )
    text += ", and all the rows." if len(result.points) > _MOST_ROWS else "."
    return Section("The numbers", [text], table=sentences.summary_rows(result, _MOST_ROWS))


def _inputs(result: Result, index: int) -> Section:
    point = point_of(result.scenario, index)
    model, founders = point.model, point.founders
    rows = [
        [
            p.name,
            f"{point.parameters[p.name]:.6g}",
            p.unit,
            "" if p.meaning == p.name else p.meaning,
        ]
        for p in model.parameters
    ]
    for name, value in point.initial.items():
        meaning, unit = model.describe(name)
        meaning += f": {head_counts({name: founders[name]})}" if name in founders else ""
        rows.append([f"initial.{name}", f"{value:.6g}", unit, meaning])
    for name in founders:
        if not counts_individuals(model.pool(name).unit):
            key = f"habitat.mass.{name}"
            unit = mass_unit(model.pool(name))
            rows.append([key, f"{point.habitat.mass[name]:.6g}", unit, "one individual"])
    heading = f"Parameters and start at {sentences.point_label(result, index)}"
    return Section(heading, table=(["name", "value", "unit", "meaning"], rows))


def _events(result: Result, point: int) -> Section | None:
    events = result.points[point].get("events_chosen")
    return Section("The random events", [CHOSEN], listing="\n".join(events)) if events else None


def _method(result: Result) -> Section:
    used = dict.fromkeys(point["method"] for point in result.points)
    texts = [_METHODS[method] for method in used]
    if any(point.get("step_error") is not None for point in result.points):
        texts.append(
            "The step was chosen by pilot runs, and the column “bias” bounds the error that it "
            "leaves, as a share of the risk. The interval "
            + ("allows for it." if "splitting" in used else "covers sampling error only.")
        )
    texts.append(
        "The risk also rests on the body masses and on how births and deaths are assumed to "
        "happen, which an ODE does not fix. This scenario repeats the run:"
    )
    return Section("Method", [" ".join(texts)], listing=result.scenario.to_toml())
