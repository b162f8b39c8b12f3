import datetime as dt
import io
import math

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stoichrisk.errors import InputError
from stoichrisk.tables.reader import read_table
from tests.tables.saving import saved as saved

CLEAN = "day,light (µmol)\n0,1.5\n10.5,-0.25\n20,1200.125\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        EUROPEAN,
        "sep=;\n" + EUROPEAN,
        EUROPEAN.replace(";", "\t").replace("1200", "1.200"),
        EUROPEAN.replace("1200", "1\u00a0200").replace("-", "\u2212"),
        "Light in the tank, 2024\nVolume,2\n,\n\n" + CLEAN + ",\n# end\n",
        CLEAN.replace("day,light", " DAY , Light").replace("\n", ",,\n"),
        "day,light\n(d),[umol]\n0,1.5\n\n10.5,-0.25\nday,light\n20,1200.125",
        '"","day","light"\n"1",0,"1,5"\n"2","10,5","-0,25"\n"3",20,"1200,125"\n',
        "# day light\n0  1.5\n10.5  -2.5E-1\n20  1200.125\n",
    ],
)
def test_tables_as_people_save_them(saved, text):
    table = read_table(saved(text))
    assert table.numbers("day").tolist() == [0, 10.5, 20]
    assert table.numbers("light").tolist() == [1.5, -0.25, 1200.125]


def test_gaps_text_columns_and_names_that_differ_only_in_case(saved):
    table = read_table(saved("run,P,p\nG1,#N/A,1\nG2,2,\n"))
    assert table.texts("run").tolist() == ["G1", "G2"]
    assert math.isnan(table.numbers("P")[2]) and table.numbers("p")[2] == 1
    with pytest.raises(InputError, match="could mean any of 'P', 'p'"):
        table.numbers("p ")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("day,light\n#DIV/0!,1\n2,3\n", "line 2: '#DIV/0!' in 'day' is not a number"),
        ("day,light\n1,2\ninf,3\n", "line 3: 'inf'"),
        ("day\tlight\n1,500\t2\n", "'1,500' in 'day' is ambiguous"),
        ("day;light\n1.500;2\n", "'1.500' in 'day' is ambiguous"),
        ("day,light\n0,1\n1,2\n2,2,5\n", "line 4 has 3 values"),
        ("day,light\n0,1,5\n1,2,5\n", "decimal commas"),
        ("0,1\n1,2\n", "no header"),
        ("day,day\n0,1\n", "could mean"),
        ("", "no rows of numbers"),
        (b"PK\x03\x04...", "spreadsheet"),
        (b"\x01\x00\x00\x02" * 9, "not a text file"),
    ],
)
def test_a_table_that_cannot_be_trusted_names_the_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(content)).numbers("day")


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.text('ab01.,;\t\n"# -e()') | st.binary())
def test_any_content_is_read_or_refused(saved, content):
    try:
        table = read_table(saved(content))
        assert len(table.lines) and table.numbers(table.names[0]).dtype == float
    except InputError as error:
        assert "file" in str(error)


@pytest.mark.parametrize(
    "text",
    [
        '"day" "light"\n"1" 0 1.5\n"5" 10.5 -0.25\n"6" 20 1200.125\n',
        '"day";"light"\n"a";0;1,5\n"b";10,5;-0,25\n"c";20;1200,125\n',
        "Logger,7\nSerial,123\nInterval,60\nday,light\n" + CLEAN.partition("\n")[2],
        "A title\nthat goes on\nand on\nand on\nand on\n" + EUROPEAN,
        CLEAN + "Measured by the lab\n",
        CLEAN + "Mean,400.5\n",
        "```csv\n" + CLEAN.replace("\n", "\n-,-\n", 1).replace("20,", "\uff120,") + "```\n",
        "#,day,light\n1,0,1.5\n2,10.5,-0.25\n3,20,1200.125\n",
    ],
)
def test_row_names_titles_and_footnotes_are_not_data(saved, text):
    test_tables_as_people_save_them(saved, text)


@pytest.mark.parametrize(
    ("header", "name", "unit"),
    [
        ("day,P (µg P/L)", "p", "µg P/L"),
        ("day,P\nd,µg P/L", "P", "µg P/L"),
        ("day,P\n,[mg/L]", "P", "mg/L"),
        ('day,"Temp, °C (LGR S/N: 1234)"', "temp", "°C"),
        ("Light, tank 4\nday,P", "P", None),
    ],
)
def test_units(saved, header, name, unit):
    table = read_table(saved(f"{header}\n0,1\n1,2\n"))
    assert (table.unit(name), table.numbers(name).tolist()) == (unit, [1, 2])


def test_a_treatment_is_not_taken_for_a_total(saved):
    table = read_table(saved("shade,day\nnone1,3\ntotal,4\naverage,5\ntotal,6\n"))
    assert (table.numbers("day").tolist(), table.warnings) == ([3, 4, 5, 6], [])
    table = read_table(saved("food,n\na,3\na,4\nTotal,7\nb,1\nb,5\nTotal,6\n"))
    assert (table.numbers("n").tolist(), len(table.warnings)) == ([3, 4, 1, 5], 2)


def workbook(*rows, **cells):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        if "_" in place:
            book.active.merge_cells(place.replace("_", ":"))
        else:
            book.active[place] = value
    book.create_sheet("notes").append(["Read me first"])
    book.save(data)
    return data.getvalue()


def test_a_workbook_with_a_title_a_margin_and_merged_cells(saved):
    rows = [
        [None, "Tank 4"],
        [],
        [None, "jar", "date", "time", "light", "dead"],
        [None, "A", dt.date(2024, 3, 1), dt.time(6), 1.234, False],
        [None, None, dt.date(2024, 3, 2), dt.time(18), "0.5", True],
    ]
    table = read_table(saved(workbook(*rows, B4_B5=True)))
    assert table.times("date", "2024-03-01").to_dict() == {4: 0.25, 5: 1.75}
    assert table.numbers("light").tolist() == [1.234, 0.5]
    assert [*table.texts("jar"), *table.texts("dead")] == ["A", "A", "FALSE", "TRUE"]


def test_workbooks_that_are_damaged_or_too_large(saved):
    with pytest.raises(InputError, match="column XFD and row 1048576"):
        read_table(saved(workbook(["day"], [1], XFD1048576=1)))
    with pytest.raises(InputError, match="cannot be read as a spreadsheet"):
        read_table(saved(workbook(["day"], [1])[:900]))
