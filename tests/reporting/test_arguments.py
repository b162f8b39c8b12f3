import inspect

import pytest

import stoichrisk as sr


@pytest.fixture(scope="module")
def solution():
    return sr.solve("lke", days=1)


@pytest.mark.parametrize("function", [sr.report, *(getattr(sr.plot, n) for n in sr.plot.__all__)])
def test_the_wrong_kind_of_result_is_named(function, solution):
    parameters = inspect.signature(function).parameters.values()
    needed = [p for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
    with pytest.raises(sr.InputError, match="of type Solution is not allowed: give"):
        function(*[solution] * len(needed))


def test_the_error_says_where_the_right_kind_comes_from():
    with pytest.raises(sr.InputError, match="give the Diagram that bifurcate returns"):
        sr.plot.bifurcation("lke")
    with pytest.raises(sr.InputError, match="ax of type list"):
        sr.plot.growth_curve("knife_edge", ax=[])
