import re

import pytest

import stoichrisk as sr


@pytest.mark.parametrize(
    ("slip", "advice"),
    [({"P": 0.06}, 'parameters={"P"'), ({"volume": [1, 2]}, 'sweep={"volume"')],
)
def test_a_natural_slip_is_told_what_to_write(slip, advice):
    with pytest.raises(sr.InputError, match=advice):
        sr.scenario("lke", **slip)


def test_the_typed_keywords_are_those_that_are_accepted():
    with pytest.raises(sr.InputError) as refused:
        sr.scenario("lke", nonsense=1)
    allowed = re.search(r"Allowed: (.*?)\.", str(refused.value))[1].split(", ")
    written_by_the_program = {"format", "model_text"}
    assert set(sr.ScenarioOptions.__annotations__) == set(allowed) - written_by_the_program
