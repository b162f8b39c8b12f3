"""The layouts in which people record extinctions all give the same times and fates."""

import warnings
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stoichrisk as sr

BERNHARDT = Path(__file__).parents[3] / "shared/data/bernhardt_2016"
THREE = [(21, True), (35, True), (52, False)]
TWENTY = [(21, True)] * 8 + [(35, True)] * 10 + [(52, False)] * 2
CENSUSES = "1,7,9,0|1,21,0,1|1,35,0,1|2,7,9,0|2,21,9,0|2,35,0,1|3,7,9,0|3,21,9,0|3,52,9,0"
DATED = "jar,start,end,extinct|1,{0},{1},yes|2,{0},{2},yes|3,{0},{3},no"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """The times and fates, and the warnings, of a text with bars for its line ends."""
    path = tmp_path_factory.mktemp("layouts") / "jars.csv"

    def reader(text, **options):
        path.write_text(text.replace("|", "\n"), "utf-8")
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = sr.observed(path, **options)
        assert [str(warning.message) for warning in caught] == found.warnings
        pairs = zip(found.table["time"], found.table["extinct"], strict=True)
        return sorted(pairs), " ".join(found.warnings)

    return reader


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("jar,day,alive|1,21,0|2,35,0|3,52,1", {}),
        ("jar,day,alive|1,21,0|2,35,0|3,52,14", {}),
        ("jar,day,died,lost|1,21,1,0|2,35,1,0|3,52,0,1", {"extinct": "died"}),
        ("day,extinct|21,1|35,1|52,0", {"group": "extinct"}),
        ("#,day,extinct|1,21,yes|2,35,yes|3,52,no", {}),
        ('"day"\t"extinct"\t"rep"|"1"\t21\t1\t1|"2"\t35\t1\t1|"3"\t52\t0\t1', {}),
        ("time,status|21,1|35,1|52,2", {"extinct_code": 1}),
        ("time,status (1 = dead 2 = alive)|21,1|35,1|52,2", {}),
        ("time,extinct|(d),(1=yes 2=no)|21,1|35,1|52,2", {}),
        ("day,fate|21,crashed|35,Crashed|52,spilled", {"extinct_code": "crashed"}),
        ("day,extinct,n|21,yes,0|35,yes,0|52,no,40", {}),
        (DATED.format("2024-03-01", "2024-03-22", "2024-04-05", "2024-04-22"), {}),
        (DATED.format(20240301, 20240322, 20240405, 20240422), {"time": "end", "start": "start"}),
        (DATED.format("01/03/24", "22/03/24", "05/04/24", "22/04/24"), {}),
        (DATED.format("3/1/2024", "3/22/2024", "4/5/2024", "4/22/2024"), {}),
        (DATED.format(45352, 45373, 45387, 45404), {}),
        ("date,extinct|22 Mar 2024,1|5 Apr 2024,1|22 Apr 2024,0", {"origin": "2024-03-01"}),
        ("day,extinct|121,1|135,1|152,0", {"origin": "100"}),
        ("jar,day,count,extinct|" + CENSUSES, {"population": "jar"}),
        ("jar,day,count,other|" + CENSUSES, {}),
        (
            "food,jar,day,n|a,1,7,3|a,1,21,0|b,1,7,3|b,1,35,0|b,2,7,1|b,2,52,1",
            {"population": "food,jar"},
        ),
        ("day,jar 1,jar 2,jar 3|0,5,5,5|21,0,3,|35,,0,8|52,,,9", {}),
        ("day,1,2,3|0,5,5,5|21,0,3,4|35,0,0,8|52,0,0,9", {}),
        ("jar,0,21,35,52|A,5,0,0,0|B,5,3,0,|C,5,,8,9", {}),
        ("day,jars alive|0,3|21,2|35,1|52,1", {}),
    ],
)
def test_three_jars_without_a_warning(read, text, options):
    assert read(text, **options) == (THREE, "")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("day,extinct,n|21,yes,8|35,yes,10|52,no,2", {"jars": "n"}),
        ("day,extinct,jars|21,yes,8|35,yes,10|52,no,2", {}),
        ("day,extinct,censored|21,8,0|35,10,0|52,0,2", {}),
        ("day,extinct,alive|21,8,12|35,10,2|52,0,2", {}),
        ("day,extinct,alive|21,8,12|35,18,2|52,18,2", {}),
        ("day,alive|0,20|21,12|35,2|52,2", {"surviving": "alive"}),
    ],
)
def test_counts_of_jars(read, text, options):
    assert read(text, **options) == (TWENTY, "")


@pytest.mark.parametrize(
    ("text", "expected", "words"),
    [
        ("jar,time,status|1,21,2|2,35,2|3,52,1", THREE, "extinct_code as 2"),
        ("jar,day,died,lost|1,21,1,0|2,35,1,0|3,52,0,1", THREE, "Fates are from 'died'"),
        ("day,lost|21,1|35,1|52,0", THREE, "not as spilled"),
        ("day,fate|21,extinct|35,lost|52,alive", THREE, "extinct_code as 'extinct'"),
        ("jar,day,count,extinct|" + CENSUSES, THREE, "censuses of one population"),
        ("jar,day,n|1,7,0|1,14,2|1,21,0|2,7,1|2,35,0|3,7,1|3,52,4", THREE, "Line 2 .* alive at a"),
        ("day,extinct,n|21,yes,8|35,yes,10|52,no,2", TWENTY, "Give jars as 'n'"),
        ("jar,day,extinct,n|1,21,1,5|2,35,1,9|3,52,0,5", THREE, "give jars as 'n'"),
        ("start,day,extinct|10,21,1|10,35,1|10,52,0", THREE, "give start as 'start'"),
        ("jar,day,extinct|1,21,1|2,35,1|3,52,0|Total,108,2", THREE, "line 5 is a row of totals"),
        ("jar,day,extinct|1,21,1|2,35,1|3,52,0|,108,2", THREE, "line 5 is a row of totals"),
        ("day,extinct,jars|21,1,8|35,1,10|52,0,2|Sum,,20", TWENTY, "row of totals"),
        (
            "date,A,B,C|2024-03-01,5,5,5|2024-03-22,0,1,1|2024-04-05,0,0,1|2024-04-22,0,0,1",
            THREE,
            "Time 0 is taken to be 2024-03-01",
        ),
    ],
)
def test_a_doubtful_reading_says_what_to_write(read, text, expected, words):
    pairs, warned = read(text)
    assert pairs == expected
    assert pd.Series([warned]).str.contains(words).all(), warned


def test_labels_that_each_treatment_uses_again_are_not_censuses(read):
    text = "food,jar,day,extinct|low,1,21,1|low,2,52,0|high,1,52,0|high,2,35,1"
    assert read(text) == ([*THREE, (52, False)], "")


def test_censuses_under_an_unusual_heading_are_noticed(read):
    text = "Glas,day,count,extinct|" + CENSUSES
    assert "give population as 'Glas'" in read(text)[1]
    assert read(text, population="Glas") == (THREE, "")
    assert len(read(text, population="row")[0]) == 9


def test_a_column_read_against_its_name_is_noticed(read):
    assert "against its name" in read("day,alive|21,0|52,1", extinct="alive")[1]


def test_a_unit_under_the_heading(tmp_path):
    (path := tmp_path / "jars.csv").write_text("jar,time,extinct\n(id),(weeks),(0/1)\n1,3,1\n")
    assert sr.observed(path).time_unit == "week"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("day,extinct|21,1|35,2", "extinct_code as 1 or 2"),
        ("day,status|21,0|35,1|40,2", "extinct_code"),
        ("day,alive|0,20|21,12", "Give surviving as 'alive'"),
        ("day,jars alive|0,20|21,12|35,14", "line 4: 'jars alive' rises"),
        ("day,extinct,alive|21,8,0|35,10,0|52,0,0", "line 3: 'alive' does not fall by"),
        ("jar,food,day,extinct|A,high,about 3,yes|B,low,5,yes", "line 2: 'about 3'"),
        ("date,extinct|2024-03-22,1", "Give origin"),
        (DATED.format("1/3/2024", "2/4/2024", "5/4/2024", "7/5/2024"), "date_order as dmy or mdy"),
        (DATED.format(5, "2024-03-22", "2024-04-05", "2024-04-22"), "line 2: .5. .* not a date"),
        ("food,jar,day,count|a,1,7,3|b,1,7,0", "line 3.*'treatment,jar'"),
    ],
)
def test_what_is_ambiguous_is_asked_about(read, text, words):
    with pytest.raises(sr.InputError, match=words):
        read(text)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.lists(st.integers(0, 2), min_size=2, max_size=5), min_size=1), st.randoms())
def test_censuses_in_any_order_end_at_the_first_of_the_final_zeros(read, jars, random):
    rows = [f"{jar},{7 * i},{n}" for jar, counts in enumerate(jars) for i, n in enumerate(counts)]
    random.shuffle(rows)
    expected = []
    for counts in jars:
        seen = len("".join(map(str, counts)).rstrip("0"))
        expected.append((7 * seen, True) if counts[-1] == 0 else (7 * seen - 7, False))
    assert read("|".join(["jar,day,count", *rows]))[0] == sorted(expected)


@pytest.mark.skipif(not BERNHARDT.exists(), reason="the data of Bernhardt (2016) are absent")
@pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")
def test_real_censuses_give_the_times_derived_from_them():
    derived = pd.read_csv(BERNHARDT / "extinction_times.csv")
    times = derived["first_final_zero"].fillna(derived["last_day"])
    for clock in ({}, {"time": "date", "origin": "2016-03-29"}):
        found = sr.observed(BERNHARDT / "daphnia.csv", population="jar", **clock).table
        assert sorted(zip(found["time"], found["extinct"], strict=True)) == sorted(
            zip(times, derived["extinct"] == 1, strict=True)
        )
