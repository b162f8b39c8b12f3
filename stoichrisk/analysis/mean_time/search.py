"""Lengthens the horizon until every replicate is lost, or the hazard has settled and is known."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stoichrisk.analysis.mean_time.long_run import LongRun
from stoichrisk.analysis.mean_time.loss_times import LossTimes, Measured, Window
from stoichrisk.analysis.mean_time.runs import OutOfReachError, Runs, Sampled, pooled
from stoichrisk.analysis.mean_time.settling import VAGUEST, Trial
from stoichrisk.ensemble.methods.error_control import Controlled, controlled
from stoichrisk.ensemble.methods.repeats import (
    DEEP,
    FLOOR,
    LEAST_RISK,
    MOST_SCATTER,
    SHALLOW,
    USUAL,
    Design,
    depth_for,
    design_for,
)
from stoichrisk.ensemble.methods.statistics import MOST_UNKNOWN
from stoichrisk.ensemble.support import unsupported
from stoichrisk.stochastic.splitting.repeat import Tally

_AIM, _SPLIT_AIM = 0.05, 0.1  # relative standard errors, without a target_error
_LEAST_REPLICATES, _LEAST_SURVIVORS = 256, 100  # fewer would leave the tests little power
_LEAST_REPEATS = 10
_DIRECT_SHARE = 1 / 32  # of the budget: within this, all are followed to their loss
_HOPELESS_SHARE = 1 / 4  # of the budget: the most to spend where only that could give an answer
_MOST_GROWTH = 16  # of the horizon at one go, as the hazard may yet rise
_FEW_LOSSES = 5  # from fewer, the effort that plain sampling needs cannot be foreseen
_GROSS = 100  # a change of the hazard by this factor shows in a single repeat
_LONG_LIVED = 20  # times the mean: one such replicate in 2,000 would move it by 1%


class WithheldError(Exception):
    """There is no mean time to give. The text says why."""


@dataclass(frozen=True)
class Found:
    """The ``losses``, and the ``trial`` that they passed, unless none survived.

    ``again`` repeats the run with the step times a factor, at the forecast cost of ``seconds``
    over that factor. ``paths`` are those of one row.
    """

    losses: LossTimes
    trial: Trial | None
    control: Controlled
    again: Callable[[float], LossTimes]
    seconds: float
    paths: int = 1

    @property
    def window(self) -> Window | None:
        return self.trial.window if self.trial else None

    @property
    def mean(self) -> Measured:
        return self.losses.mean_time(self.window)

    @property
    def scattered(self) -> bool:
        """Whether repeats of splitting differ so widely that they must be skewed too."""
        return self.paths > 1 and self.mean.influence.std() > MOST_SCATTER

    @property
    def unknown(self) -> float:
        """The paths of unknown fate, as a share of the losses on which the mean rests."""
        return self.losses.unknown / (self.losses.lost(self.window).value if self.window else 1)


class Search:
    """``latest`` is the last plain run, and ``doubt`` says why that did not suffice."""

    def __init__(self, runs: Runs) -> None:
        self.runs, self.point, self.long_run = runs, runs.base, LongRun(runs.base)
        ensemble = self.point.settings.ensemble
        self.replicates = max(ensemble.replicates, _LEAST_REPLICATES)
        self.horizon, self.target = runs.first(self.replicates), ensemble.target_error
        if period := self.long_run.period:  # then every window is whole periods
            self.horizon = period * 2.0 ** max(math.ceil(math.log2(self.horizon / period)), 0)
        self.latest: LossTimes | None = None
        self.doubt = ""
        self._rough: Found | None = None
        self._finer = False
        self._tried: set[float] = set()
        self._refused: set[float] = set()  # horizons at which the hazard was seen to change

    def run(self) -> Found:
        """What has passed the tests stands, if the budget ends before it is made more precise."""
        try:
            self.runs.choose_step(self.horizon)
            while not (found := self._attempt()):
                pass
        except OutOfReachError as limit:
            if not self._rough:
                raise WithheldError(f"{self.doubt} The search ended, as {limit}".strip()) from None
            found = self._rough
        if found.unknown > MOST_UNKNOWN:
            raise WithheldError(_failures(found.losses))
        return found

    def _cost(self, horizon: float) -> float:
        """That of a plain run, foreseen from the present horizon."""
        each = self.runs.sampler(self.horizon).seconds * self.runs.imbalance
        return each * self.replicates * horizon / self.horizon

    def _attempt(self) -> Found | None:
        """One run. Without an answer, it sets the horizon and the replicates of the next."""
        runs, horizon, count = self.runs, self.horizon, self.replicates
        runs.charge(seconds := self._cost(horizon))
        sampled = runs.sampled(horizon, count)
        self._tried.add(horizon)
        if (losses := sampled.losses).unknown > MOST_UNKNOWN:
            raise WithheldError(_failures(losses))
        self.latest = losses
        control = replace(runs.control, sampler=runs.sampler(horizon))
        found = Found(
            losses, None, control, lambda k: runs.sampled(horizon, count, k).losses, seconds
        )
        if not sampled.survivors:
            return self._all_lost(found)
        self.doubt = f"{sampled.survivors:,} of {count:,} replicates outlive {self._day(horizon)}."
        if self._follow_to_the_end(sampled):
            return None
        if sampled.survivors < _LEAST_SURVIVORS:
            self._multiply(min(1.5 * _LEAST_SURVIVORS / sampled.survivors, _MOST_GROWTH))
            return None
        if trial := self._settled(sampled):
            return self._measure(found, trial)
        self.horizon *= 2
        return None

    def _day(self, time: float) -> str:
        return f"{self.point.model.time_unit} {time:,.6g}"

    def _multiply(self, factor: float) -> None:
        most = self.point.settings.ensemble.max_replicates
        if self.replicates >= most:
            raise OutOfReachError(f"ensemble.max_replicates is {most:,}.")
        self.replicates = min(math.ceil(self.replicates * factor), most)

    def _all_lost(self, found: Found) -> Found | None:
        """The plain mean will do, unless a few long lives rule it, whether seen or not."""
        mean, count = found.mean, len(found.losses)
        if not mean.value:
            return found
        variance = np.mean(mean.influence**2)
        skew = np.mean(mean.influence**3) / variance**1.5 if mean.error > 1e-9 else 0.0
        if count < 28 + 25 * skew**2:  # Cochran's rule, for the normal interval of a mean
            self.doubt = (
                f"All of {count:,} replicates were lost, but a few long lives rule their mean, "
                "which may be infinite."
            )
            self._rough = None
            self._multiply(4)
            return None
        for refuge in self.long_run.refuges:
            point, plan = self.runs.point(self.horizon), found.control.sampler.plan
            if self.long_run.lifetime_on(refuge, point, plan) > self._long_lived(found):
                raise WithheldError(
                    f"All of {count:,} replicates were lost, but {self.point.pool} lasts far "
                    f"longer {refuge.words}. Paths that get there may be too rare to see, and yet "
                    "rule the mean."
                )
        if mean.error <= (aim := self.target or _AIM):
            return found
        self._rough = found
        self._multiply(1.2 * (mean.error / aim) ** 2)
        return None

    @staticmethod
    def _long_lived(found: Found) -> float:
        """A lifetime that the replicates do not vouch for."""
        return max(_LONG_LIVED * found.mean.value, float(found.losses.times.max()))

    def _follow_to_the_end(self, sampled: Sampled) -> bool:
        """Whether to try for the loss of all, which takes nothing on trust."""
        horizon, runs = self.horizon, self.runs
        hazard = sampled.losses.hazard(Window(horizon / 2, horizon)).value
        end = horizon + (math.log(sampled.survivors) + 2) / hazard if hazard > 0 else math.inf
        if end > 4 * horizon and self._cost(end) > _DIRECT_SHARE * runs.budget:
            if not (obstacle := self.long_run.obstacle or self._change_ahead()):
                return False
            self.doubt += f" Their fate cannot be extrapolated. {obstacle}"
            if self._cost(2 * horizon) > _HOPELESS_SHARE * runs.budget:
                raise WithheldError(f"{self.doubt} More seconds would follow them further.")
            end = end if self._cost(end) < runs.left / 2 else 2 * horizon
        self.horizon *= _doublings(min(end / horizon, _MOST_GROWTH))
        return True

    def _change_ahead(self) -> str | None:
        last = self.long_run.last_change
        if last and self._cost(4 * last) > self.runs.left / 2:
            return f"Conditions change until {self._day(last)}, too late to see the hazard settle."
        return None

    def _settled(self, sampled: Sampled) -> Trial | None:
        """The earliest end of the transient that neither test refutes."""
        losses = sampled.losses
        self.doubt = f"A run to {self._day(self.horizon)} is too short to test the hazard."
        for trial in self.long_run.rhythm.trials(self.horizon):
            if name := trial.drifting(sampled.times, sampled.paths, sampled.alive):
                self.doubt = self._unsettled(f"{name} is still changing among the survivors")
                self._rough = None
                continue
            few = self._losses_in(trial.window, losses) < 1 / VAGUEST**2
            if few or not self._refuted(trial, losses):
                return trial
        return None

    def _unsettled(self, sign: str) -> str:
        return f"The hazard has not settled by {self._day(self.horizon)}: {sign}."

    def _refuted(self, trial: Trial, losses: LossTimes) -> bool:
        if changes := trial.hazard_changes(losses):
            self._refused.add(self.horizon)
            early, late = (losses.hazard(window).value for window in trial.compared)
            self.doubt = self._unsettled(f"it went from {early:.2g} to {late:.2g}")
            self._rough = None
        return changes

    def _vagueness(self, trial: Trial, losses: LossTimes) -> float:
        """The error of the test of the hazard, over the most that is allowed. That falls with each
        refusal, or a hazard that never settles would pass in the end by chance."""
        ratio = trial.hazard_ratio(losses)
        allowed = VAGUEST / (1 + len(self._refused - {self.horizon}))
        return ratio.error / allowed if ratio.value > 0 else 2.0

    @staticmethod
    def _losses_in(window: Window, losses: LossTimes) -> float:
        return losses.lost(window).value * len(losses)

    def _measure(self, found: Found, trial: Trial) -> Found | None:
        """The populations have settled. Go on in the cheaper way, until the mean is precise."""
        found, aim = replace(found, trial=trial), self.target or _AIM
        foreseen = self._losses_in(trial.window, found.losses) >= _FEW_LOSSES
        growth: float = _MOST_GROWTH
        if foreseen:
            vagueness = self._vagueness(trial, found.losses)
            growth = max(found.mean.error / aim, vagueness) ** 2
            if vagueness <= 1 and not trial.hazard_changes(found.losses):
                if found.mean.error <= aim:
                    return found
                self._rough = found
        self.doubt = f"Too few replicates are lost by {self._day(self.horizon)} to test the hazard."
        if self._splitting_pays(growth, found.seconds, foreseen):
            return self._split(trial)
        growth = max(min(1.2 * growth, _MOST_GROWTH, 0.6 * self.runs.left / found.seconds), 2)
        if foreseen and found.losses.survival(self.horizon).value > 0.5:
            self.horizon *= (longer := _doublings(growth / 2))
            growth /= longer
        if growth > 1:
            self._multiply(growth)
        return None

    def _splitting_pays(self, growth: float, seconds: float, foreseen: bool) -> bool:
        """Against a plain run of ``growth`` times the last one's ``seconds``. Unless that is
        ``foreseen`` to be enough, it is only a further look, and must be cheap."""
        point = self.runs.point(self.horizon)
        method = point.settings.ensemble.method
        if method in ("agents", "langevin") or unsupported("splitting", point):
            return False
        if method == "splitting" and growth > 2:
            return True
        least = design_for(point, SHALLOW).seconds * point.settings.splitting.repeats
        return growth * seconds > min(least * (2 if foreseen else 1 / 4), self.runs.left / 2)

    def _split(self, trial: Trial) -> Found | None:
        runs, horizon, point = self.runs, self.horizon, self.runs.point(self.horizon)
        self.doubt = f"Losses by {self._day(horizon)} are too rare for plain sampling."
        pilot = self._pilot(trial.window)
        rough, ratio = pilot.lost(trial.window).value, trial.hazard_ratio(pilot).value
        if 0 < ratio < 1 / _GROSS or ratio > _GROSS:
            self.doubt = self._unsettled(f"it changed by a factor of about {ratio:.1g}")
            self.horizon *= 2
            return None
        control, design = self._design(rough)
        wanted, aim = point.settings.splitting.repeats, self.target or _SPLIT_AIM
        if self._affordable(design) < _LEAST_REPEATS and self._shorten(trial):
            return None
        wanted = max(min(wanted, self._affordable(design)), _LEAST_REPEATS)

        def run(numbers: range, factor: float = 1.0) -> list[Tally]:
            return runs.split(horizon, _rescaled(design, factor), rough * FLOOR, "repeat", numbers)

        tallies: list[Tally] = []
        while True:
            runs.charge((wanted - len(tallies)) * design.seconds)
            tallies += run(range(len(tallies), wanted))
            losses = pooled(horizon, tallies)
            found = Found(
                losses,
                trial,
                control,
                lambda k, count=wanted: pooled(horizon, run(range(count), k)),  # type: ignore[misc]
                wanted * design.seconds,
                design.paths,
            )
            vagueness, self._rough = self._vagueness(trial, losses), None
            if trial.hazard_ratio(losses).value > 0 and self._refuted(trial, losses):
                self.horizon *= 2
                return None
            if found.scattered and self._refine(rough, design, wanted):
                return self._split(trial)
            if vagueness <= 1:
                if found.mean.error <= aim:
                    return found
                self._rough = found
            self.doubt = (
                f"The {wanted:,} repeats of splitting scatter too widely to test the hazard."
            )
            growth = min(1.3 * max(vagueness, found.mean.error / aim) ** 2, 4)
            more = min(math.ceil(wanted * (growth - 1)), max(self._affordable(design), wanted // 4))
            if (wanted := wanted + more) * design.paths > point.settings.ensemble.max_replicates:
                raise OutOfReachError("more repeats would exceed ensemble.max_replicates.")

    def _affordable(self, design: Design) -> int:
        """So many repeats. The rest of the budget is for the step's bias."""
        return int(0.7 * self.runs.left / design.seconds)

    def _refine(self, rough: float, design: Design, repeats: int) -> bool:
        """Whether to set repeats aside for a finer design, which is done once."""
        finer = design_for(self.runs.point(self.horizon), depth_for(rough, True))
        if self._finer or finer.paths <= design.paths or self._affordable(finer) < repeats:
            return False
        self._finer = True
        return True

    def _shorten(self, trial: Trial) -> bool:
        """Whether to try half the horizon, as the transient was brief and that would cost less."""
        half = self.horizon / 2
        if trial.start < half / 2 and half not in self._tried and self.long_run.rhythm.trials(half):
            self.horizon = half
        return self.horizon == half

    def _pilot(self, window: Window) -> LossTimes:
        """One repeat, for the order of the risk within the window."""
        point = self.runs.point(self.horizon)
        for depth in (USUAL, DEEP):
            design = design_for(point, depth)
            self.runs.charge(design.seconds)
            tallies = self.runs.split(self.horizon, design, LEAST_RISK, f"{depth}", range(1))
            pilot = pooled(self.horizon, tallies)
            if (rough := pilot.lost(window).value) > math.exp(-2 * depth):
                break
        if rough < LEAST_RISK:
            raise WithheldError(
                f"After the transient, splitting found no loss, or a risk under {LEAST_RISK:g} by "
                f"{self._day(self.horizon)}. The mean time is too long to measure, or infinite."
            )
        return pilot

    def _design(self, rough: float) -> tuple[Controlled, Design]:
        point = self.runs.point(self.horizon)
        design = design_for(point, depth := depth_for(rough, self._finer))
        if design.sampler.method != "leap":
            return Controlled(design.sampler), design
        control = controlled(point, self.runs.workers, "leap", rough)
        design = design_for(point, depth, control.sampler.plan)
        return replace(control, sampler=design.sampler), design


def _rescaled(design: Design, factor: float) -> Design:
    """With the step times a factor, and the checkpoints where they were."""
    strategy = design.strategy
    every = max(round(strategy.every / factor), 1)
    return replace(
        design, strategy=replace(strategy, plan=strategy.plan.scaled(factor), every=every)
    )


def _doublings(least: float) -> float:
    return 2.0 ** max(math.ceil(math.log2(least)), 0)


def _failures(losses: LossTimes) -> str:
    return (
        f"A share of {losses.unknown:.2g} of the paths failed (a rate was negative or undefined) "
        "or ran out of steps, which is too many beside those that were lost."
    )
