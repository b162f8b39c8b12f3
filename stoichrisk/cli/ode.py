"""Commands about the deterministic model."""

import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from stoichrisk.cli.common import (
    AsJson,
    Assignments,
    FigurePath,
    Source,
    check_figure,
    print_json,
    print_table,
    save_figure,
    say,
    scenario_from,
    warn,
)

Range = tuple[str, float, float]
Effort = Annotated[float, typer.Option(metavar="X", help="A multiple of the usual bound on work.")]


def _text(value: Any) -> str:
    if isinstance(value, complex):
        return f"{value:.4g}" if value.imag else f"{value.real:.4g}"
    if isinstance(value, tuple):
        return " ".join(map(_text, value))
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _unswept(source: str, assignments: list[str] | None) -> Any:
    scenario = scenario_from(source, assignments)
    if len(scenario) > 1:
        say("The sweep is left out: this is at the scenario's own parameters.")
    return scenario


def _remark(details: dict[str, Any]) -> str:
    """The population that can invade on one side of a bifurcation, or its global type."""
    if "invader" in details:
        return f"invasion by {' and '.join(details['invader'])}"
    return details.get("global_type") or ""


def _print_totals(totals: Sequence[str]) -> None:
    if totals:
        print(f"Conserved, and kept as at the start: {'; '.join(totals)}.")


def solve(
    source: Source,
    assignments: Assignments = None,
    figure: FigurePath = None,
    as_json: AsJson = False,
) -> None:
    """Solve the ODE alone, and find the attractor that it reaches."""
    check_figure(figure)
    scenario = _unswept(source, assignments)
    from stoichrisk.api import ode

    found = ode.solve(scenario).to_json()
    if as_json:
        print_json(found)
    else:
        reached = found["attractor"]
        period = f" of period {reached['period']:.6g}" if reached["period"] else ""
        values = ", ".join(f"{name} = {value:g}" for name, value in found["parameters"].items())
        print(f"{found['model']} with {values}")
        print(f"Attractor: {reached['kind'].replace('_', ' ')}{period}. {reached['note']}".strip())
        columns = (found["initial"], found["final"], reached["min"], reached["max"])
        print_table(
            ["state", "start", f"day {found['days']:g}", "attractor min", "attractor max"],
            [[name, *(_text(column[name]) for column in columns)] for name in found["final"]],
        )
    if figure:
        from stoichrisk.api import plot

        save_figure(plot.phase_plane(scenario), figure)


def equilibria(source: Source, assignments: Assignments = None, as_json: AsJson = False) -> None:
    """List every equilibrium, with its eigenvalues and limiting factors."""
    scenario = _unswept(source, assignments)
    from stoichrisk.api import ode

    table = ode.equilibria(scenario)
    if as_json:
        print_json({"equilibria": table.to_dict("records"), "totals": table.attrs["totals"]})
        return
    _print_totals(table.attrs["totals"])
    print_table(list(table), [list(map(_text, row)) for row in table.itertuples(index=False)])
    if "singular" in list(table.get("shape", ())):
        print(
            "The model cannot be linearised at a singular equilibrium, which may attract from one "
            "side and repel on another. `solve` tells where a start leads."
        )


def bifurcate(
    source: Source,
    assignments: Assignments = None,
    parameter: Annotated[
        str | None, typer.Option(metavar="NAME", help="The one to vary. [default: the swept one]")
    ] = None,
    span: Annotated[
        tuple[float, float] | None,
        typer.Option("--range", metavar="LOW HIGH", help="[default: that of the sweep]"),
    ] = None,
    no_cycles: Annotated[bool, typer.Option("--no-cycles", help="Follow equilibria only.")] = False,
    effort: Effort = 1.0,
    figure: FigurePath = None,
    as_json: AsJson = False,
) -> None:
    """Follow equilibria and cycles in one parameter, and find their bifurcations."""
    check_figure(figure)
    scenario = scenario_from(source, assignments)
    from stoichrisk.api import ode

    diagram = ode.bifurcate(scenario, parameter, *(span or ()), cycles=not no_cycles, effort=effort)
    if as_json:
        print_json(diagram.to_json())
    else:
        _print_totals(diagram.totals)
        for events, heading in (
            (diagram.bifurcations, "bifurcation"),
            (diagram.events, "no bifurcation"),
        ):
            rows = [[f"{e.value:.8g}", e.type, _remark(e.details), e.kind] for e in events]
            if rows:
                print_table([diagram.parameter, heading, "", "on"], rows)
                print()
        if not diagram.bifurcations:
            print("There is no bifurcation in this range.")
    warn(diagram.warnings)
    if figure:
        from stoichrisk.api import plot

        save_figure(plot.bifurcation(diagram), figure)


def regimes(
    source: Source,
    first: Annotated[Range, typer.Option(metavar="NAME LOW HIGH", help="The parameter across.")],
    second: Annotated[Range, typer.Option(metavar="NAME LOW HIGH", help="The parameter up.")],
    assignments: Assignments = None,
    count: Annotated[int, typer.Option(metavar="N", help="Cells along each axis.")] = 24,
    effort: Effort = 1.0,
    figure: FigurePath = None,
    as_json: AsJson = False,
) -> None:
    """Map the attractors and the bifurcation curves over two parameters."""
    check_figure(figure)
    scenario = scenario_from(source, assignments)
    from stoichrisk.api import ode

    found = ode.regimes(scenario, first, second, count=count, effort=effort)
    if as_json:
        print_json(found.to_json())
    else:
        shares = found.grid["regime"].value_counts(normalize=True)
        print_table(
            ["attractors", "share of the plane"], [[n, f"{s:.1%}"] for n, s in shares.items()]
        )
    warn(found.warnings)
    if figure:
        from stoichrisk.api import plot

        save_figure(plot.regimes(found), figure)


def sensitivity(
    source: Source,
    assignments: Assignments = None,
    of: Annotated[str, typer.Option(metavar="state|amplitude|period")] = "state",
    as_json: AsJson = False,
) -> None:
    """Give normalised sensitivity indices of the last state, or of the cycle."""
    scenario = _unswept(source, assignments)
    from stoichrisk.api import ode

    table = ode.sensitivity(scenario, of)  # type: ignore[arg-type]
    if as_json:
        print_json({"quantity": of, "indices": table.to_dict()})
    else:
        print_table(["parameter", *table], [list(map(_text, row)) for row in table.itertuples()])


def export(
    source: Source,
    to: Annotated[str, typer.Option(metavar="sbml|xpp", help="The format.")],
    assignments: Assignments = None,
) -> None:
    """Print the model as SBML, or as an XPPAUT .ode file."""
    scenario = _unswept(source, assignments)
    from stoichrisk.api import ode

    sys.stdout.buffer.write(ode.export(scenario, to).encode())  # type: ignore[arg-type]
