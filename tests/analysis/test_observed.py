"""Observed extinction times, and the log-rank test."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import typer
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import stoichrisk as sr
from stoichrisk.api.extinction_times import logrank, observed
from stoichrisk.cli import data_commands as command
from stoichrisk.reporting.figures import kaplan_meier as figures

DAPHNIA = Path(__file__).parents[3] / "shared/data/drake_griffen_2010/extinction_times.csv"
needs_daphnia = pytest.mark.skipif(not DAPHNIA.exists(), reason="the Daphnia data are absent")
JARS = "jar,day,extinct\na,3,1\nb,5.5,0\nc,7,1\nd,7,1\ne,9,0\n"
PLAIN = {"progress": False, "workers": 1, "analysis": {"troughs": False, "attractors": False}}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("observed") / "times.csv"

    def reader(text, encoding="utf-8", **options):
        path.write_text(text, encoding)
        return observed(path, **options)

    return reader


@pytest.fixture(scope="module")
def volumes():
    return sr.run("knife_edge", sweep={"volume": [0.2, 0.4]}, method="leap", seed=1, **PLAIN)


def product_limit(rows, day):
    survival = 1.0
    for when in sorted({time for time, lost in rows if lost and time <= day}):
        survival *= 1 - rows.count((when, True)) / sum(time >= when for time, _ in rows)
    return survival


def test_the_estimate_of_a_small_file(read):
    found = read(JARS)
    assert list(found.survival["survival"]) == pytest.approx([0.8, 0.8, 0.8 / 3, 0.8 / 3])
    assert list(found.survival["at_risk"]) == [5, 4, 3, 1]
    assert found.summary.iloc[0].tolist() == ["all", 5, 3, 2, 7]
    assert "Not used: 'jar'." in found.notes


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Time (d);Extinct?\n3;TRUE\n5,5;FALSE\n7;TRUE\n7;TRUE\n9;FALSE\n", "utf-8-sig"),
        ("My jars\n\nDays\tStatus\n3\tYes\n5.5\tno\n7\tyes\n7\tY\n9\tNo\n", "utf-16"),
        ("day,censored\n3,0\n5.5,1\n7,0\n7,0\n9,1\n", "cp1252"),
        ("day,status (0=alive; 1=dead)\n3,1\n5.5,0\n7,1\n7,1\n9,0\n", "utf-8"),
        ("day,outcome\n3,lost\n5.5,censored\n7,Extinct\n7,dead\n9,survived\n", "utf-8"),
    ],
)
@pytest.mark.filterwarnings("ignore:'lost' in")
def test_other_spellings_give_the_same_curve(read, text, encoding):
    assert read(text, encoding).survival.equals(read(JARS).survival)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("day,extinct\n3,1\n4,2\n", {}, "line 3: '2'"),
        ("day,extinct\n3,1\n4,\n5,1\n", {}, "line 3: ''"),
        ("day,extinct\n3,1\n,0\n5,1\n", {}, "line 3.*may not be empty"),
        ("day,extinct\n3,1\n-4,0\n", {}, "line 3.*0 or more"),
        ("day,extinct\n3,1\n>40,0\n", {}, "line 3.*not a number"),
        ("day,jar\n3,1\n", {}, "extinct.*none has a usual name"),
        ("day,time,extinct\n3,4,1\n", {}, "both fit"),
        ("food,day,extinct\nlow,3,1\nLOW,4,1\n", {"group": "food"}, "line 3.*case"),
        (JARS, {"group": "jr"}, "Did you mean 'jar'"),
        (JARS, {"extinct": "extinct", "censored": "jar"}, "one column is enough"),
        ("born,day,extinct\n5,3,1\n", {"start": "born"}, "line 2.*ends before"),
        ("seen,day,extinct\n5,3,1\n", {"last_alive": "seen"}, "line 2.*is after"),
        ("jar,day,extinct\na,,yes\nb,5,no\nc,6,no\n", {}, "line 2.*may not be empty"),
        ("site,day,extinct\na,#DIV/0!,yes\na,5,yes\n", {}, "line 2.*DIV/0.*not a number"),
        ("day,extinct\n(d),\nNA,yes\n5,no\n6,no\n", {}, "line 3.*may not be empty"),
        ("day,status (1 = alive)\n3,1\n", {}, "1 means alive.*as censored"),
        ("day,status (dead: 0)\n3,1\n", {}, "0 means dead.*as censored"),
        (JARS, {"time": "extinct"}, "both the times and the fates"),
        ("born (d),time (h),extinct\n1,30,1\n", {"start": "born"}, "hours and others in days"),
        (
            "born,seen,day,extinct\n4,0,9,1\n",
            {"start": "born", "last_alive": "seen"},
            "line 2: 'seen' is before 'born'",
        ),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(read, text, options, words):
    with pytest.raises(sr.InputError, match=words):
        read(text, **options)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 12), st.booleans()), min_size=1, max_size=15))
def test_any_file_gives_the_product_limit(read, rows):
    curve = read("day,extinct\n" + "".join(f"{day},{lost}\n" for day, lost in rows)).survival
    assert list(curve["survival"]) == pytest.approx([product_limit(rows, t) for t in curve["time"]])


@needs_daphnia
def test_the_daphnia_experiment():
    """Drake and Griffen (2010). Their food was supplied, so this tests no model of ours."""
    found = observed(DAPHNIA, group="deteriorating", start="FirstDay", last_alive="LastDayAlive")
    counts = found.summary[["group", "populations", "extinct"]]
    assert counts.to_numpy().tolist() == [["0", 32, 6], ["1", 33, 33]]
    groups = {"0": [], "1": []}
    for row in csv.DictReader(DAPHNIA.read_text().splitlines()):
        end = (int(row["LastDayAlive"]) + int(row["LastDay"])) / 2
        groups[row["Deteriorating"]].append((end - int(row["FirstDay"]), row["Extinct"] == "1"))
    for step in found.survival.itertuples():
        assert step.survival == pytest.approx(product_limit(groups[step.group], step.time))
    test = logrank((found, 1), (found, "0"))
    assert test.statistic > 0
    assert test.pvalue < 1e-9


def test_the_log_rank_statistic_of_a_small_file(read):
    found = read("pond,day,extinct\na,1,1\na,3,1\nb,2,1\nb,4,0\n", group="pond")
    with pytest.warns(sr.StoichriskWarning, match="rough"):
        test = logrank((found, "a"), (found, "b"))
    expected, variance = 1 / 2 + 1 / 3 + 1 / 2, 1 / 4 + 2 / 9 + 1 / 4
    assert test.statistic == pytest.approx((2 - expected) / np.sqrt(variance))
    assert list(test.table["expected"]) == pytest.approx([expected, 3 - expected])


def test_the_log_rank_test_tells_volumes_apart_but_not_seeds(volumes):
    assert logrank((volumes, 0), (volumes, 1)).statistic > 8
    again = sr.run("knife_edge", volume=0.2, method="leap", seed=2, **PLAIN)
    assert abs(logrank((volumes, 0), again).statistic) < 3.5
    with pytest.warns(sr.StoichriskWarning, match="same random numbers"):
        logrank(again, again)


def test_the_log_rank_test_refuses_what_it_cannot_judge(read, volumes):
    alive = read("day,extinct\n5,0\n6,0\n")
    with pytest.raises(sr.InputError, match=r"\(result, point\)"):
        logrank(volumes, alive)
    with pytest.raises(sr.ComputationError, match="nothing to test"):
        logrank(alive, alive)


def test_observations_lie_over_the_simulated_curve(read, volumes):
    (ax,) = figures.observed(read(JARS), volumes, point=1).axes
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert lines["simulated, 0.4 L"][-1] == pytest.approx(1 - volumes.points[1]["risk"])
    assert lines["observed (n = 5)"][[0, -1]] == pytest.approx([1, 0.8 / 3])


def test_weeks_are_not_compared_with_days(read, volumes):
    weeks = read(JARS.replace("day", "Time (weeks)"))
    assert figures.observed(weeks).axes[0].get_xlabel() == "time (weeks)"
    with pytest.raises(sr.InputError, match="weeks and others in days"):
        figures.observed(weeks, volumes)
    with pytest.raises(sr.InputError, match="weeks and others in days"):
        logrank(weeks, (volumes, 0))


def test_the_command_prints_json_and_draws(tmp_path, volumes):
    app, path, figure = typer.Typer(), tmp_path / "jars.csv", tmp_path / "jars.png"
    app.command()(command.observed)
    path.write_text(JARS)
    arguments = [str(path), "--json", f"--results={volumes.folder}", f"--figure={figure}"]
    (group,) = json.loads(CliRunner().invoke(app, arguments).stdout)["groups"]
    assert group["median_time"] == 7
    assert figure.read_bytes().startswith(b"\x89PNG")
