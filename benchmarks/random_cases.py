"""Random scenarios for the error battery: any model, pool, threshold, horizon and environment."""

import math
import warnings

import numpy as np
from scipy.special import ndtri
from scipy.stats import norm

import stoichrisk as sr
from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import base_point
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.model import Model

RISKS = 1e-3, 0.9
FACTOR = 3.0
# The replicates that show a bias grow with the squared hazard of the normal distribution at the
# risk. That times the planner's CPU seconds for one may be this much, so slow cases are not rare.
EFFORT = 1e-4


def own(name: str, parameters: dict, starts: dict, *flows: tuple[str, dict]) -> Model:
    return sr.define_model(
        name,
        parameters=parameters,
        pools={pool: {"role": "species", "start": start} for pool, start in starts.items()},
        flows=[
            {"name": f"event {n}", "rate": rate, "changes": changes, "reaction": len(changes) > 1}
            for n, (rate, changes) in enumerate(flows)
        ],
    )


OWN = [
    own("logistic", {"r": 0.5, "K": 100}, {"N": 80}, ("r*N", {"N": 1}), ("r*N^2/K", {"N": -1})),
    own(
        "allee",
        {"b": 0.9, "A": 20, "d": 0.2, "c": 0.004},
        {"N": 90},
        ("b*N^2/(A + N)", {"N": 1}),
        ("d*N + c*N^2", {"N": -1}),
    ),
    own(
        "epidemic",
        {"beta": 0.006, "g": 0.2, "m": 0.02, "B": 4},
        {"S": 60, "I": 10},
        ("B", {"S": 1}),
        ("beta*S*I", {"S": -1, "I": 1}),
        ("(g + m)*I", {"I": -1}),
        ("m*S", {"S": -1}),
    ),
    own(
        "holling_tanner",
        {"r": 1, "K": 30, "a": 1, "D": 5, "s": 0.2},
        {"N": 20, "P": 5},
        ("r*N", {"N": 1}),
        ("r*N^2/K + a*N*P/(D + N)", {"N": -1}),
        ("s*P", {"P": 1}),
        ("s*P^2/N", {"P": -1}),
    ),
    own(
        "clutches",
        {"f": 0.1, "d": 0.1, "c": 0.003},
        {"N": 60},
        ("f*N", {"N": 3}),
        ("d*N + c*N^2", {"N": -1}),
    ),
]
# A map has no step: each of its generations is drawn exactly.
POOL = [model for model in MODELS.values() if not (model.discrete or model.delay)] + OWN


def case(seed: int, number: int) -> sr.Scenario:
    """Models take turns. All else is drawn again until the size can be tuned to the risk."""
    random, model = np.random.default_rng([seed, number]), POOL[number % len(POOL)]
    features = _features(random, model)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        for attempt in range(1, 1000):
            try:
                if found := _tuned(random, model, features):
                    return found
            except sr.StoichriskError:
                pass
            if attempt % 25 == 0:
                features = _features(random, model)
    raise RuntimeError(f"no case of {model.id} was found")


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(f"{low * (high / low) ** random.random():.3g}")


def _features(random: np.random.Generator, model: Model) -> dict:
    """What decides the kernel: the pool, the cells' mass, and one further feature or none."""
    pool = str(random.choice([p.name for p in model.living]))
    cell = float(random.choice([2e-8, 2e-8, 1e-5, 1e-3, 0.0]))
    found: dict = {"pool": pool, "seed": int(random.integers(2**31))}
    found["mass"] = {p.name: cell for p in model.living if p.role == "producer" and p.name != pool}
    rates = [p.name for p in model.parameters if p.unit == "1/day" and p.default > 0]
    rate = str(random.choice(rates or list(model.defaults)))
    kinds = ["option", "forcing", "noise", "catastrophes", "events", "patches", ""]
    kind = random.choice(kinds, p=[0.1] * 6 + [0.4])
    if kind == "option":
        options = [{"respired_fraction": 0.75}, {"smoothing": 8}, {"responses": "linear"}]
        found["options"] = options[random.integers(3)]
    elif kind == "forcing":
        period = _log_uniform(random, 1, 365)
        found["forcing"] = {rate: {"kind": "seasonal", "amplitude": 0.4, "period": period}}
    elif kind == "noise":
        spread = 0.15 * model.defaults[rate]
        found["noise"] = {rate: {"sd": spread, "correlation_time": _log_uniform(random, 1, 20)}}
    elif kind == "catastrophes":
        found["catastrophes"] = [{"pool": pool, "rate": 0.03, "share": 0.3}]
    elif kind == "events":
        share = _log_uniform(random, 0.03, 0.4)
        actions = [{"kill": {pool: share}}, {"remove": {pool: share}}, {"exchange": share}]
        actions.append({"remove": {pool: share}, "add": {pool: 3}})
        found["events"] = [{"every": _log_uniform(random, 2, 15), **actions[random.integers(4)]}]
    elif kind == "patches":
        moving = [p.name for p in model.living if p.name == pool or random.random() < 0.3]
        found["patches"] = {
            "count": int(random.integers(2, 6)),
            "links": str(random.choice(["all", "ring", "chain"])),
            "dispersal": {name: _log_uniform(random, 0.003, 1) for name in moving},
            "divided": True,
        }
    return found


def _tuned(random: np.random.Generator, model: Model, features: dict) -> sr.Scenario | None:
    """The volume, or the mass of a watched cell, is bisected until the risk is near a drawn one."""
    source = model if model in OWN else model.id
    kept = base_point(sr.scenario(source, options=features.get("options", {}))).model.defaults
    parameters = {
        p.name: min(float(f"{p.default * FACTOR ** random.triangular(-1, 0, 1):.3g}"), p.high)
        for p in model.parameters
        if p.name in kept
    }
    pool, threshold = (
        features["pool"],
        (random.random() < 0.6) * round(_log_uniform(random, 1, 5e3)),
    )
    days = round(20 * 50 ** random.random() ** 2)
    volume = _log_uniform(random, 1, 100)
    cells = model.pool(pool).role == "producer"

    def scenario(size: float) -> sr.Scenario:
        """``size`` is the logarithm of the head count at a density of 1."""
        mass = features["mass"] | ({pool: float(f"{volume / math.exp(size):.5g}")} if cells else {})
        litres = volume if cells else float(f"{math.exp(size) * model.pool(pool).mass:.5g}")
        given = {"parameters": parameters, "days": days, "threshold": threshold, "volume": litres}
        return sr.scenario(source, **features | given | {"mass": mass})

    point = base_point(scenario(0.0))
    path = point.microcosm.solution(np.linspace(0, days, 500))
    trough = path[model.state_names.index(pool)].min()
    if not trough > 1e-9:
        return None
    scores = np.linspace(-ndtri(RISKS[0]) - 0.1, -ndtri(RISKS[1]) + 0.25, 100)
    seconds = sampler_for(base_point(scenario(math.log(100 / trough))), "leap").seconds
    scores = scores[(norm.pdf(scores) / norm.sf(scores)) ** 2 * seconds <= EFFORT]
    if not len(scores):
        return None
    wanted = -ndtri(_log_uniform(random, norm.sf(scores[0]), norm.sf(scores[-1])))
    low = math.log((threshold + 1) / trough) - 1.5
    high = math.log((threshold + 100) / trough) + 1.5
    for _ in range(12):
        point = base_point(scenario(size := (low + high) / 2))
        point.check()
        if (distance := _distance(point)) is None:
            return None
        if abs(distance - wanted) < 0.25:
            return point.scenario
        low, high = (size, high) if distance < wanted else (low, size)
    return None


def _distance(point: Point) -> float | None:
    """The risk as a normal score, roughly; None if replicates fail."""
    sampler = sampler_for(point, "leap")
    outcomes = sampler.simulate(point, sampler.plan, point.key("tuning"), np.arange(256), False)
    lost = np.isfinite(outcomes.lost[point.pool])
    if outcomes.status[~lost].any():
        return None
    if lost.sum() > 8:
        return -ndtri(min(lost.mean(), 0.999))
    gaps = np.sqrt(outcomes.lowest[point.pool] + 0.5)
    gaps -= math.sqrt(point.settings.extinction.threshold + 1)
    # The lower tail of a minimum is heavier than a normal one.
    return max(0.8 * gaps.mean() / max(gaps.std(), 1e-9), 1.8)
