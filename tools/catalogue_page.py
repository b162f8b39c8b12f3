"""Prints the manual's catalogue page, from the definitions of the models."""

from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.description import describe_model
from stoichrisk.model.markup import Markdown

INTRODUCTION = """# The catalogue

This page is generated from the model definitions by
`python -m tools.catalogue_page > docs/catalogue.md`. `stoichrisk models NAME` prints one section.

Each model is a set of pools and the flows between them; its equations are derived from those.
Time is in days. The sources are cited as the dissertation of Peace (2014) and the thesis of
Davies (2020) give them. [Departures](departures.md) lists where we differ from a printed formula,
and [options](options.md) covers linear responses, smoothing and parameters that vary in time."""


class Page(Markdown):
    def heading(self, text: str) -> str:
        return f"## {text}"

    def math(self, latex: str) -> str:
        return f"```math\n{latex}\n```"


def catalogue_page() -> str:
    page = Page()
    index = [[f"[`{m.id}`](#{m.id})", ", ".join(m.state_names), m.title] for m in MODELS.values()]
    blocks = [INTRODUCTION, page.table(["Model", "States", "What it is"], index)]
    blocks += [block for model in MODELS.values() for block in describe_model(model, page)]
    return "\n\n".join(filter(None, blocks)) + "\n"


if __name__ == "__main__":
    print(catalogue_page(), end="")
