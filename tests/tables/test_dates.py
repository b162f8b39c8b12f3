"""A date is read rightly or asked about, however it is written."""

from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stoichrisk.errors import InputError
from stoichrisk.tables.dates import parse_date
from stoichrisk.tables.reader import read_table

FORMS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y"]
FORMS += ["%y-%m-%d", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%a %d %B %Y"]
CLOCKS = [" %H:%M", "T%H:%M:%SZ", " %I:%M:%S %p", " %H:%M:%S.%f +01:00"]


@pytest.fixture(scope="module")
def column(tmp_path_factory):
    path = tmp_path_factory.mktemp("dates") / "log.csv"

    def table(*cells, **options):
        path.write_text("when;value\n" + "".join(f"{cell};1\n" for cell in cells), "utf-8")
        return read_table(path, **options)

    return table


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.datetimes(datetime(2001, 1, 1), datetime(2031, 1, 1)),
    st.lists(st.timedeltas(timedelta(0), timedelta(4 * 365)), min_size=1, max_size=4),
    st.sampled_from(FORMS),
    st.sampled_from(CLOCKS),
)
def test_a_column_is_right_or_the_order_is_asked_for(column, first, gaps, form, clock):
    moments = [(first + gap).replace(second=0, microsecond=0) for gap in gaps]
    cells = [moment.strftime(form + clock) for moment in moments]
    order = "".join(sorted("dmy", key=lambda letter: form.lower().find(letter)))
    try:
        read = column(*cells).dates("when")
    except InputError as error:
        assert "date_order" in str(error)
        read = column(*cells, date_order=order).dates("when")
    assert [moment.replace(tzinfo=None) for moment in read] == moments


@pytest.mark.parametrize(
    "text", ["1st March 2024", "1. März 2024", "1 de marzo de 2024", "Mar 1 2024 12:00 AM"]
)
def test_one_date(text):
    assert parse_date(text, field="origin") == datetime(2024, 3, 1)


@pytest.mark.parametrize("text", ["01/03/2024", "1 March", "2024-02-30", "2024-03-01 25:00", ""])
def test_one_date_that_is_ambiguous_or_none(text):
    with pytest.raises(InputError, match=r"origin.*Write it as 2024-03-01"):
        parse_date(text, field="origin")


def test_summer_time_does_not_stretch_a_day(column):
    table = column("2024-03-30T12:00+01:00", "2024-03-31T13:00+02:00")
    assert table.times("when", "2024-03-30 12:00").tolist() == [0, 1]


def test_times_without_dates_are_durations(column):
    assert column("0:00", "6:00", "36:00:00").times("when").tolist() == [0, 0.25, 1.5]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["13/03/2024", "03/14/2024"], "line 3.*another order"),
        (["1-Mar", "2-Mar"], "line 2.*with a year"),
        (["2024-03-01", "2024-03-32"], "line 3.*not a date"),
        (["2024-03-01 12:00Z", "2024-03-02 12:00"], "line 3.*time zone"),
    ],
)
def test_a_column_that_cannot_be_trusted(column, cells, words):
    with pytest.raises(InputError, match=words):
        column(*cells).times("when")


def test_dates_that_a_spreadsheet_has_half_converted(column):
    table = column("2024-01-03", "2024-11-03", "21/03/2024")
    assert table.dates("when").iloc[-1] - datetime(2024, 3, 1) == timedelta(20)
    assert "swapped day and month" in table.warnings[0]
