"""Advances replicates step by step, with the environment changing between the steps."""

import math

import sympy as sp

from stoichrisk.compiler import elementary
from stoichrisk.compiler.elementary import floor
from stoichrisk.compiler.lanes import MASK, Operand, Value, Variable, maximum, minimum, where
from stoichrisk.model.breaks import AFTER, BEFORE
from stoichrisk.model.symbolic import TIME
from stoichrisk.stochastic import samplers
from stoichrisk.stochastic.environment import catastrophe_action, linked, ornstein_uhlenbeck
from stoichrisk.stochastic.kernels import feasible
from stoichrisk.stochastic.kernels.frame import Frame, step_count
from stoichrisk.stochastic.kernels.generations import generation
from stoichrisk.stochastic.kernels.integrator import Integrator
from stoichrisk.stochastic.kernels.layout import Status
from stoichrisk.stochastic.kernels.leap import Leap


def advance(frame: Frame) -> None:
    program, layout = frame.program, frame.layout
    draw_first_times(frame)
    with program.repeat(step_count(frame.settings)) as index:
        began, ended = frame.enter_step(index)
        draw_environment(frame)
        if not layout.breaks:
            cross(frame, began, ended)
            return
        passed = frame.rows["run", "break"]  # where in the table each lane's last break is
        with program.loop() as go_on:  # no leap straddles a break, or sees the rates beyond one
            last, coming = (frame.breaks(passed + ahead) for ahead in (0.0, 1.0))
            until = coming * BEFORE
            cross(frame, maximum(last * AFTER, began), minimum(until, ended))
            passed.set(passed + 1.0, until <= ended)
            go_on(until <= ended)


def cross(frame: Frame, began: Value, ended: Value) -> None:
    """Take every lane from one time to another, each in as many moves as it needs."""
    program, layout = frame.program, frame.layout
    strikes = [frame.rows["strike", index] for index in range(len(layout.struck))]
    time = program.variable(began, wide=True)
    going = program.variable(frame.usually((time < ended) & frame.running))
    with program.when(going), program.loop() as go_on:
        active = going.now
        if layout.scheme == "generations":
            generation(frame, time, ended, active)
        else:
            _move(frame, time, minimum(ended.widened(), *strikes), active)
        for number in range(len(layout.struck)):
            _catastrophe(frame, number, time, active)
        _check_totals(frame, time, active)
        going.set(frame.rarely((time < ended) & frame.running))
        go_on(going)


def _move(frame: Frame, time: Variable, until: Value, active: Value) -> None:
    if not frame.layout.all_exact:
        frame.spend(active)
        Leap(frame, time, active).run(until)
        return
    feasible.exhaust(frame, time, active)
    frame.check(frame.at(time).rates(), active)
    always = frame.program.constant(True, MASK, wide=True)
    smooth = [pool.name for pool in frame.model.living if pool.name not in frame.process.counted]
    exact = [always] * len(frame.process.channels)
    flow = Integrator(frame, exact, dict.fromkeys(smooth, always))
    flow.run(time, until, active)
    frame.tally_losses(flow.fired.__getitem__, active)
    feasible.cover_overdrafts(frame, time, active)


def _check_totals(frame: Frame, time: Value, active: Value) -> None:
    """Fail a replicate whose total has been moved under what its populations hold."""
    for name, rest in frame.model.remainders.items():
        if rest.has(TIME):
            total = rest.xreplace(dict.fromkeys(map(sp.Symbol, frame.amounts), sp.S.Zero))
            moment = frame.at(time)
            frame.stop(Status.FAILED, active & (moment.densities[name] < moment.raw(total) * -1e-6))


def draw_first_times(frame: Frame) -> None:
    """Make the first draws of a replicate that has not run yet."""
    clock, stream = frame.rows["run", "clock"], frame.stream
    fresh = ~clock.equals(clock)
    now = frame.settings["first step"] * frame.settings["step"]
    with frame.program.when(fresh):
        clock.set(samplers.exponential(stream.uniform(fresh)), fresh)
        for name in frame.layout.fluctuating:
            latent = frame.rows["latent", name]
            latent.set(samplers.normal(stream.uniform(fresh)), ~latent.equals(latent))
        for number in range(len(frame.layout.struck)):
            _schedule_catastrophe(frame, number, now, fresh)


def draw_environment(frame: Frame) -> None:
    for name in frame.layout.fluctuating:
        fluctuate(frame, name, samplers.normal(frame.stream.uniform(frame.running)))


def fluctuate(frame: Frame, name: str, shock: Operand) -> None:
    """Environmental stochasticity: the parameter holds its new value through the step."""
    rows, latent, step = frame.rows, frame.rows["latent", name], frame.settings["step"]
    latent.set(
        ornstein_uhlenbeck(latent, shock, step, rows["memory", name], elementary), frame.running
    )
    value = rows["centre", name] + rows["spread", name] * latent
    rows["argument", name].set(linked(frame.model.parameter(name), value, elementary))


def _schedule_catastrophe(frame: Frame, number: int, after: Value, mask: Value) -> None:
    rate = frame.rows["strike rate", number]
    wait = samplers.exponential(frame.stream.uniform(mask)) / rate
    frame.rows["strike", number].set(where(rate > 0.0, after + wait, math.inf), mask)


def _catastrophe(frame: Frame, number: int, time: Value, active: Value) -> None:
    """Each lane has its own times, so unlike a scheduled event this acts inside the kernel."""
    name, due = frame.layout.struck[number], frame.rows["strike", number]
    amount, share = frame.amounts[name], frame.rows["share", number]
    with frame.program.loop() as go_on:
        struck = active & (due <= time)
        go_on(struck)
        left = amount * (1.0 - share)
        if name in frame.process.counted and frame.layout.demographic_noise:
            left = samplers.binomial(frame.stream, floor(amount + 0.5), 1.0 - share, struck)
        moment = frame.at(time)
        taken = (amount - left) * frame.constant(frame.process.unit(name))
        for other, change in catastrophe_action(frame.model, name).changes.items():
            held = frame.amounts[other]
            held.set(maximum(held + moment.evaluate(change) * taken, 0.0), struck)
        amount.set(left, struck)
        frame.note_minima(time, struck)
        _schedule_catastrophe(frame, number, due.now, struck)
