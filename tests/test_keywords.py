import pytest

import stoichrisk as sr


@pytest.mark.parametrize(
    ("slip", "advice"),
    [({"P": 0.06}, 'parameters={"P"'), ({"volume": [1, 2]}, 'sweep={"volume"')],
)
def test_a_natural_slip_is_told_what_to_write(slip, advice):
    with pytest.raises(sr.InputError, match=advice):
        sr.scenario("lke", **slip)
