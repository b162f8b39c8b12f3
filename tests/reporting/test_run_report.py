"""What the report and the terminal say of a run, and the figures that the command line saves."""

import base64
import gzip
import html
import io
import json
import re

import numpy as np
import pytest

import stoichrisk as sr
from stoichrisk import digits
from stoichrisk.analysis.assumptions.ranges import risks_under_alternatives
from stoichrisk.ensemble.scenario.scenario import point_of
from stoichrisk.reporting import naming, sentences, terminal
from stoichrisk.reporting.figures.individuals import lives
from stoichrisk.reporting.figures.sweeps import risk_curve
from stoichrisk.reporting.html.explorer import explorer
from stoichrisk.reporting.selection import featured_point
from tests.command import stoichrisk


def sections_of(result, point):
    data = explorer(result).data
    packed = base64.b64decode(data["blocks"][point // data["block"]])
    return {part["heading"]: part for part in json.loads(gzip.decompress(packed))[str(point)]}


def test_the_headline_hides_no_higher_risk_and_uses_no_keys(harvested):
    text, worst = sentences.answer(harvested), harvested.points[featured_point(harvested)]
    assert worst["ode"]["cause"] == "noise" and worst["risk"] < 1
    assert re.search(r"100% at the \d+ points of 24 where the ODE itself", text)
    assert f"reaches {digits.risk(worst)}" in text and "the harvest of the grazer at" in text
    assert "events.0" not in " ".join([text, *sentences.findings(harvested)])


def test_a_risk_is_called_low_only_where_its_whole_interval_is(harvested):
    rows = harvested.summary.query("volume == 2 and risk_high < 0.05")["events.0.remove.y"]
    span = f"from {rows.min():.0%} to {rows.max():.0%}"
    expected = f"In 2 L, the risk is clearly under 5% with the harvest of the grazer {span}."
    assert expected in sentences.findings(harvested)


def test_where_no_risk_is_low_the_headline_names_the_least():
    quick = {"days": 30, "step": 0.5, "bias": 0.5, "replicates": 200, "seed": 1, "workers": 1}
    off = {"troughs": False, "attractors": False}
    result = sr.run("lke", volume=0.12, sweep={"d": [0.25, 0.4]}, analysis=off, **quick)
    least = f"{digits.risk(result.points[0])} (95% interval {digits.interval(result.points[0])})"
    assert f"is least, {least}, with the grazer's loss rate (d) at 0.25" in sentences.answer(result)
    figure, saved = risk_curve(result), io.BytesIO()
    assert {line.get_linestyle() for line in figure.axes[-1].lines if line.get_marker() == "o"} == {
        "None"
    }
    figure.savefig(saved, format="pdf")
    assert b"/FontFile2" in saved.getvalue() and b"/Type3" not in saved.getvalue()


def test_events_are_marked_and_a_cycle_of_their_period_is_a_steady_state(harvested):
    found = sections_of(harvested, 2)
    assert "steady state between the events" in found["Paths and survival"]["paragraphs"][0]
    paths = found["Paths and survival"]["charts"][:3]
    assert paths[2]["y"]["label"] == "total phosphorus (mg P/L)"
    assert all(chart["marks"][0]["x"] == [7, 14, 21, 28] for chart in paths)
    marks = sr.plot.paths(harvested, point=2).axes[0].collections[-1]
    assert [line[0, 0] for line in marks.get_segments()] == [7, 14, 21, 28]


def test_the_table_of_troughs_holds_no_mere_rise_or_fall():
    result = sr.run("lke", days=50, replicates=20, step=0.5, bias=0.5, seed=1, workers=1)
    stored = result.table("troughs", 0).query("pool == 'y'")
    real = stored.query("start < time < end")
    assert 0 < len(real) < len(stored)
    _, rows = sections_of(result, 0)["Troughs"]["table"]
    assert [row[1] for row in rows if row[0] == "grazer"] == [*map(digits.amount, real["time"])]


def test_the_terminal_leads_with_the_answer_and_abridges_a_long_sweep(harvested):
    out = stoichrisk("report", harvested.folder).out
    answer, table, key, notes = out.split("\n\n")
    assert max(map(len, out.splitlines())) <= 80
    assert answer.split() == sentences.answer(harvested).split()
    points = [int(line.split()[0]) for line in table.splitlines() if line[0].isdigit()]
    assert len(points) == 8 and featured_point(harvested) in points
    assert "8 of the 24 points" in notes and "the fewest individuals" in key


def test_the_report_holds_the_other_assumptions_and_the_methods(harvested, tmp_path):
    page = html.unescape(
        sr.report(harvested, tmp_path / "a.html", simulate=False).read_text("utf-8")
    )
    methods = sr.methods(harvested)
    assert "We varied the harvest of the grazer" in methods.text and "events.0" not in methods.text
    assert methods.text in page and methods.bibtex in page
    assert page.index("under other assumptions") < page.index("Choose a point")
    assert (harvested.folder / "methods-references.bib").read_text("utf-8") == methods.bibtex


def test_the_other_assumptions_give_the_headline_with_its_own_digits(harvested):
    found = harvested.points[featured_point(harvested)]
    _, rows = risks_under_alternatives(harvested, featured_point(harvested), None).rows()
    assert rows[0][1:3] == [digits.risk(found), digits.interval(found)]
    assert rows[1][1] == "unknown"  # "none" would read as no risk


def test_the_echo_is_brief_and_in_the_units_of_the_model():
    given = sr.scenario("lke", parameters={"P": "1.6 umol/L"}, volume="250 mL", seed=3)
    assert terminal.echo(given).splitlines() == [
        "Running lke: 100 days, 0.25 L, 2,000 replicates, seed 3.",
        "Parameters: P = 0.0495584 mg P/L.",
        "Start: 6,250,000 individuals of the producer and 6 of the grazer.",
    ]


@pytest.mark.parametrize(
    ("key", "value", "more", "words"),
    [
        ("habitat.mass.y", 0.02, {}, "the body mass of the grazer at 0.02 mg C"),
        (
            "patches.dispersal.y",
            0.1,
            {"patches": {"count": 2}},
            "grazer at 0.1 per day, in 2 patches",
        ),
        ("events.0.every", 3.5, {"events": [{"exchange": 0.1}]}, "between events at 3.5 days"),
        ("noise.d.sd", 0.1, {"noise": {"d": {"correlation_time": 5}}}, "of the grazer's loss rate"),
        ("ensemble.step", 0.25, {}, "the step of the ensemble at 0.25 days"),
    ],
)
def test_a_swept_key_is_put_in_words(key, value, more, words):
    assert words in naming.point_words(
        sr.scenario("lke", sweep={key: [value, value / 2]}, **more), 0
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "start"), [("svg", b"<?xml"), ("pdf", b"%PDF"), ("png", b"\x89PNG")]
)
def test_every_figure_is_saved_in_every_format(harvested, tmp_path, form, start):
    main, folder = tmp_path / f"main.{form}", tmp_path / "new" / "figures"
    done = stoichrisk(
        "report", harvested.folder, "--figure", main, "--figures", folder, "--format", form
    )
    names = {path.stem for path in folder.iterdir()}
    assert done.code == 0 and names >= {
        "risk",
        "risk-map",
        "paths",
        "survival",
        "thresholds",
        "phase",
    }
    assert all(path.read_bytes().startswith(start) for path in (main, *folder.iterdir()))


@pytest.mark.parametrize(
    ("flags", "words"),
    [(("--point", 24), "point = 24"), (("--figures", "all.svg"), "name a folder")],
)
def test_a_figure_that_cannot_be_is_refused_first(harvested, flags, words):
    done = stoichrisk("report", harvested.folder, *flags)
    assert (done.code, done.out) == (2, "") and words in done.err


@pytest.mark.slow
def test_the_lives_that_are_drawn_are_those_of_the_stored_replicate():
    result = sr.run("individuals", days=30, replicates=3, workers=1)
    everyone, _ = lives(point_of(result.scenario, 0), 2)
    path = result.paths.query("replicate == 2")
    born, died = np.array([(a.born, np.inf if a.died is None else a.died) for a in everyone]).T
    alive = [((born <= time) & (time < died)).sum() for time in path["time"]]
    np.testing.assert_allclose(alive, path["y"] / 0.01)
    assert len(sr.plot.individuals(result).axes) == 2


@pytest.mark.slow
def test_a_limiting_factor_keeps_its_colour_whatever_else_is_shown():
    def colours(light):
        (ax,) = sr.plot.phase_plane("lke", parameters={"K": light}).axes
        return {patch.get_label(): patch.get_facecolor() for patch in ax.patches}

    dim, bright = colours(0.25), colours(2)
    assert dim.keys() != bright.keys() and dim.keys() & bright.keys()
    assert all(dim[label] == bright[label] for label in dim.keys() & bright.keys())
    assert len(set(bright.values())) == len(bright)
