"""Forcing from a file: its times, its units, and whether it covers the horizon."""

import datetime as dt
import pickle

import openpyxl
import pytest

import stoichrisk as sr
from stoichrisk.ensemble.scenario.forcing_tables import table_warnings
from stoichrisk.ensemble.scenario.scenario import model_of, settings_of
from tests.command import stoichrisk

pytestmark = pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")

SERIES = ([0, 10, 20], [0.75, 0.3, 0.9])
DECAY = """time_unit = "{}"
[parameters]
K = 1.0
[pools.N]
role = "grazer"
start = 1.0
mass = 0.01
[[flows]]
name = "death"
rate = "K*N"
changes = {{ N = -1 }}
"""


def rows(header, *times, values=SERIES[1], between=","):
    lines = [f"{time}{between}{value}" for time, value in zip(times, values, strict=True)]
    return "\n".join([header, *lines])


@pytest.fixture
def forced(tmp_path):
    def read(content, model="lke", days=20, name="K", **keys):
        path = tmp_path / "light.csv"
        if isinstance(content, str):
            path.write_text(content, "utf-8")
        else:
            content.save(path := tmp_path / "light.xlsx")
        forcing = {name: {"kind": "table", "file": str(path), **keys}}
        scenario = pickle.loads(pickle.dumps(sr.scenario(model, days=days, forcing=forcing)))
        table = scenario.to_dict()["forcing"][name]
        warnings = " ".join(table_warnings(settings_of(scenario), model_of(scenario)))
        return (pytest.approx(table["times"]), pytest.approx(table["values"])), warnings

    return read


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Day;Light (mg C/L)\n0;0,375\n1;NaN\n10;0,15\n20;0,45\n", {"scale": 2}),
        ('"","day","light"\n"1",0,0.75\n"2",5,NA\n"3",10,0.3\n"4",20,0.9\n', {}),
        ('"day" "light"\n"1" 0 0.75\n"2" 10 0.3\n"3" 20 0.9\n', {}),
        (rows("Light, tank 4\nlogger 2,2024\nday,light", 0, 10, 20), {}),
        ("day,light\uff08µg C/L\uff09,remarks\n0,750,new lamp\n10,300,\n20,900,\n", {}),
        (rows("elapsed,photoperiod (h)", 0, 10, 20), {"scale": 1}),
        ("light,day\n0.75,0\n0.3,10\n0.9,20\n", {}),
        (rows("day,light", 20, 10, 0, values=[0.9, 0.3, 0.75]), {}),
        (rows("time (h),light", 0, 240, 480), {}),
        (rows("time,light\nmin,µg C/L", 0, 14400, 28800, values=[750, 300, 900]), {}),
        (rows("day,light (µg C/L)", 0, 10, 20, values=[750, 300, 900]), {"scale": 0.001}),
        (rows("day,light [%]", 0, 10, 20, values=[75, 30, 90]), {"relative": True}),
        (rows("doy,light", 150, 160, 170), {"origin": 150}),
        (rows("doy,light", 61, 71, 81), {"origin": "2024-03-01"}),
        (rows("time,light", 45352, 45362, 45372), {"origin": dt.date(2024, 3, 1)}),
        (rows("date,light", 45352, 45362, 45372), {"origin": 45352}),
        (rows("when,light", 20240225, 20240306, 20240316), {"origin": 20240225}),
        (rows("date,light", "1/3/24", "11/3/24", "21/3/24"), {"origin": "1 March 2024"}),
        (
            rows("#,Date,Time,Light", *(f"{i},03/{i}1/24,02:30:00 PM" for i in range(3))),
            {"origin": dt.datetime(2024, 3, 1, 14, 30)},
        ),
    ],
)
def test_the_same_series_without_a_warning(forced, text, keys):
    assert forced(text, **keys) == (SERIES, "")


@pytest.mark.parametrize(
    "times", [("2024-03-01", "2024-03-11", "2024-03-21"), (45352, 45362, 45372)]
)
def test_dates_without_an_origin_start_at_the_first_and_say_so(forced, times):
    series, warnings = forced(rows("date,light", *times))
    assert series == SERIES
    assert "forcing.K: light.csv: time 0 is taken to be 2024-03-01" in warnings


def test_a_workbook(forced):
    book = openpyxl.Workbook()
    book.active.append(["day", "temperature"])
    book.active.append([0, 20])
    sheet = book.create_sheet("lamps")
    sheet.append(["date", "light"])
    for day, value in zip(*SERIES, strict=True):
        sheet.append([dt.date(2024, 3, 1 + day), value])
    assert forced(book, sheet=2, origin="2024-03-01") == (SERIES, "")
    with pytest.raises(sr.InputError, match=r"forcing\.K: .*Give sheet as one of 'Sheet', 'lamps'"):
        forced(book)


@pytest.mark.parametrize(("unit", "per_day"), [("hour", 24), ("year", 1 / 365.25)])
def test_times_are_in_the_unit_of_the_model(forced, tmp_path, unit, per_day):
    (model := tmp_path / "decay.toml").write_text(DECAY.format(unit))
    expected = ([per_day * day for day in SERIES[0]], SERIES[1]), ""
    dated = rows("date,K", "2024-03-01", "2024-03-11", "2024-03-21")
    assert forced(dated, model, 20 * per_day, origin="2024-03-01") == expected
    assert forced(rows("day,K", 0, 10, 20), model, 20 * per_day) == expected
    assert forced(rows("time,K", 0, 10, 20), model) == (SERIES, "")


def test_a_model_that_states_no_unit_of_time_may_not_mean_days(forced, tmp_path):
    (model := tmp_path / "decay.toml").write_text(DECAY.format("").partition("\n")[2])
    assert "give the model a time_unit" in forced(rows("year,K", 0, 10, 20), model)[1]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (rows("doy,light", 150, 160, 170), {}, "day 150 to 170, outside the horizon of 0 to 20"),
        (rows("time,light", 45352, 45362, 45372), {}, "a spreadsheet's dates"),
        (rows("day,light", 5, 10, 20), {}, "starts on day 5"),
        (rows("day,light", 0, 10, 15), {}, "ends on day 15"),
        (rows("day,light (lux)", 0, 10, 20), {}, "lux, which cannot be converted to mg C/L"),
        (rows("day,light (µg C/L)", 0, 10, 20), {"scale": 1}, "a factor of 0.001"),
        (rows("day,light", 0, "", 20), {}, "line 3 has a value but no time"),
    ],
)
def test_what_is_doubtful_runs_with_a_warning(forced, text, keys, words):
    assert words in forced(text, **keys)[1]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("day,light\n0,1\n\n2,1\n2,3\n", {}, "line 5: days must ascend"),
        ("day,light,heat\n0,1,2\n", {}, "time_column.*'heat'"),
        (rows("date,light", "1/3/2024", "2/3/2024", "3/3/2024"), {}, "date_order as dmy or mdy"),
        (rows("date,light", "2024-03-01", "2024-03-11", "2024-03-21"), {"origin": 5}, "not a date"),
        (rows("day,light", 0, 10, 20), {"origin": "soon"}, "not a date"),
        (rows("day,light", 0, 10, 20), {"sheet": "a"}, "not a workbook"),
    ],
)
def test_what_cannot_be_read_is_refused(forced, text, keys, words):
    with pytest.raises(sr.InputError, match=words):
        forced(text, **keys)


@pytest.mark.parametrize("command", ["solve", "export --to=xpp", "sensitivity"])
def test_a_table_that_misses_the_horizon_is_named_once_by_a_command(tmp_path, command):
    (tmp_path / "doy.csv").write_text(rows("doy,light", 150, 160, 170))
    text = 'model = "lke"\ndays = 20\nforcing.K = {kind = "table", file = "doy.csv"}'
    (scenario := tmp_path / "doy.toml").write_text(text)
    name, *flags = command.split()
    assert stoichrisk(name, scenario, *flags).err.count("outside the horizon") == 1
    assert "horizon" not in stoichrisk(name, scenario, *flags, "--set=forcing.K.origin=150").err
