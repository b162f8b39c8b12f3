"""Whatever is printed fits a terminal, and loses nothing."""

from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st

from stoichrisk.text_layout import WIDTH, explained, fitted_table, wrapped

WORDS = st.lists(st.text("abc019.%", min_size=1, max_size=14), max_size=8).map(" ".join)
TABLES = st.integers(1, 12).flatmap(
    lambda size: st.lists(st.lists(WORDS, min_size=size, max_size=size), min_size=1, max_size=4)
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(TABLES)
def test_a_table_fits_and_keeps_every_word(rows):
    text = fitted_table(rows[0], rows[1:], rule=False)
    assert max(map(len, text.split("\n"))) <= WIDTH
    assert Counter(text.split()) >= Counter(" ".join(map(" ".join, rows)).split())
    assert wrapped(text) == text


def test_columns_that_do_not_fit_go_on_below_beside_the_first():
    numbers = [f"{n}.23456789e-10" for n in range(8)]
    blocks = fitted_table(["name", *"abcdefgh"], [["row", *numbers]]).split("\n\n")
    assert [block.split("\n")[2].split() for block in blocks] == [
        ["row", *numbers[:4]],
        ["row", *numbers[4:]],
    ]


def test_prose_hangs_under_its_label_and_keeps_a_value_with_its_name():
    first, second = explained({"risk": "word " * 20}).split("\n")
    assert first.startswith("risk  word") and second.startswith("      word")
    assert wrapped("x" * 76 + " K = 0.75").split("\n")[1] == "K = 0.75"
