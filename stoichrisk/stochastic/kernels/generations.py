"""One generation of a map, as in the Poisson Ricker model: counts are Poisson about its values."""

import math

import sympy as sp

from stoichrisk.compiler.elementary import exp
from stoichrisk.compiler.lanes import Value, Variable, where
from stoichrisk.stochastic.kernels.frame import Frame
from stoichrisk.stochastic.kernels.layout import Status
from stoichrisk.stochastic.samplers import poisson


def generation(frame: Frame, time: Variable, ended: Value, active: Value) -> None:
    moment = frame.at(time)
    whole_day = active & (ended - time > 1.0 - 1e-9)
    frame.spend(whole_day)
    for name, amount in frame.amounts.items():
        rate = moment.evaluate(sp.Add(*frame.model.terms(name)) / sp.Symbol(name))
        # exp() stops short of 0, but a population that has no nutrient left leaves no offspring.
        mean = where((amount > 0.0) & ~(rate < -700.0), amount * exp(rate), 0.0)
        frame.stop(Status.FAILED, whole_day & ~(mean < math.inf))
        mask = whole_day & frame.running
        if name in frame.process.counted:
            mean = poisson(frame.stream.uniform(mask), where(mask, mean, 0.0))
        amount.set(mean, mask)
    frame.note_minima(ended, whole_day & frame.running)
    time.set(ended, active)
