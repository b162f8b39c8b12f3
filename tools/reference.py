"""Writes the generated parts of the manual: ``python -m tools.reference``.

A part stands in its page between ``<!-- generated: NAME -->`` and ``<!-- end -->``, so that the
pages are whole as plain Markdown too. A test fails if one is out of date.
"""

import ast
import inspect
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args, get_origin

import typer.main

import stoichrisk as sr
from stoichrisk.cli import app
from stoichrisk.ensemble import support
from stoichrisk.ensemble.scenario.settings import Settings
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.description import describe_model
from stoichrisk.model.formats import schema
from stoichrisk.model.markup import Markdown
from stoichrisk.model.validation import Section
from stoichrisk.reporting.bibliography import bibliography

DOCS = Path(__file__).parents[1] / "docs"
GENERATED = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


class Page(Markdown):
    def heading(self, text: str) -> str:
        return f"## {text}"

    def math(self, latex: str) -> str:
        return f"```math\n{latex}\n```"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |".replace("|  |", "| |") for row in [header, *rows]]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def descriptions(section: type) -> dict[str, str]:
    """The docstring under each key."""
    (definition,) = ast.parse(inspect.getsource(section)).body
    return {
        key.target.id: " ".join(text.value.value.split())
        for key, text in pairwise(definition.body)
        if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


def catalogue() -> Iterator[str]:
    page = Page()
    index = [[f"[`{m.id}`](#{m.id})", ", ".join(m.state_names), m.title] for m in MODELS.values()]
    yield page.table(["Model", "States", "What it is"], index)
    for model in MODELS.values():
        yield from filter(None, describe_model(model, page))


def scenario_keys() -> Iterator[str]:
    def rows(section: type[Section], prefix: str) -> Iterator[tuple[str, str, str]]:
        meanings = descriptions(section)
        for name, field in section.model_fields.items():
            kind = field.annotation
            key = prefix + name + ".NAME" * (get_origin(kind) is dict)
            inner = [k for k in (kind, *get_args(kind)) if isinstance(k, type(Section))]
            shown = isinstance(field.default, str | int | float) and field.default != ""
            default = f"`{json.dumps(field.default).removesuffix('.0')}`" if shown else ""
            if inner:
                yield f"**`{key}`**", "", meanings[name]
                yield from rows(inner[0], f"{key}.")
            else:
                yield f"`{key}`", default, meanings[name]

    yield table(["Key", "Default", "Meaning"], rows(Settings, ""))


def model_keys() -> Iterator[str]:
    for name, section in {
        "the file": schema.ModelFile,
        "a parameter": schema.ParameterTable,
        "a pool": schema.PoolTable,
        "a balance": schema.BalanceTable,
        "a flow": schema.FlowTable,
    }.items():
        texts = descriptions(section)
        rows = [(f"`{key}`", texts[key]) for key in section.model_fields]
        yield table([f"Key of {name}", "Meaning"], rows)


def refusals() -> Iterator[str]:
    """Those that refuse the same share a row. A name with a space is a diagnostic's."""
    rows: dict[str, list[str]] = {}
    for name, row in support.SUPPORT.items():
        if " " not in name:
            refused = [feature for feature in support.FEATURES if feature not in row.accepts]
            rows.setdefault(", ".join(refused) or "nothing", []).append(f"`{name}`")
    yield table(["Name", "Refuses"], [(", ".join(names), text) for text, names in rows.items()])


def bundled_scenarios() -> Iterator[str]:
    rows = sr.scenarios().itertuples()
    yield table(["Name", "Model", "Question"], [(f"`{n}`", f"`{m}`", text) for n, m, text in rows])


def commands() -> Iterator[str]:
    page = Page()
    for name, command in typer.main.get_command(app).commands.items():
        context = command.context_class(command, info_name=name)
        usage = " ".join(["stoichrisk", name, *command.collect_usage_pieces(context)])
        records = filter(None, (given.get_help_record(context) for given in command.params))
        rows = [
            (page.code(given.replace("|", ", ").removesuffix(" <str>")), page.text(text))
            for given, text in records
        ]
        yield page.heading(name)
        yield page.text(command.help)
        yield f"```text\n{re.sub('[{}]', '', usage)}\n```"
        yield table(["Argument", "Meaning"], rows)


def public() -> dict[str, dict[str, Any]]:
    """All that is public, by kind and then by its name within the package."""
    names = {name: getattr(sr, name) for name in sorted(sr.__all__, key=str.lower)}
    return {
        "Functions": {name: it for name, it in names.items() if inspect.isfunction(it)},
        "Figures": {f"plot.{name}": getattr(sr.plot, name) for name in sr.plot.__all__},
        "Classes": {name: it for name, it in names.items() if inspect.isclass(it)},
    }


def python_names() -> Iterator[str]:
    for kind, names in public().items():
        firsts = {name: inspect.getdoc(it).split("\n\n")[0] for name, it in names.items()}
        rows = [(f"`{n}`", " ".join(text.replace("``", "`").split())) for n, text in firsts.items()]
        yield f"## {kind}"
        yield table(["Name", "In short"], rows)


def references() -> Iterator[str]:
    yield "\n".join(f"- {Page().text(work.text)}" for _, work in sorted(bibliography().items()))


PARTS: dict[str, Callable[[], Iterator[str]]] = {
    part.__name__: part
    for part in (
        catalogue,
        scenario_keys,
        model_keys,
        refusals,
        bundled_scenarios,
        commands,
        python_names,
        references,
    )
}


def current(text: str) -> str:
    def filled(found: re.Match[str]) -> str:
        return found[1] + "\n" + "\n\n".join([*PARTS[found[2]](), found[3]])

    return GENERATED.sub(filled, text)


if __name__ == "__main__":
    for path in DOCS.glob("*.md"):
        path.write_text(current(path.read_text("utf-8")), "utf-8", newline="\n")
