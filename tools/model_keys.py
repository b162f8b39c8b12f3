"""Rewrites the tables of keys in docs/own-models.md from the descriptions in the schema."""

import ast
import inspect
import re
from itertools import pairwise
from pathlib import Path

from stoichrisk.model.formats import schema

PAGE = Path(__file__).parents[1] / "docs" / "own-models.md"
SECTIONS = {
    "the file": schema.ModelFile,
    "a parameter": schema.ParameterTable,
    "a pool": schema.PoolTable,
    "a balance": schema.BalanceTable,
    "a flow": schema.FlowTable,
}


def with_keys(page: str) -> str:
    for name, section in SECTIONS.items():
        (definition,) = ast.parse(inspect.getsource(section)).body
        texts = {
            key.target.id: " ".join(text.value.value.split())
            for key, text in pairwise(definition.body)
            if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr)
        }
        header = f"| Key of {name} | Meaning |\n|---|---|\n"
        before, after = re.split(re.escape(header) + r"(?:\|.*\n)*", page)
        rows = "".join(f"| `{key}` | {texts[key]} |\n" for key in section.model_fields)
        page = before + header + rows + after
    return page


if __name__ == "__main__":
    PAGE.write_text(with_keys(PAGE.read_text("utf-8")), "utf-8")
