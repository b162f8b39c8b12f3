import pytest

from stoichrisk import files
from stoichrisk.errors import InputError
from stoichrisk.files import read_text, read_toml
from tests.tables.saving import saved as saved

CLEAN = "day,light (µmol)\n0,1.5\n10.5,-0.25\n20,1200.125\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(saved, encoding, end):
    assert read_text(saved(CLEAN.replace("\n", end).encode(encoding))) == CLEAN


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("model = \u201clke\u201d", "straight quotes"),
        ("P = 0,05", "with a point"),
        ("P = .05", "digit on each side"),
        ("P =\u00a01", "non-breaking"),
        ('file = "C:\\Users\\x.csv"', "forward slashes"),
        ("model = lke", "between quotes"),
        ("P = 1.6 \u00b5mol/L", "its unit between quotes"),
        ("volume = 3L", "its unit between quotes"),
        ("remove = { y = 30% }", "its unit between quotes"),
        ('dx/dt = "r*x \u2212 y"', "such a key between quotes"),
        ("\u03b8 = 0.04", "Spell out"),
        ("// P = 1", "comment with #"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a." * 5000 + "b = 1", "nested too deeply"),
    ],
    ids=range(14),
)
def test_slips_in_toml_are_named(saved, line, message):
    with pytest.raises(InputError, match=message):
        read_toml(saved(f"days = 1\n{line}\n"))


def test_missing_and_oversized_files(saved, tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(InputError, match="cannot be read"):
            read_text(path)
    with pytest.raises(InputError, match="at most 10 MB"):
        read_text(saved(b"1" * (files.MOST_BYTES + 1)))
