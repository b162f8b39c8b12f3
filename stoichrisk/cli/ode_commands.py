"""Commands about the deterministic model."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Annotated, Any

import typer

import stoichrisk as sr
from stoichrisk.cli import common
from stoichrisk.cli.common import AsJson, Assignments, FigurePath, Source
from stoichrisk.cli.csv_output import CsvFolder, save_csv
from stoichrisk.cli.figure_output import FigureFolder, FigureFormat, Format, save_figures
from stoichrisk.text_layout import explained

_BASIN_CELLS = 16  # along each axis: every cell is a search for an attractor
Range = tuple[str, str, str]
Effort = Annotated[float, typer.Option(metavar="X", help="A multiple of the usual bound on work.")]


def _text(value: Any) -> str:
    if isinstance(value, complex):
        return f"{value:.4g}" if value.imag else f"{value.real:.4g}"
    if isinstance(value, tuple):
        return " ".join(map(_text, value))
    if value is None or value != value:
        return ""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _unswept(source: str, assignments: list[str] | None) -> "sr.Scenario":
    scenario = common.scenario_from(source, assignments)
    if len(scenario) > 1:
        common.say("The sweep is left out: this is at the scenario's own parameters.")
    return scenario


def _event_detail(details: dict[str, Any]) -> str:
    """The population that can invade on one side of a bifurcation, or its global type."""
    if "invader" in details:
        return f"invasion by {' and '.join(details['invader'])}"
    return details.get("global_type") or ""


def _conserved(totals: Sequence[str]) -> str:
    return f"Conserved, and kept as at the start: {'; '.join(totals)}.\n" if totals else ""


def _states(model: "sr.Model", names: Iterable[str]) -> dict[str, str]:
    """The meaning and the unit of each of these that is a state with a meaning."""
    described = {name: model.describe(name) for name in names if name in model.state_names}
    return {
        name: meaning + f" ({unit})" * bool(unit)
        for name, (meaning, unit) in described.items()
        if meaning not in ("", name)
    }


def _count(number: int, one: str, several: str) -> str:
    return f"There is 1 {one}" if number == 1 else f"There are {number or 'no'} {several}"


def solve(
    source: Source,
    assignments: Assignments = None,
    figure: FigurePath = None,
    figures: FigureFolder = None,
    form: FigureFormat = Format.png,
    csv: CsvFolder = None,
    as_json: AsJson = False,
) -> None:
    """Solve the ODE alone, and find the attractor that it reaches."""
    from stoichrisk.ensemble.scenario.scenario import base_point, model_of
    from stoichrisk.reporting.ode_words import driver

    scenario = _unswept(source, assignments)
    solution, unit = sr.solve(scenario), model_of(scenario).time_unit
    found = solution.to_json()
    reached = found["attractor"]
    period = f" of period {reached['period']:.6g}" if reached["period"] else ""
    values = ", ".join(f"{name} = {value:g}" for name, value in found["parameters"].items())
    attractor = f"Attractor: {reached['kind'].replace('_', ' ')}{period}. {reached['note']}".strip()
    if outside := driver(base_point(scenario), reached):
        attractor += f" It is the steady state that repeats with the {outside}."
    attractor += f"\n{solution.synchrony}" if solution.synchrony else ""
    columns = (found["initial"], found["final"], reached["min"], reached["max"])
    table = common.table(
        ["state", "start", f"{unit} {found['days']:g}", "attractor min", "attractor max"],
        [[name, *(_text(column[name]) for column in columns)] for name in found["final"]],
        _states(model_of(scenario), found["final"]),
    )
    text = f"{attractor}\n\n{table}\n\nModel {found['model']}, with {values}"
    common.show(found, text, as_json, warnings=solution.warnings)
    save_csv(solution, csv)
    if figure:
        common.save_figure(sr.plot.phase_plane(scenario), figure)
    if figures:
        save_figures(_ode_figures(scenario), figures, form)


def _ode_figures(scenario: "sr.Scenario") -> Iterator[tuple[str, Any]]:
    """Those that this model has. The basins are drawn over the ranges of the phase plane."""
    import numpy as np

    from stoichrisk.ensemble.scenario.scenario import model_of
    from stoichrisk.reporting.figures.phase_plane import plane_states

    plane = sr.plot.phase_plane(scenario)
    yield "phase-plane", plane
    tops = plane.axes[0].get_xlim()[1], plane.axes[0].get_ylim()[1]
    starts = [top * (np.arange(_BASIN_CELLS) + 0.5) / _BASIN_CELLS for top in tops]
    axes = dict(zip(plane_states(model_of(scenario)), starts, strict=True))
    others: dict[str, Callable[[], Any]] = {
        "growth-curve": lambda: sr.plot.growth_curve(scenario),
        "basins": lambda: sr.plot.basins(scenario, sr.basins(scenario, axes)),
    }
    for name, draw in others.items():
        try:
            yield name, draw()
        except sr.InputError as error:
            common.say(f"No figure {name}: {error}")


def equilibria(
    source: Source, assignments: Assignments = None, csv: CsvFolder = None, as_json: AsJson = False
) -> None:
    """List every equilibrium, with its eigenvalues and limiting factors."""
    from stoichrisk.ensemble.scenario.scenario import model_of

    scenario = _unswept(source, assignments)
    found, model = sr.equilibria(scenario), model_of(scenario)
    rows = [[str(n), *map(_text, row)] for n, row in enumerate(found.itertuples(index=False), 1)]
    stable = [row[0] for row in rows if "stable" in row]
    which = f"Stable: number {', '.join(stable)}." if stable else "None is stable."
    key = _states(model, found) | {
        f"{limit.pool}_limit": f"what limits the growth of {limit.pool}" for limit in model.limits
    }
    key["eigenvalues"] = f"of the linearised model, per {model.time_unit}"
    text = f"{_count(len(rows), 'equilibrium', 'equilibria')}. {which}\n"
    text += f"{_conserved(found.attrs['totals'])}\n{common.table(['', *found], rows, key)}"
    if "singular" in list(found.get("shape", ())):
        text += (
            "\nThe model cannot be linearised at a singular equilibrium, which may attract from "
            "one side and repel on another. `solve` tells where a start leads."
        )
    common.show({"equilibria": found.to_dict("records"), **found.attrs}, text, as_json)
    save_csv(found, csv, "equilibria")


def bifurcate(
    source: Source,
    assignments: Assignments = None,
    parameter: Annotated[
        str | None, typer.Option(metavar="NAME", help="The one to vary. [default: the swept one]")
    ] = None,
    span: Annotated[
        tuple[str, str] | None,
        typer.Option("--range", metavar="LOW HIGH", help="[default: that of the sweep]"),
    ] = None,
    no_cycles: Annotated[bool, typer.Option("--no-cycles", help="Follow equilibria only.")] = False,
    effort: Effort = 1.0,
    figure: FigurePath = None,
    csv: CsvFolder = None,
    as_json: AsJson = False,
) -> None:
    """Follow equilibria and cycles in one parameter, and find their bifurcations."""
    scenario = common.scenario_from(source, assignments)
    low, high = map(common.quantity, span) if span else (None, None)
    found = sr.bifurcate(scenario, parameter, low, high, cycles=not no_cycles, effort=effort)
    parts = []
    for events, heading in ((found.bifurcations, "bifurcation"), (found.events, "no bifurcation")):
        if rows := [[f"{e.value:.8g}", e.type, _event_detail(e.details), e.kind] for e in events]:
            parts.append(common.table([found.parameter, heading, "", "on"], rows))
    if parts:
        meaning = found.model.parameter(found.parameter).meaning or "the parameter"
        key = {found.parameter: meaning, "on": "the branch on which it happens"}
        parts.append(explained(key))
    count = _count(len(found.bifurcations), "bifurcation", "bifurcations")
    count = count if found.bifurcations else "There is no bifurcation"
    answer = f"{count} in this range, {found.parameter} from {found.low:g} to {found.high:g}."
    parts.insert(0, f"{answer}\n{_conserved(found.totals)}".strip())
    common.show(found, "\n\n".join(parts), as_json)
    save_csv(found, csv)
    if figure:
        common.save_figure(sr.plot.bifurcation(found), figure)


def regimes(
    source: Source,
    first: Annotated[Range, typer.Option(metavar="NAME LOW HIGH", help="The parameter across.")],
    second: Annotated[Range, typer.Option(metavar="NAME LOW HIGH", help="The parameter up.")],
    assignments: Assignments = None,
    count: Annotated[int, typer.Option(metavar="N", help="Cells along each axis.")] = 24,
    effort: Effort = 1.0,
    figure: FigurePath = None,
    csv: CsvFolder = None,
    as_json: AsJson = False,
) -> None:
    """Map the attractors and the bifurcation curves over two parameters."""
    scenario = common.scenario_from(source, assignments)
    across, up = ((n, common.quantity(a), common.quantity(b)) for n, a, b in (first, second))
    found = sr.regimes(scenario, across, up, count=count, effort=effort)
    shares = found.grid["regime"].value_counts(normalize=True)
    rows = [[name.replace("_", " "), f"{share:.1%}"] for name, share in shares.items()]
    answer = f"The commonest outcome is {rows[0][0]}, in {rows[0][1]} of {len(found.grid):,} cells."
    key = {"attractors": "where the ODE goes in the long run; several if the start decides"}
    table = common.table(["attractors", "share of the plane"], rows, key)
    common.show(found, f"{answer}\n\n{table}", as_json)
    save_csv(found, csv)
    if figure:
        common.save_figure(sr.plot.regimes(found), figure)


def sensitivity(
    source: Source,
    assignments: Assignments = None,
    of: Annotated[str, typer.Option(metavar="state|amplitude|period")] = "state",
    csv: CsvFolder = None,
    as_json: AsJson = False,
) -> None:
    """Give normalised sensitivity indices of the last state, or of the cycle."""
    found = sr.sensitivity(_unswept(source, assignments), of)  # type: ignore[arg-type]
    rows = [[name, *(f"{index:.4g}" for index in own)] for name, *own in found.itertuples()]
    text = common.table(["parameter", *found], rows)
    text += "\n\nAn index is the change, in percent, for a rise of 1% in the parameter."
    if (sizes := found.abs().stack().dropna()).any():
        name, quantity = sizes.idxmax()
        index = found.loc[name, quantity]
        text = f"{name} matters most: its index for {quantity} is {index:.3g}.\n\n{text}"
    document = {"quantity": of, "indices": found.to_dict()}
    common.show(document, text, as_json, warnings=found.attrs["warnings"])
    save_csv(found, csv, "sensitivity")


def export(
    source: Source,
    to: Annotated[str, typer.Option(metavar="sbml|xpp", help="The format.")],
    assignments: Assignments = None,
) -> None:
    """Print the model as SBML, or as an XPPAUT .ode file."""
    text = sr.export(_unswept(source, assignments), to)  # type: ignore[arg-type]
    sys.stdout.buffer.write(text.encode())
