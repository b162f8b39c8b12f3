"""Chooses the method, step and solver tolerance that keep the bias of a risk within its aim.

The choice rests on pilot runs of a fixed size and seed, so no replicate depends on the others.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.methods.replicate_tables import unknown_fates
from stoichrisk.ensemble.methods.sampling import Sampler, kernel_sampler, sample
from stoichrisk.ensemble.methods.step_bias import COARSER, DEEPEST, Bias, step_bias
from stoichrisk.ensemble.record import Record
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.workers import Workers
from stoichrisk.stochastic.batch import Plan
from stoichrisk.stochastic.kernels.partition import MANY
from stoichrisk.stochastic.outcomes import Outcomes
from stoichrisk.stochastic.planning import natural_step, power_of_two
from stoichrisk.stochastic.solver_error import solver_bias
from stoichrisk.stochastic.streams import stream_key

_FIRST_LOOK, _PILOT, _LEAST_PILOT = 512, 2048, 32  # replicates
_FULL_DEPTH = 2.4  # e-folds of rarity: for a commoner loss, fewer replicates see a bias of 0.6%
_PILOT_SECONDS = 10.0  # of CPU time, by the planner's estimate, for one pilot run
_PILOT_BUDGET = 0.1  # of a replicate's: one that stalls at a long step is given up sooner
_VISIBLE = 0.01  # the least relative bias that a pilot run can tell from none
# At the natural step, for each e-fold of rarity. Most cases have a quarter of this, but one in five
# has more, and a pilot run cannot tell a bias of 2% from none often enough to start longer.
_BIAS_A_DEPTH = 0.012
_FINEST = 1 / 64  # of the natural step
_ROUNDING = 1e-9  # a step that is a power of two but for rounding is not halved
_TIGHTEST = 1e-10  # solver tolerance
_OUT_OF_REACH = 7.0  # standard deviations of the root of the least count: a risk under 1e-6
_SLOWEST_EXACT = 0.02  # CPU seconds for a replicate, where the leap fails or misses its aim
_CLEAR_START = 20  # individuals between the start of a large pool and its threshold
_SURGE = 20  # an exact replicate with this many times the ODE's events should leap


class StepError(Record):
    """The bias that the step leaves and its standard error, in units of risk."""

    step_error: float | None
    step_error_se: float | None


@dataclass(frozen=True)
class Controlled:
    """A sampler, and the relative ``bias`` that it was measured to leave, if it leaps."""

    sampler: Sampler
    bias: Bias | None = None
    warnings: list[str] = field(default_factory=list)

    def step_error(self, risk: float) -> StepError:
        error, spread = (part * risk for part in self.bias) if self.bias else (None, None)
        return StepError(step_error=error, step_error_se=spread)


def controlled(
    point: Point, workers: Workers, method: str | None = None, risk: float | None = None
) -> Controlled:
    """For the point's own method, or another. A ``risk`` too rare for a pilot may be given."""
    ensemble = point.settings.ensemble
    method = method or ensemble.method
    delayed = point.model.delay is not None  # then even exact events leave an error of the step
    planned = sampler_for(point, method)
    free = method == "auto" and ensemble.step is None and not delayed
    if free and planned.plan.scheme in ("exact", "gillespie"):
        if _finishes(point, planned, workers):
            return Controlled(planned)
        planned = sampler_for(point, "leap")
    if planned.plan.scheme not in ("leap", "langevin", *["exact"] * delayed):
        return Controlled(planned)
    pilot = _Pilot(point, planned.method, workers)
    found = pilot.refined(risk)
    if ensemble.step:
        found = pilot.at_given_step(found, ensemble.step)
    if found.bias is not None:  # no step cures this error
        found = replace(found, warnings=found.warnings + _start_too_near(point))
    if free:
        exact, troubled = sampler_for(point, "exact"), bool(found.warnings or pilot.failures)
        affordable = exact.seconds <= (_SLOWEST_EXACT if troubled else found.sampler.seconds)
        if affordable and _finishes(point, exact, workers):
            return Controlled(exact)
    return found


def missed_aim(point: Point, step: float, bias: float) -> str:
    return (
        f"The bias was not shown to be under ensemble.bias = {point.settings.ensemble.bias:g}: "
        f'at a step of {step:g} it may be {bias:.0%} of the risk. Compare with method "exact", or '
        "with a shorter ensemble.step."
    )


def _unmeasured(source: str, reason: str) -> str:
    return (
        f"The bias of the leap's {source} could not be measured: {reason}. Compare with method "
        '"exact", or with a shorter ensemble.step.'
    )


def _start_too_near(point: Point) -> list[str]:
    """A large pool has Gaussian noise, which misjudges a fall by a few against a steep rise."""
    start = float(point.watched.count(point.microcosm.start))
    gap = start - point.settings.extinction.threshold
    warning = (
        f"The start is only {gap:,.0f} above the threshold. A leap treats {start:,.0f} individuals "
        'as continuous, so the risk may be far too high. Use method "exact".'
    )
    return [warning] * (start > MANY and 0 < gap < _CLEAR_START)


def _finishes(point: Point, exact: Sampler, workers: Workers) -> bool:
    """Whether exact replicates do, in about the events that the ODE foresees."""
    foreseen = point.survey.events + exact.plan.steps(point.settings.days) + 1000
    brief = replace(exact, plan=replace(exact.plan, budget=_SURGE * foreseen))
    return not unknown_fates(_run(point, brief, _FIRST_LOOK, workers), point.pool)


def _run(
    point: Point, sampler: Sampler, replicates: int, workers: Workers, begun: Outcomes | None = None
) -> Outcomes:
    """So many, those ``begun`` among them. A looser aim needs fewer."""
    wanted = replicates * min(_VISIBLE / point.settings.ensemble.bias, 1.0)
    replicates = max(round(min(wanted, _PILOT_SECONDS / sampler.seconds)), _LEAST_PILOT)
    if begun and len(begun) >= replicates:
        return begun
    key, numbers = stream_key("pilot", sampler.plan.step), range(len(begun or ()), replicates)
    sampler.prepare()
    found = sample(point, sampler, key, numbers, workers, share=0.0)
    return Outcomes.joined([begun, found]) if begun else found


class _Pilot:
    """Pilot runs of one method at several steps, all with one kernel."""

    def __init__(self, point: Point, method: str, workers: Workers) -> None:
        self.point, self.method, self.workers = point, method, workers
        self.natural = natural_step(point.microcosm, point.survey)
        self.usual = sampler_for(point, method, self.natural / 2).plan
        self.tightening, self.failures = 1.0, 0
        self.runs: dict[Plan, Outcomes] = {}

    def sampler(self, step: float) -> Sampler:
        plan = sampler_for(self.point, self.method, step).plan
        tolerance = max(plan.tolerance * self.tightening, _TIGHTEST)
        plan = replace(
            plan, tolerance=tolerance, stiff=self.usual.stiff, numerous=self.usual.numerous
        )
        return kernel_sampler(self.point, self.method, plan)

    def outcomes(self, step: float, replicates: int) -> Outcomes:
        """At least so many: an earlier run of the same plan goes on."""
        sampler = self.sampler(step)
        brief = replace(sampler.plan, budget=sampler.plan.budget * _PILOT_BUDGET)
        self.runs[brief] = _run(
            self.point, replace(sampler, plan=brief), replicates, self.workers, self.runs.get(brief)
        )
        return self.runs[brief]

    def refined(self, risk: float | None) -> Controlled:
        """Start from a step that suits the rarity, and halve it while a pilot shows a bias."""
        point, aim = self.point, self.point.settings.ensemble.bias
        first = self.outcomes(self.usual.step, _FIRST_LOOK)
        self.failures, least = unknown_fates(first, point.pool), first.lowest[point.pool]
        lost = np.isfinite(first.lost[point.pool]).sum()
        failing = self.failures > len(first) / 10
        if failing or (risk is None and _out_of_reach(point, least, lost)):
            step = power_of_two(self.usual.step * min(aim / _VISIBLE, 1) ** 0.5, _ROUNDING)
            unchecked = _unmeasured("step", f"{self.failures} of {len(first)} pilot runs failed")
            return Controlled(self.sampler(step), None, [unchecked] * failing)
        rough = risk or (lost + 0.5) / (len(first) + 1)
        depth = max(-math.log(rough), 1.0)
        wanted = aim * min(DEEPEST / depth, 1.0)
        visible = max(wanted, _VISIBLE)
        step = self.natural * math.sqrt(visible / (_BIAS_A_DEPTH * min(depth, DEEPEST)))
        step = power_of_two(min(step, self.natural), _ROUNDING)
        solver = self._tighten(step, _elasticity(least, rough), aim / 2)
        size = min(max(round(_PILOT * (depth / _FULL_DEPTH) ** 2), _FIRST_LOOK), _PILOT)
        bias = self._bias(step, size, risk)
        while bias.exceeds(visible) and self._can_halve(step):
            # A large error may fall only in proportion to the step, and is measured again.
            step, large = step / 2, bias.scaled(1 / 2).exceeds(visible)
            bias = self._bias(step, size, risk) if large else bias.scaled(1 / 4)
        # What a pilot cannot see falls with the square of the step.
        shortened = power_of_two((wanted / visible) ** 0.5, _ROUNDING)
        missed = bias.exceeds(visible) or solver > aim or bias.se > 4 * visible
        step, bias = step * shortened, bias.scaled(shortened**2)
        warnings = [missed_aim(point, step, bias.bound + max(0.0, solver))] if missed else []
        if math.isnan(solver):
            warnings.append(_unmeasured("ODE solver", "the path without noise ends too soon"))
        return Controlled(self.sampler(step), bias, warnings)

    def at_given_step(self, refined: Controlled, step: float) -> Controlled:
        """The user's step stands. Its bias is scaled down from the refined one's, or measured."""
        plan, chosen = sampler_for(self.point, self.method, step).plan, refined.sampler.plan
        plan = replace(plan, tolerance=min(plan.tolerance, chosen.tolerance))
        given = kernel_sampler(self.point, self.method, plan)
        if refined.bias is None:
            return Controlled(given, None, refined.warnings)
        if step <= chosen.step:
            warnings = refined.warnings if step > chosen.step / COARSER else []
            return Controlled(given, refined.bias.scaled((step / chosen.step) ** 2), warnings)
        coarse = _run(self.point, given, _PILOT, self.workers)
        bias = step_bias(self.point, coarse, self.outcomes(chosen.step, _PILOT))
        aim = self.point.settings.ensemble.bias
        foreseen = refined.bias.scaled((step / chosen.step) ** 2)
        warning = (
            f"ensemble.step = {step:g} is longer than the {chosen.step:g} that keeps the bias "
            f"under {aim:.2g} of the risk, and may move it by "
            f"{min(bias.bound, foreseen.bound):.0%} of its value. Leave it out, or raise "
            "ensemble.bias."
        )
        harmful = max(abs(bias.value) - 2 * bias.se, abs(foreseen.value)) > 2 * aim
        return Controlled(given, bias, [warning] if harmful else [])

    def _tighten(self, step: float, elasticity: float, aim: float) -> float:
        """Tighten the solver's tolerance until its bias, which is returned, meets ``aim``."""
        while True:
            plan = self.sampler(step).plan
            bias = solver_bias(self.point.microcosm, plan, elasticity)
            if not bias > aim or plan.tolerance <= 100 * _TIGHTEST:
                return bias
            self.tightening /= 4

    def _bias(self, step: float, size: int, risk: float | None) -> Bias:
        """The error of a second-order method is 16 times larger, and easier to see, at 4 times the
        step. Twice the step shows an error that does not grow so."""
        fine = self.outcomes(step, size)
        self.failures = unknown_fates(fine, self.point.pool)
        far, near = (
            step_bias(self.point, self.outcomes(step * k, n), fine, risk).scaled(1 / (k * k - 1))
            for k, n in ((COARSER, size), (2, _FIRST_LOOK))
        )
        return near if abs(near.value) > max(3 * near.se, abs(far.value)) else far

    def _can_halve(self, step: float) -> bool:
        affordable = self.sampler(step).seconds * _FIRST_LOOK < _PILOT_SECONDS
        return step > self.natural * _FINEST and affordable


def _out_of_reach(point: Point, least: np.ndarray, lost: int) -> bool:
    """Whether the loss is so certain, or so far off, that no error of a leap could matter."""
    gaps = np.sqrt(least + 0.5) - math.sqrt(point.settings.extinction.threshold + 0.5)
    return lost == len(least) or (not lost and gaps.mean() > _OUT_OF_REACH * gaps.std())


def _elasticity(least: np.ndarray, risk: float) -> float:
    """By how many percent the risk grows if troughs are one percent deeper.

    That is the hazard of a normal tail over the relative spread of the least count, and no less
    than the depth of the risk, as for a branching process.
    """
    hazard = math.exp(-(ndtri(risk) ** 2) / 2) / (math.sqrt(2 * math.pi) * risk)
    spread = max(least.std(), 0.5) / (least.mean() + 1)
    return max(hazard / spread, -math.log(risk), 1.0)
