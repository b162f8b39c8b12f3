"""Commands that list what comes with the package."""

from typing import Annotated

import typer

import stoichrisk as sr
from stoichrisk.cli.common import AsJson, show, table


def models(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="A model's name, or a model file.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the models in the catalogue, or describe one."""
    if name is None:
        entries = sr.models().reset_index().to_dict("records")
        rows = [[entry["id"], entry["title"], " ".join(entry["states"])] for entry in entries]
        show({"models": entries}, table(["model", "what it is", "states"], rows), as_json)
    else:
        from stoichrisk.api.scenarios import model_json

        show(model_json(model := sr.models(name)), repr(model), as_json)


def scenarios(as_json: AsJson = False) -> None:
    """List the bundled scenarios."""
    found = sr.scenarios().reset_index()
    text = table(["scenario", "model", "question"], found.to_numpy().tolist())
    show({"scenarios": found.to_dict("records")}, text, as_json)
