"""How scenarios and solutions show themselves, and the examples in the docstrings."""

import doctest

import pytest

import stoichrisk as sr
from stoichrisk.analysis.comparison import Comparison
from stoichrisk.analysis.limit.convergence import Limit
from stoichrisk.analysis.logrank import LogRank
from stoichrisk.analysis.observations import Observations
from stoichrisk.analysis.sobol_indices import SobolIndices
from stoichrisk.analysis.solution import Solution
from stoichrisk.analysis.viable.viability import Viability

CLASSES = [sr.Scenario, sr.Result, Solution, Comparison, Limit, LogRank, Observations]
CLASSES += [SobolIndices, Viability]


def test_a_scenario_shows_its_settings_and_escapes_its_title():
    pond = sr.scenario("lke", title="<b>A & B</b>", sweep={"K": list(range(1, 9))})
    lines = repr(pond).splitlines()
    assert lines[0] == "Scenario of lke, 8 points"
    assert "sweep        K = [1, 2, 3, ..., 8]" in lines
    assert "&lt;b&gt;A &amp; B" in pond._repr_html_() and "<b>" not in pond._repr_html_()


def test_a_solution_shows_its_end_and_its_attractor():
    solution = sr.solve("knife_edge", days=20)
    for text in (repr(solution), solution._repr_html_()):
        assert f"y = {solution.final['y']:.6g}" in text
        assert f"cycle, with a period of {solution.attractor.period:.4g} days" in text


@pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")
@pytest.mark.parametrize("kind", CLASSES, ids=lambda kind: kind.__name__)
def test_the_example_of_a_public_class_runs(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(kind.__doc__, {}, kind.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
