import doctest
import inspect
import re
from dataclasses import fields, replace

import pytest

import stoichrisk as sr
from stoichrisk.deterministic.bifurcation import bifurcate
from stoichrisk.model.catalogue import MODELS
from stoichrisk.reporting.figures.bifurcation_diagram import bifurcation_figure
from tests.command import stoichrisk


def test_the_printed_table_names_the_invader():
    arguments = "bifurcate food_chain --parameter K --range 0.1 0.5 --no-cycles"
    printed = stoichrisk(*arguments.split()).out
    assert "invasion by y" in printed and "invasion by z" in printed


def test_a_narrow_pair_of_folds_breaks_the_outline_only_where_it_can_be_seen():
    def labels(low, high):
        diagram = bifurcate(MODELS["knife_edge"], {}, "P", low, high)
        assert not diagram.cycles["stable"].all()
        return {line.get_label() for line in bifurcation_figure(diagram).axes[0].lines}

    assert "unstable cycle" not in labels(0.005, 0.2)
    assert "unstable cycle" in labels(0.0569, 0.0572)


def test_diagrams_display_their_bifurcations_and_warnings():
    model = MODELS["rosenzweig_macarthur"]
    diagram = replace(bifurcate(model, {}, "K", 0.1, 1, cycles=False), warnings=("K < 1.",))
    assert "0.56407   hopf_supercritical  coexistence  yes" in repr(diagram)
    assert "| 0.56407 | hopf_supercritical |" in diagram._repr_markdown_()
    assert diagram._repr_markdown_().endswith("- Warning: K &lt; 1.")
    assert "No bifurcation" in repr(bifurcate(model, {}, "K", 0.2, 0.3, cycles=False))
    regimes = sr.regimes(model, ("K", 0.2, 1), ("d", 0.2, 0.3), count=2)
    assert "| cycle | 2 |" in regimes._repr_markdown_()
    assert "hopf_supercritical" in repr(regimes) and "d from 0.2 to 0.3" in repr(regimes.curves)


def test_attractors_and_basins_display_as_tables():
    name = "rosenzweig_macarthur"
    found = sr.attractors(name, starts=2)
    (cycle,) = found.attractors
    rows = f"| Period | {cycle.period:.4g} |\n| x | {cycle.min['x']:.4g} to {cycle.max['x']:.4g} |"
    assert rows in cycle._repr_markdown_() and rows in found._repr_markdown_()
    assert repr(found).endswith("- 0 is reached from x = 0.5, y = 0.25")
    assert "a &lt; b" in replace(cycle, note="a < b")._repr_markdown_()
    assert "2 undetermined" in repr(replace(found, attractors=(), starts=(), undetermined=2))
    plane = sr.basins(name, {"x": [0.4, 0.5], "y": [0, 0.25, 0.3]})
    assert "| Kind | grazer extinction | cycle |" in plane._repr_markdown_()
    assert ["Starts", "2", "4"] in map(str.split, repr(plane).splitlines())


@pytest.mark.parametrize(
    "name",
    ["Model", "Attractor", "Basins", "Coexistence", "Curves", "Diagram", "Event", "RegimeMap"],
)
def test_a_public_class_describes_every_attribute_and_its_example_runs(name):
    kind = getattr(sr, name)
    listed = re.findall(r"^(\w+(?:, \w+)*)\n    ", inspect.getdoc(kind), re.MULTILINE)
    assert set(", ".join(listed).split(", ")) == {field.name for field in fields(kind)}
    example = doctest.DocTestParser().get_doctest(kind.__doc__, {"sr": sr}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
