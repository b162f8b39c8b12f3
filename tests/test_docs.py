"""Every snippet of the manual runs, its links lead somewhere, and its generated parts are current.

Commands run with few replicates, and as printed under ``slow``.
"""

import json
import re
from pathlib import Path

import pytest

import stoichrisk as sr
from stoichrisk.reporting.bibliography import bibliography
from tests.snippets import FENCE, blocks_of, commands_in, run_page
from tools import reference

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
BRIEF = "--set replicates=16 --set days=10 --set bias=0.5"
SMALLER = {
    "run": f"{BRIEF} --set analysis.attractors=false --set analysis.troughs=false --no-report",
    "assumptions": f"{BRIEF} --replicates 16",
    "bifurcate": "--no-cycles",
    "regimes": "--count 2 --effort 0.1",
    "compare": BRIEF,
    "contrast": BRIEF,
    "mean-time": "--seconds 0.2 --set replicates=16 --set bias=0.5",
    "viable": "--set target_error=0.3 --set days=30 --set bias=0.5",
    "limit": "--horizon 2 --replicates 16",
    "sobol": "--samples 64 --repeats 2 --set days=10 --set bias=0.5",
}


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


@each(PAGES)
def test_generated_parts_are_current(page):
    text = page.read_text(encoding="utf-8")
    assert text == reference.current(text), "run: python -m tools.reference"


def test_every_generated_part_stands_in_one_page():
    texts = [page.read_text(encoding="utf-8") for page in PAGES]
    parts = [found[2] for text in texts for found in reference.GENERATED.finditer(text)]
    assert sorted(parts) == sorted(reference.PARTS)


def test_the_reference_has_everything_public():
    listed = {name for names in reference.public().values() for name in names}
    assert set(sr.__all__) - listed == {"__version__", "plot"}


@each(PAGES)
def test_what_is_cited_is_in_the_bibliography(page):
    text = " ".join(reference.GENERATED.sub("", prose_of(page)).split())
    cited = re.findall(r"([A-Z][a-z]+)(?:'s| et al\.)? \(?((?:19|20)\d\d)[),;]", text)
    works = bibliography().values()
    known = {(name.split()[-1], w.fields.get("year")) for w in works for name in w.surnames}
    assert set(cited) <= known


def test_every_picture_is_shown_and_small():
    shown = {name for page in PAGES for name in re.findall(r"images/([^)\s]+)\)", prose_of(page))}
    sizes = {path.name: path.stat().st_size for path in (ROOT / "docs" / "images").iterdir()}
    assert set(sizes) == shown
    assert max(sizes.values()) < 150_000


def test_the_source_names_only_pages_that_exist():
    folders = [ROOT / name for name in ("stoichrisk", "benchmarks", "tools")]
    texts = [path.read_text("utf-8") for folder in folders for path in folder.rglob("*.py")]
    named = {name for text in texts for name in re.findall(r"docs/([\w-]+\.md)", text)}
    assert named and named <= {page.name for page in PAGES}
