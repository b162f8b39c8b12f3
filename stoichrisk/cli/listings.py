"""Commands that list what comes with the package."""

from stoichrisk.cli.common import AsJson, print_json, print_table


def models(as_json: AsJson = False) -> None:
    """List the models in the catalogue."""
    from stoichrisk.api.scenarios import model_entries

    entries = model_entries()
    if as_json:
        print_json({"models": entries})
    else:
        rows = [[entry["id"], entry["title"], " ".join(entry["states"])] for entry in entries]
        print_table(["model", "what it is", "states"], rows)


def scenarios(as_json: AsJson = False) -> None:
    """List the bundled scenarios."""
    from stoichrisk.api.scenarios import scenario_entries

    entries = scenario_entries()
    if as_json:
        print_json({"scenarios": entries})
    else:
        print_table(["scenario", "model", "question"], [list(e.values()) for e in entries])
