"""Every snippet of the manual runs, and every link in it leads somewhere.

The blocks of a page run in order, in an empty folder. One that is introduced by "Save this as
`name`" is written there first. Commands run with few replicates, and as printed under ``slow``.
"""

import json
import re
import shlex
import tomllib
from dataclasses import dataclass
from pathlib import Path

import pytest

import stoichrisk as sr
from tests.command import stoichrisk

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
NOT_RUN = {"text", "math", "csv", "json"}
SMALLER = {
    "run": "--set ensemble.replicates=16 --set days=10 --set ensemble.bias=0.1",
    "compare": "--set ensemble.replicates=16 --set days=10 --set ensemble.bias=0.1",
    "contrast": "--set ensemble.replicates=16 --set days=10 --set ensemble.bias=0.1",
    "mean-time": "--seconds 0.2 --set ensemble.replicates=16 --set ensemble.bias=0.1",
    "viable": "--set ensemble.target_error=0.3 --set days=30 --set ensemble.bias=0.1",
    "limit": "--horizon 2 --replicates 16",
    "sobol": "--samples 64 --repeats 2 --set days=10 --set ensemble.bias=0.1",
}


@dataclass
class Block:
    language: str
    text: str
    line: int
    saved_as: str | None


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    for found in FENCE.finditer(text):
        before = text[: found.start()]
        introduction = " ".join(before.rstrip().rsplit("\n\n", 1)[-1].split())
        name = re.search(r"[Ss]ave this as `([^`]+)`", introduction)
        yield Block(found[1], found[2], before.count("\n") + 1, name and name[1])


def commands_in(block):
    lines = block.text.replace("\\\n", " ").splitlines() if block.language == "sh" else []
    return [
        shlex.split(line, comments=True) for line in lines if line.split()[:1] == ["stoichrisk"]
    ]


def run_command(words, smaller):
    arguments, target = (words[1:-2], words[-1]) if words[-2:-1] == [">"] else (words[1:], None)
    done = stoichrisk(*arguments, *smaller.get(arguments[0], "").split())
    assert done.code == 0, f"{shlex.join(words)}\n{done.err}"
    if target:
        Path(target).write_text(done.out, encoding="utf-8")


def check_toml(text):
    tables = tomllib.loads(text)
    if "pools" in tables:
        sr.define_model(**{"name": "unnamed", **tables})
    else:
        sr.scenario({"model": "knife_edge", **tables})


def run_page(page, smaller):
    blocks, namespace = list(blocks_of(page)), {"__name__": "__main__"}
    for block in blocks:
        if block.saved_as:
            Path(block.saved_as).write_text(block.text, encoding="utf-8")
    for block in blocks:
        if block.language == "python":
            exec(compile("\n" * block.line + block.text, page, "exec"), namespace)
        elif block.language == "toml":
            check_toml(block.text)
        else:
            assert block.language in {"sh", *NOT_RUN}, f"line {block.line}: name its language"
        for words in commands_in(block):
            run_command(words, smaller)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


@pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")
@each(PAGES)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page, SMALLER)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")
@each([page for page in PAGES if any(map(commands_in, blocks_of(page)))])
def test_commands_run_as_printed(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page, {})


@pytest.mark.parametrize(
    ("block", "error"),
    [
        ("python\nimport stoichrisk\nstoichrisk.simulate", AttributeError),
        ("toml\nhabitat.litres = 2", sr.InputError),
        ("toml\npools.y.start = 1\nflows = [{ rate = 'k' }]", sr.InputError),
        ("sh\nstoichrisk run no-such-scenario", AssertionError),
        ("bash\nstoichrisk models", AssertionError),
    ],
)
def test_a_wrong_snippet_is_caught(block, error, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("page.md").write_text(f"# Page\n\n```{block}\n```\n")
    with pytest.raises(error):
        run_page(Path("page.md"), SMALLER)


def prose_of(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".ipynb":
        cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "markdown"]
        text = "\n".join("".join(cell["source"]) for cell in cells)
    return FENCE.sub("", text)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each(PAGES + NOTEBOOKS)
def test_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose_of(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            broken.append(link)
    assert not broken


@each(PAGES + NOTEBOOKS)
def test_only_the_public_interface_is_taught(page):
    inner = re.findall(r"(?:from|import) stoichrisk\.(\w+)", page.read_text(encoding="utf-8"))
    assert set(inner) <= {"plot"}


def test_the_reference_names_everything_public():
    spans = re.findall(r"`(\w+)", prose_of(ROOT / "docs" / "python-api.md"))
    assert {*sr.__all__, *sr.plot.__all__} - set(spans) == {"__version__", "plot"}
