"""A run in a terminal: its scenario in brief, and then its answer and its table."""

from __future__ import annotations

from contextlib import suppress

from stoichrisk.ensemble.scenario.scenario import Scenario, model_of, point_of, settings_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.errors import InputError
from stoichrisk.model.description import CHOSEN
from stoichrisk.model.markup import Markup, with_units
from stoichrisk.reporting import naming, selection, sentences, summary_table
from stoichrisk.text_layout import explained, fitted_table, wrapped

MOST_ROWS = 20  # with the answer and the key, they about fill one screen


def echo(scenario: Scenario) -> str:
    """What is about to run. Values that are not the model's own are given in its units."""
    settings, model = settings_of(scenario), model_of(scenario)
    ensemble, sweep = settings.ensemble, settings.sweep
    facts = [] if "days" in sweep else [naming.duration(model, settings.days)]
    facts += [] if "volume" in sweep else [f"{settings.habitat.volume:g} L"]
    facts += [f"{len(scenario):,} points"] * (len(scenario) > 1)
    sampled = ensemble.method not in ("master", "splitting") and not ensemble.target_error
    facts += [f"{ensemble.replicates:,} replicates"] * sampled
    facts += [f"method {ensemble.method}"] * (ensemble.method != "auto")
    lines = [f"Running {model.id}: {', '.join(facts)}, seed {ensemble.seed}."]
    changed = {
        name: float(f"{value:.6g}")
        for name, value in settings.parameters.items()
        if value != model.defaults.get(name) and name not in sweep
    }
    if changed:
        units = {name: model.parameter(name).unit for name in changed}
        lines.append(f"Parameters: {with_units(changed, units)}.")
    with suppress(InputError):  # a start that cannot be is refused when it is used
        if settings.start.on == "initial" and (counts := point_of(scenario, 0).founders):
            where = " in each patch" * (settings.patches.count > 1) + " at point 0" * bool(sweep)
            lines.append(f"Start{where}: {naming.head_counts(model, counts)}.")
    return wrapped("\n".join(map(Markup().text, lines)))


def _abridged(result: Result) -> tuple[list[int], str]:
    """The rows to print, and which they are: all, or the line through the headline's point."""
    count, worst = len(result.points), selection.featured_point(result)
    if count <= MOST_ROWS:
        return list(range(count)), ""
    axes = selection.swept_axes(result)
    longest = max(axes, key=lambda key: len(settings_of(result.scenario).sweep[key]))
    line = list(selection.along(result, worst, longest).values())
    shown = {*selection.evenly_spaced(line, MOST_ROWS - (len(line) > MOST_ROWS)), worst}
    rows = [index for index in line if index in shown]
    return rows, f"These are {len(rows)} of the {count:,} points; summary.csv has them all."


def summary(result: Result, point: int | None = None) -> str:
    """The whole run, or one point of it."""
    index = selection.featured_point(result, point)
    found, alone = result.points[index], point is not None or len(result.points) == 1
    rows, which = ([index], "") if alone else _abridged(result)
    columns = summary_table.columns(result, rows)
    for name in () if alone else ("trough", "step_error"):
        columns.pop(name, None)
    if not alone and all(result.points[row]["risk_estimate_note"] for row in rows):
        columns.pop("risk_estimate", None)  # none can be trusted, and the table would be split
    shown = list(columns.values())
    answer = sentences.answer(result) if point is None else sentences.point_answer(result, index)
    notes = [which, *([sentences.losses(result, index), found.get("note")] if alone else [])]
    if not alone and (bias := max(summary_table.bias(p) or 0 for p in result.points)):
        notes.append(f"The time step may bias a risk by up to {bias}% of itself.")
    parts = [
        Markup().text(answer),
        fitted_table(*summary_table.as_rows(shown)),
        explained(summary_table.key(shown)),
        "\n".join(filter(None, notes)),
    ]
    if events := found.get("events_chosen"):
        parts.append("\n".join([CHOSEN, *(f"  {line}" for line in events)]))
    return "\n\n".join(filter(None, parts))
