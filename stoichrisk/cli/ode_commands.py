"""Commands about the deterministic model."""

import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer

import stoichrisk as sr
from stoichrisk.cli import common
from stoichrisk.cli.common import AsJson, Assignments, FigurePath, Source
from stoichrisk.cli.csv_output import CsvFolder, save_csv

Range = tuple[str, str, str]
Effort = Annotated[float, typer.Option(metavar="X", help="A multiple of the usual bound on work.")]


def _text(value: Any) -> str:
    if isinstance(value, complex):
        return f"{value:.4g}" if value.imag else f"{value.real:.4g}"
    if isinstance(value, tuple):
        return " ".join(map(_text, value))
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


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


def solve(
    source: Source,
    assignments: Assignments = None,
    figure: FigurePath = None,
    csv: CsvFolder = None,
    as_json: AsJson = False,
) -> None:
    """Solve the ODE alone, and find the attractor that it reaches."""
    from stoichrisk.ensemble.scenario.scenario import model_of

    scenario = _unswept(source, assignments)
    solution, unit = sr.solve(scenario), model_of(scenario).time_unit
    found = solution.to_json()
    reached = found["attractor"]
    period = f" of period {reached['period']:.6g}" if reached["period"] else ""
    values = ", ".join(f"{name} = {value:g}" for name, value in found["parameters"].items())
    attractor = f"Attractor: {reached['kind'].replace('_', ' ')}{period}. {reached['note']}".strip()
    attractor += f"\n{solution.synchrony}" if solution.synchrony else ""
    columns = (found["initial"], found["final"], reached["min"], reached["max"])
    table = common.table(
        ["state", "start", f"{unit} {found['days']:g}", "attractor min", "attractor max"],
        [[name, *(_text(column[name]) for column in columns)] for name in found["final"]],
    )
    text = f"{found['model']} with {values}\n{attractor}\n{table}"
    common.show(found, text, as_json, warnings=solution.warnings)
    save_csv(solution, csv)
    if figure:
        common.save_figure(sr.plot.phase_plane(scenario), figure)


def equilibria(
    source: Source, assignments: Assignments = None, csv: CsvFolder = None, as_json: AsJson = False
) -> None:
    """List every equilibrium, with its eigenvalues and limiting factors."""
    found = sr.equilibria(_unswept(source, assignments))
    rows = [list(map(_text, row)) for row in found.itertuples(index=False)]
    text = _conserved(found.attrs["totals"]) + common.table(list(found), rows)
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
    if not found.bifurcations:
        parts.append("There is no bifurcation in this range.")
    common.show(found, _conserved(found.totals) + "\n\n".join(parts), as_json)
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
    rows = [[n, f"{s:.1%}"] for n, s in found.grid["regime"].value_counts(normalize=True).items()]
    common.show(found, common.table(["attractors", "share of the plane"], rows), as_json)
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
    text = common.table(["parameter", *found], [list(map(_text, r)) for r in found.itertuples()])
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
