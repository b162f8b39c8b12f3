"""Makes the manual's pictures again: ``python -m tools.pictures [PAGE ...]``.

A page shows the figures that its own snippets save. They are run as printed, and each figure that
the page links to is scaled and cut to a palette, which keeps the files small. The picture of a
report needs Chromium. That of the README is the main figure of its first command.
"""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image

from tests.snippets import run_command, run_page
from tools.reference import DOCS

PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
WIDTH, COLOURS = 1000, 128
REPORT, FRONT = "report.png", "trough-risk.png"


def pictures_of(page: Path) -> list[str]:
    """The names that the page both shows and saves."""
    text = page.read_text("utf-8")
    shown = re.findall(r"\]\(\S*images/(\S+)\)", text)
    return [name for name in shown if text.count(name) > 1 or name in (REPORT, FRONT)]


def photograph(report: Path) -> None:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        window = browser.new_page(viewport={"width": WIDTH, "height": WIDTH})
        window.goto(report.resolve().as_uri())
        window.screenshot(path=REPORT)


def make(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run_page(page, {}, show=print)
        for name in pictures_of(page):
            if name == REPORT:
                photograph(next(Path().rglob("report.html")))
            elif name == FRONT:
                run_command(f"stoichrisk run trough-risk --no-report --figure {name}".split(), {})
            with Image.open(name) as figure:
                picture = figure.convert("RGB")
            picture.thumbnail((WIDTH, 2 * WIDTH), Image.Resampling.LANCZOS)
            few = picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
            few.save(DOCS / "images" / name, optimize=True)


if __name__ == "__main__":
    pages = [Path(name).resolve() for name in sys.argv[1:]] or PAGES
    for page in filter(pictures_of, pages):
        make(page)
