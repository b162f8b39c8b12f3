import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stoichrisk.errors import InputError
from stoichrisk.tables.reader import read_table

CLEAN = "day,light (µmol)\n0,1.5\n10.5,-0.25\n20,1200.125\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    file = tmp_path_factory.mktemp("files") / "file"

    def save(content):
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return file

    return save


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
