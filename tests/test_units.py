import subprocess
import sys

import numpy as np
import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stoichrisk.errors import InputError
from stoichrisk.units import convert, convertible, split_quantity


@pytest.mark.parametrize(
    ("text", "wanted", "value"),
    [
        ("250 mL", "L", 0.25),
        ("2 m3", "L", 2000),
        ("2 Litres", "L", 2),
        ("50 µg/L", "mg P/L", 0.05),
        ("50 μg P L⁻¹", "mg P/L", 0.05),
        ("50ugP/l", "mg P/L", 0.05),
        ("50 ug/L as P", "mg P/L", 0.05),
        ("50 ug PO4-P/L", "mg P/L", 0.05),
        ("50 mg P m-3", "mg P/L", 0.05),
        ("2 umol/L", "mg P/L", 0.061948),
        ("2 µM", "mg N/L", 0.028014),
        ("2 uM P", "mg/L", 0.061948),
        ("30.974 ug/L", "umol P/L", 1),
        ("12.011 mmol/mol", "mg P/mg C", 0.030974),
        ("30 ug P/mg C", "mg P/mg C", 0.03),
        ("3 %", "mg P/mg C", 0.03),
        ("80%", "", 0.8),
        ("0.01/h", "1/day", 0.24),
        ("0.01 1/h", "1/day", 0.24),
        ("7 per week", "1/day", 1),
        ("2 d^-1", "1/day", 2),
        ("1 mL/(ug C h)", "L/mg C/day", 24),
        ("1 mL ug C-1 h-1", "L/mg C/day", 24),
        ("1 (mg C/L)^-1 h^-1", "L/mg C/day", 24),
        ("3 weeks", "day", 21),
        ("2 yr", "day", 730.5),
        ("5\u00d710⁴ cells/mL", "individuals/L", 5e7),
        ("3 nests/ha", "nests/km2", 300),
        ("20 °C", "K", 293.15),
        ("68 degF", "°C", 20),
        ("20 C", "degC", 20),
        ("0.1 1/K", "1/°C", 0.1),
    ],
)
def test_units_as_people_write_them(text, wanted, value):
    assert convert(*split_quantity(text), wanted, field="f") == value


@pytest.mark.parametrize(
    ("unit", "wanted", "reason"),
    [
        ("mg N/L", "mg P/L", "one measures N, and the other P"),
        ("mg DW/L", "mg C/L", "one measures dw"),
        ("mg C/mg P", "mg P/mg C", "one measures C"),
        ("mg PO4/L", "mg P/L", "one measures po"),
        ("umol/L", "mg/L", "name the element"),
        ("mg", "L", "different things"),
        ("ppm", "mg/L", "different things"),
        ("litters", "L", "'litters' is not a known unit"),
        ("ML", "L", "has the prefix mega"),
        ("dB", "", "logarithmic"),
        ("mg/100 mL", "mg/L", "not written as a unit"),
    ],
)
def test_units_that_do_not_fit_are_refused(unit, wanted, reason):
    assert not convertible(unit, wanted)
    with pytest.raises(InputError, match=f"^the field: .*{reason}"):
        convert(1, unit, wanted, field="the field")


@pytest.mark.parametrize(
    "text", ["1,5 L", "50,000 cells/mL", "50 000 cells/mL", "0.5", "L", "1-2 L"]
)
def test_a_doubtful_number_is_no_quantity(text):
    assert split_quantity(text) is None


def test_arrays_differences_and_quantities_of_another_registry():
    assert convert(np.array([[12, 36]]), "h", "day", field="f").tolist() == [[0.5, 1.5]]
    assert convert(9, "degF", "°C", field="f", difference=True) == 5
    theirs = pint.UnitRegistry(None)
    theirs.define("meter = [length]")
    assert convert(*split_quantity(theirs.Quantity(2, "meter**3")), "L", field="f") == 2000


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"/()^-12 .%°_µ", "mg", "P", "L", "mol", "degC", "dB", "nan"])))
def test_any_text_converts_there_and_back_or_is_refused(parts):
    unit = "".join(parts)
    for wanted in ("mg P/L", "", "K"):
        if convertible(unit, wanted):
            there = convert(3, unit, wanted, field="f")
            assert convert(there, wanted, unit, field="f") == pytest.approx(3)


def test_the_same_unit_needs_no_pint():
    code = "from stoichrisk.units import *; import sys; convert(1, 'day', 'day', field='')"
    subprocess.run([sys.executable, "-c", code + "; assert 'pint' not in sys.modules"], check=True)
