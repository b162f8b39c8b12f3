"""Small systems that the stochastic tests share."""

import json
from pathlib import Path

import numpy as np

import stoichrisk as sr
from stoichrisk.ensemble.scenario.scenario import base_point
from stoichrisk.stochastic.batch import Batch
from stoichrisk.stochastic.streams import stream_key

KEY = stream_key("tests")
RISKS = {
    c["id"]: c for c in json.loads((Path(__file__).parent / "reference/risk.json").read_text())
}

BIRTH_DEATH = sr.define_model(
    "birth_death",
    parameters={"birth": 0.4, "death": 0.5},
    pools={"n": {"role": "grazer", "mass": 1.0, "start": 10.0}},
    flows=[
        {"name": "birth", "rate": "birth * n", "changes": {"n": 1}},
        {"name": "death", "rate": "death * n", "changes": {"n": -1}},
    ],
)


def reference(name, **options):
    """The scenario of a case in ``reference/risk.json``."""
    case = RISKS[name]
    given = {key: case[key] for key in ("parameters", "volume", "mass", "days")}
    return sr.scenario(case["model"], **{"seed": 1, **given, **options})


def microcosm(source, **options):
    return base_point(sr.scenario(source, **options)).microcosm


def finished(microcosm, plan, replicates):
    batch = Batch(microcosm, plan, KEY, np.arange(replicates))
    batch.advance(plan.steps(microcosm.days))
    return batch
