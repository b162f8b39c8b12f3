"""The report in Chromium. These tests are skipped without it."""

import shutil
from pathlib import Path

import pytest

import stoichrisk as sr
from stoichrisk import digits
from stoichrisk.reporting.html import explorer
from stoichrisk.reporting.selection import featured_point

playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
STORED = sorted((Path(__file__).parents[1] / "ensemble" / "stored").iterdir())


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu"])


@pytest.fixture
def opened(browser):
    """Opens a file offline. No script may fail, and nothing else may be asked for."""
    context, faults = browser.new_context(offline=True), []

    def page_of(path, width=1000):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("pageerror", lambda error: faults.append(error))
        own = (path.as_uri(), "data:", "blob:")
        page.on("request", lambda asked: asked.url.startswith(own) or faults.append(asked.url))
        page.goto(path.as_uri())
        page.wait_for_selector("#point[data-point] canvas")
        return page

    yield page_of
    context.close()
    assert not faults


def written(result, folder):
    return sr.report(result, folder / "report.html", simulate=False)


@pytest.fixture(scope="module")
def report(harvested, tmp_path_factory):
    return written(harvested, tmp_path_factory.mktemp("report"))


def wait_for(page, point):
    page.wait_for_selector(f"#point[data-point='{point}']")


def hover_at_the_end(page, name):
    chart = page.locator("#point figure", has=page.locator(f"[aria-label^='{name}']")).first
    area = chart.locator(".u-over")
    area.hover(position={"x": area.bounding_box()["width"] - 1, "y": 50})
    return chart.locator(".hover").inner_text().split("\n")


def test_it_opens_on_the_headline_and_shows_the_values_of_any_point(harvested, report, opened):
    page = opened(report)
    wait_for(page, first := featured_point(harvested))
    assert digits.interval(harvested.points[first]) in page.inner_text(".answer")
    page.get_by_label("harvest of the grazer").first.select_option("40%")
    page.get_by_label("volume (L)").first.select_option("0.4")
    wait_for(page, 13)
    assert "With the harvest of the grazer at 40%, in 0.4 L" in page.inner_text("#point")
    survivors = harvested.points[13]["survived"]
    assert 0 < survivors < 100 and f"surviving: {survivors}%" in hover_at_the_end(page, "survival")
    last = harvested.table("paths", 13).query("time == 30")["y"] * 0.4 / 0.01
    lines = hover_at_the_end(page, "grazer")
    assert lines[0] == "time (days): 30"
    assert "replicates: " + "; ".join(f"{count:.0f}" for count in last) in lines
    assert "40% of the grazer removed and 10% of the medium replaced" in page.inner_text("#point")
    page.click("a[href='#point=2']")
    wait_for(page, 2)
    area = page.locator("#along .u-over")
    area.click(position={"x": area.bounding_box()["width"] - 2, "y": 20})
    wait_for(page, 23)
    assert page.inner_text("h1") == "</script><i>jar</i>" and not page.locator("i").count()


def test_it_fits_a_phone(report, opened):
    page = opened(report, width=360)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    widths = [area.bounding_box()["width"] for area in page.locator(".u-over").all()]
    assert len(widths) >= 6 and min(widths) > 200
    assert hover_at_the_end(page, "survival")[0] == "time (days): 30"
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.slow
@pytest.mark.parametrize("folder", STORED, ids=lambda folder: folder.name)
def test_results_of_every_release_can_be_explored(folder, opened, tmp_path):
    result = sr.load(folder)
    page = opened(written(result, tmp_path))
    page.click("a[href='#point=1']")
    wait_for(page, 1)
    expected = 100 - 100 * result.points[1]["risk"]
    assert f"surviving: {expected:g}%" in hover_at_the_end(page, "survival")


@pytest.mark.slow
def test_a_point_that_the_file_has_no_room_for_says_how_to_draw_it(
    harvested, opened, tmp_path, monkeypatch
):
    monkeypatch.setattr(explorer, "MOST_POINTS", 2)
    page = opened(written(harvested, tmp_path))
    page.click("a[href='#point=2']")
    wait_for(page, 2)
    assert "--point 2 --figures" in page.inner_text("#point")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")
def test_words_in_a_model_stay_text_and_patches_have_a_section(opened, tmp_path):
    meaning = "<b>$flea</b>"
    model = sr.define_model(
        "pond",
        parameters={"b": {"value": 1.0, "meaning": meaning}, "d": 1.0},
        pools={"n": {"role": "grazer", "mass": 1.0, "start": 3.0, "meaning": meaning}},
        flows=[
            {"name": "birth", "rate": "b * n", "changes": {"n": 1}},
            {"name": "death", "rate": "d * n + 0.1 * n^2", "changes": {"n": -1}},
        ],
    )
    patches = {"count": 3, "dispersal": {"n": 0.1}}
    options = {"days": 5, "replicates": 50, "seed": 1, "step": 0.25, "workers": 1}
    result = sr.run(model, patches=patches, sweep={"b": [1.2, 2]}, **options)
    page = opened(written(result, tmp_path))
    assert meaning in page.inner_text("#point") and meaning in page.inner_text("#choice")
    mean = result.table("occupancy", featured_point(result))["mean"].iloc[-1]
    assert f"mean: {100 * float(f'{mean:.3g}'):g}%" in hover_at_the_end(page, "patches occupied")
    assert not page.locator("b").count()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")
def test_a_thousand_points_make_a_small_file(opened, tmp_path):
    sweep = {
        "K": {"from": 0.3, "to": 0.9, "count": 10},
        "volume": {"from": 0.2, "to": 2, "count": 100},
    }
    options = {"replicates": 20, "seed": 1, "step": 0.5, "bias": 0.5}
    result = sr.run("lke", sweep=sweep, analysis={"troughs": False, "attractors": False}, **options)
    path = written(result, tmp_path)
    assert path.stat().st_size < 4e6
    page = opened(path)
    page.click("a[href='#point=999']")
    wait_for(page, 999)
    assert hover_at_the_end(page, "grazer")[0] == "time (days): 100"
