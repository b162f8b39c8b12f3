"""The table of what each method and analysis supports."""

import re
from typing import get_args

import pytest

import stoichrisk as sr
from stoichrisk.ensemble import support
from stoichrisk.ensemble.scenario.scenario import point_of
from stoichrisk.ensemble.scenario.settings import MethodName
from stoichrisk.model.formats import parse_model
from tests.model.test_sbml_events import CULL, with_events

OVERDRAWN = sr.define_model(
    "overdrawn",
    pools={"N": {"role": "species", "start": 5}},
    flows=[{"rate": 1, "changes": {"N": -1}}],
)
HAVING = {
    "no jump process": {"model": OVERDRAWN},
    "map": {"model": "lke_map"},
    "forcing": {"forcing": {"K": {"kind": "seasonal", "amplitude": 0.1}}},
    "events": {"events": [{"every": 7, "kill": {"y": 0.1}}]},
    "patches": {"patches": {"count": 2}},
    "triggered events": {"model": parse_model(with_events(CULL), "sbml")},
    "delay": {"model": "stage_delay"},
    "no demographic noise": {"ensemble": {"demographic_noise": False}},
    "environmental noise": {"noise": {"K": {"sd": 0.1, "correlation_time": 1}}},
    "catastrophes": {"catastrophes": [{"pool": "y", "rate": 1, "share": 0.5}]},
    "uncertainty": {"uncertainty": {"d": {"distribution": "normal", "sd": 0.01}}},
    "posterior": {"posterior": {"draws": {"d": [0.2, 0.3]}}},
    "continuous pools": {"mass": {"x": 0}},
    "sweep": {"sweep": {"K": [0.5, 1]}},
}


def point(**options):
    return point_of(sr.scenario("lke", **options), 0)


def test_the_table_names_only_known_features_and_every_method():
    assert set(support.METHODS) == set(get_args(MethodName))
    for row in support.SUPPORT.values():
        assert row.accepts <= set(support.FEATURES)
        assert set(row.reasons) <= set(support.FEATURES) - row.accepts


@pytest.mark.parametrize("feature", support.FEATURES)
def test_a_feature_is_refused_by_name_wherever_it_is_not_accepted(feature):
    having = point(**HAVING[feature])
    assert [name for name, words in support.FEATURES.items() if words(having)] == [feature]
    for name, row in support.SUPPORT.items():
        if feature in row.accepts:
            assert support.unsupported(name, having) is None
        else:
            words = re.escape(support.FEATURES[feature](having))
            with pytest.raises(sr.InputError, match=f"{name}.*{words}"):
                support.require(name, having)


def test_a_new_feature_is_refused_until_a_row_accepts_it(monkeypatch):
    monkeypatch.setitem(support.FEATURES, "delays", lambda point: "with delays")
    with pytest.raises(sr.InputError, match="'auto' is not allowed with delays"):
        sr.run("lke", days=1, replicates=1)
    with pytest.raises(sr.InputError, match="solve is not allowed with delays"):
        sr.solve("lke")
    assert support.unsupported("trough formula", point()).endswith("formula with delays.")
