"""Commands about the deterministic model."""

from stoichrisk.cli.common import (
    AsJson,
    Assignments,
    Source,
    print_json,
    print_table,
    say,
    scenario_from,
)


def solve(source: Source, assignments: Assignments = None, as_json: AsJson = False) -> None:
    """Solve the ODE alone, and find the attractor that it reaches."""
    scenario = scenario_from(source, assignments)
    from stoichrisk.api import ode

    if len(scenario) > 1:
        say("The sweep is left out: this is the solution at the scenario's own parameters.")
    found = ode.solve(scenario).to_json()
    if as_json:
        print_json(found)
        return
    reached = found["attractor"]
    period = f" of period {reached['period']:.6g}" if reached["period"] else ""
    values = ", ".join(f"{name} = {value:g}" for name, value in found["parameters"].items())
    print(f"{found['model']} with {values}")
    print(f"Attractor: {reached['kind'].replace('_', ' ')}{period}. {reached['note']}".strip())
    columns = (found["initial"], found["final"], reached["min"], reached["max"])
    print_table(
        ["state", "start", f"day {found['days']:g}", "attractor min", "attractor max"],
        [[n, *("" if c[n] is None else f"{c[n]:.6g}" for c in columns)] for n in found["final"]],
    )
