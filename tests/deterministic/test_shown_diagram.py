from stoichrisk.deterministic.bifurcation import bifurcate
from stoichrisk.model.catalogue import MODELS
from stoichrisk.reporting.figures.bifurcation import bifurcation_figure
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
