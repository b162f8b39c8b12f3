"""Older workbooks, LibreOffice's, and text in other code pages."""

import io
import zipfile
from datetime import datetime
from pathlib import Path

import pytest

from stoichrisk.errors import InputError
from stoichrisk.tables.headings import heading_time
from stoichrisk.tables.reader import read_table
from tests.tables.saving import saved as saved


def test_an_xls_with_a_title_merged_cells_a_hidden_sheet_and_dates_from_1904():
    table = read_table(Path(__file__).with_name("counts.xls"))  # written by xlwt
    assert list(table.texts("jar")) == ["A", "A", "Bö"]
    assert list(table.dates("date"))[:2] == [
        datetime(2024, 3, 1, 14, 30),
        datetime(2024, 3, 8, 9, 5),
    ]
    assert list(table.numbers("share")) == [0.2, 0.25, 1]
    assert list(table.numbers("n").fillna(-1)) == [12, -1, 3.5]


def cell(kind, value, repeated=1):
    key = {"date": "date-value", "time": "time-value", "string": "string-value"}.get(kind, "value")
    return (
        f'<table:table-cell table:number-columns-repeated="{repeated}" office:value-type="{kind}" '
        f'office:{key}="{value}"><text:p>{value}</text:p></table:table-cell>'
    )


def row(*cells, repeated=1):
    return (
        f'<table:table-row table:number-rows-repeated="{repeated}">{"".join(cells)}'
        '<table:table-cell table:number-columns-repeated="1000"/></table:table-row>'
    )


def ods(*rows):
    spaces = (
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {' '.join(spaces)}><office:body><office:spreadsheet>"
            f'<table:table table:name="counts">{"".join(rows)}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return data.getvalue()


HEADER = row(*(cell("string", name) for name in ("date", "elapsed", "n", "m")))


def test_an_ods_with_dates_durations_and_repeated_cells(saved):
    first = row(cell("date", "2024-03-01"), cell("time", "PT06H00M00S"), cell("float", 12, 2))
    last = row(
        cell("date", "2024-03-02T06:00:00"), cell("time", "PT36H00M00S"), cell("float", 7, 2)
    )
    table = read_table(saved(ods(HEADER, first, last, row(repeated=1_048_000))))
    assert list(table.times("date", "2024-02-29")) == [1, 2.25]
    assert list(table.times("elapsed")) == [0.25, 1.5]
    assert list(table.numbers("m")) == [12, 7]


def test_a_stray_cell_far_out_in_an_ods_is_refused(saved):
    with pytest.raises(InputError, match="column D and row 2000002"):
        read_table(saved(ods(HEADER, row(repeated=2_000_000), row(cell("float", 1)))))


@pytest.mark.parametrize(
    ("encoding", "word"),
    [
        ("cp1251", "дни"),
        ("koi8-r", "дни"),
        ("cp1253", "ημέρες"),
        ("cp1250", "słoik"),
        ("shift_jis", "ミジンコ"),
        ("gbk", "水蚤"),
        ("euc_kr", "물벼룩"),
        ("mac_roman", "Länge"),
    ],
)
def test_another_code_page_is_suspected(saved, encoding, word):
    text = f"{word},n\n1,2\n3,4\n"
    table = read_table(saved(text.encode(encoding)))
    assert "CSV UTF-8" in table.warnings[0]
    assert list(table.numbers("n")) == [2, 4]
    with pytest.raises(InputError, match="read as Windows-1252"):
        table.find(word)
    for unicode in ("utf-8", "utf-16"):
        assert read_table(saved(text.encode(unicode))).warnings == []


def test_western_words_and_units_are_not_suspected(saved):
    text = "Größe µg/m³ ±°C,température “ação” jäätä… Škoda\n1,2\n3,4\n"
    assert read_table(saved(text.encode("cp1252"))).warnings == []


def test_times_that_head_columns():
    headings = ["7", "X7", "t_7", "day 7", "D7", "Week.7", "7 h", "7,0 days"]
    units = [None, None, None, "day", "day", "week", "hour", "day"]
    assert list(map(heading_time, headings)) == [(7, unit) for unit in units]
    assert not any(map(heading_time, ["jar 7", "W7", "S7", "y1", "7 mL", "day 7 h", "7b"]))
