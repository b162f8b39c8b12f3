"""The manual's table of keys is made from the settings.

To write it again: ``python -m tests.ensemble.test_settings``.
"""

import ast
import inspect
import json
import re
from itertools import pairwise
from pathlib import Path
from typing import get_args, get_origin

import pytest

import stoichrisk as sr
from stoichrisk.analysis import keywords as options
from stoichrisk.ensemble.scenario.settings import Settings
from stoichrisk.model.validation import Section

PAGE = Path(__file__).parents[2] / "docs" / "scenarios.md"
TABLE = re.compile(r"^\| Key \| Default \| Meaning \|\n(?:\|.*\n)+", re.MULTILINE)


def descriptions(section):
    """The docstring under each key."""
    (definition,) = ast.parse(inspect.getsource(section)).body
    return {
        key.target.id: " ".join(text.value.value.split())
        for key, text in pairwise(definition.body)
        if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


def rows(section, prefix=""):
    for name, field in section.model_fields.items():
        kind, meaning = field.annotation, descriptions(section)[name]
        key = prefix + name + ".NAME" * (get_origin(kind) is dict)
        inner = [k for k in (kind, *get_args(kind)) if isinstance(k, type(Section))]
        shown = isinstance(field.default, str | int | float) and field.default != ""
        default = f"`{json.dumps(field.default).removesuffix('.0')}`" if shown else ""
        if inner:
            yield f"| **`{key}`** | | {meaning} |\n"
            yield from rows(inner[0], f"{key}.")
        else:
            yield f"| `{key}` | {default} | {meaning} |\n".replace("|  |", "| |")


def table():
    return "| Key | Default | Meaning |\n|---|---|---|\n" + "".join(rows(Settings))


def test_the_manual_lists_every_key_with_its_default_and_description():
    assert TABLE.search(PAGE.read_text("utf-8"))[0] == table()


@pytest.mark.parametrize("section", Section.__subclasses__(), ids=lambda kind: kind.__name__)
def test_every_setting_and_option_is_described(section):
    assert set(descriptions(section)) == set(section.model_fields)


def test_an_option_is_refused_in_the_words_of_a_setting():
    with pytest.raises(sr.InputError, match=r"^risk = 5 is not allowed: it must lie between"):
        options.ViableOptions.checked(risk=5, max_volume=1)
    with pytest.raises(sr.InputError, match=r"^max_volume = '1' is not allowed: it must be a num"):
        options.ViableOptions.checked(risk=0.1, max_volume="1")


if __name__ == "__main__":
    PAGE.write_text(TABLE.sub(lambda _: table(), PAGE.read_text("utf-8")), "utf-8")
