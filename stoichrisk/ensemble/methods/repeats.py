"""Independent repeats of splitting at one point: their design, their run and their interval."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri, stdtrit

from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.methods.sampling import Sampler, kernel_sampler
from stoichrisk.ensemble.scenario.draws import draw, drawn_batch, quantiles
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.stochastic.batch import Plan
from stoichrisk.stochastic.planning import natural_step, power_of_two
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.splitting.repeat import Tally, run_repeat
from stoichrisk.stochastic.splitting.strategy import Strategy, natural_interval, strategy_for
from stoichrisk.stochastic.streams import uniforms

LEAST_RISK, MOST_RISK = 1e-30, 0.2  # outside these, paths are not split
SHALLOW, USUAL, DEEP = 10.0, 16.0, 50.0  # depths: minus the logarithm of a risk
FLOOR = 0.01  # times the pilot's risk: no effort goes into paths that are rarer
MOST_SCATTER = 0.8  # the standard deviation of the repeats, over their mean
LOOSEST = 1 / 3  # with a larger relative error, a few repeats hold all of the estimate
_LOOSE_FACTOR = 40  # an unbiased estimate is this much too high at most 2.5% of the time
_SKEW = 3.0  # about the Edgeworth term of lognormal repeats that the logarithm leaves over
_PATHS_A_DEPTH = 100  # for each e-fold of rarity, so that every level keeps enough paths


@dataclass(frozen=True)
class Design:
    """One repeat has so many ``paths``, and takes about so many CPU ``seconds``. No effort goes
    into paths that are rarer than ``floor``."""

    sampler: Sampler
    strategy: Strategy
    paths: int
    seconds: float
    floor: float = LEAST_RISK


def depth_for(risk: float, finer: bool = False) -> float:
    """A ``finer`` design is that of a far rarer risk."""
    return min(max(-math.log(risk), SHALLOW) * (1 + finer), DEEP)


def design_for(point: Point, depth: float, leap: Plan | None = None) -> Design:
    """The design that suits a risk of ``exp(-depth)``. Its paths ``leap`` by a plan if that is
    given, or with shorter steps if they are split more often."""
    given, ensemble = point.settings.splitting, point.settings.ensemble
    microcosm, seen = point.microcosm, point.survey
    interval = given.interval or natural_interval(microcosm, seen, depth)
    interval = min(interval, microcosm.days)
    paths = given.paths or _PATHS_A_DEPTH * round(depth)

    def design(sampler: Sampler) -> Design:
        strategy = strategy_for(microcosm, seen, sampler.plan, interval, given.look_ahead)
        return Design(sampler, strategy, paths, paths * strategy.seconds(microcosm, seen))

    step = ensemble.step or power_of_two(min(natural_step(microcosm, seen), interval))
    if leap:
        return design(kernel_sampler(point, "leap", leap.scaled(min(step / leap.step, 1.0))))
    if given.sampler == "exact":
        return design(sampler_for(point, "exact", step))
    leaping = design(sampler_for(point, "leap", ensemble.step or step / 2))
    if given.sampler == "leap" or ensemble.step:
        return leaping
    if paths * sampler_for(point, "exact").seconds > 4 * leaping.seconds:
        return leaping
    return design(sampler_for(point, "exact", step))


def repeat(point: Point, strategy: Strategy, paths: int, key: bytes, floor: float) -> Tally:
    numbers = np.arange(paths)
    values, weights = _widely_drawn(point, key, paths)
    batch = drawn_batch(point, strategy.plan, key, numbers, draw(point, key, numbers, values))
    times = point.output_times(point.output_interval)
    return run_repeat(batch, weights, strategy, key, times, floor)


def _widely_drawn(point: Point, key: bytes, paths: int) -> tuple[dict[str, Floats], Floats]:
    """Uncertain parameters, and the weights of the paths.

    A small risk often comes from the far tail of a distribution, which splitting cannot reach
    later. So the normal scores are drawn with a wider spread, and the weights make up for it.
    """
    distributions, values, weights = point.settings.uncertainty, {}, np.full(paths, 1 / paths)
    for name in distributions:
        spread = math.sqrt(1 + 4 / len(distributions) ** 1.5)
        scores = ndtri(uniforms(point.key(key, "uncertainty", name), np.arange(paths)))
        weights *= spread * np.exp(scores**2 * (1 - spread**2) / 2)
        values[name] = quantiles(point, name, ndtr(np.clip(scores * spread, -7.5, 7.5)))
    return values, weights


def relative_error(tallies: list[Tally]) -> float:
    risks = np.array([tally.lost[-1] for tally in tallies])
    return risks.std(ddof=1) / math.sqrt(len(risks)) / risks.mean() if risks.any() else math.inf


def survival(tallies: list[Tally], times: Floats) -> pd.DataFrame:
    """The risk over time. As repeats are skewed, the 95% interval is Student's on the logit, and
    is stretched upwards.

    Where the error is over ``LOOSEST``, the upper limit is that of the next time at which it is
    not. It also allows for the paths of unknown fate.
    """
    lost = np.array([tally.lost for tally in tallies])
    risk = np.minimum(lost.mean(axis=0), 1.0)
    error = lost.std(axis=0, ddof=1) / math.sqrt(len(lost))
    firm = (error < LOOSEST * risk) & (risk < 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        student, spread = stdtrit(len(lost) - 1, 0.975), error / (risk * (1 - risk))
        low = np.where(firm, expit(logit(risk) - student * spread), risk / _LOOSE_FACTOR)
        high = np.where(firm, expit(logit(risk) + (student + _SKEW * spread) * spread), np.nan)
    high = pd.Series(high).bfill().fillna(risk[-1] * _LOOSE_FACTOR).to_numpy()
    high = np.minimum(high + np.mean([tally.unknown for tally in tallies]), 1.0)
    columns = {"risk": risk, "risk_se": error, "risk_low": low, "risk_high": high}
    return pd.DataFrame({"time": times, **columns})
