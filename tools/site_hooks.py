"""MkDocs hooks. They add what plain Markdown has no use for, and fetch nothing.

The README is the home page, the notebooks are downloads, mkdocstrings gets a page for each kind of
public name, and formulas become MathML, which a browser typesets by itself.
"""

import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files
from reference import public  # MkDocs puts a hook's own folder on the path

ROOT = Path(__file__).parents[1]
DOWNLOADS = [ROOT / "CITATION.cff", *sorted(ROOT.glob("notebooks/*.ipynb"))]
MATH = re.compile(r"^```math\n(.*?)\n```$", re.MULTILINE | re.DOTALL)


def on_files(files: Files, config: Any) -> Files:
    home = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    for path in DOWNLOADS:
        name = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, name, abs_src_path=str(path)))
    for kind, names in public().items():
        entries = "\n\n".join(_entry(name, it) for name, it in names.items())
        files.append(File.generated(config, f"{kind.lower()}.md", content=f"# {kind}\n\n{entries}"))
    return files


def _entry(name: str, it: Any) -> str:
    return f"## `{name}` {{#{name}}}\n\n::: {it.__module__}.{it.__qualname__}"


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri == "python-api.md":
        markdown = _with_links(markdown)
    return MATH.sub(_mathml, markdown.replace("](../", "]("))


def _with_links(markdown: str) -> str:
    """Each name in the tables leads to its docstring."""
    for kind, names in public().items():
        for name in names:
            link = f"[`{name}`]({kind.lower()}.md#{name})"
            markdown = markdown.replace(f"\n| `{name}` |", f"\n| {link} |")
    return markdown


def _mathml(found: re.Match[str]) -> str:
    lines = re.sub(r"\\(begin|end)\{aligned\}", "", found[1]).split("\\\\")
    formulas = (convert(line.replace("&", "").strip(), display="block") for line in lines)
    return f'<div class="equations">{"".join(formulas)}</div>'
