"""Our jump processes in COPASI and RoadRunner, which need the extra "benchmarks"."""

import time
from collections.abc import Callable
from typing import Any

import antimony
import numpy as np

from stoichrisk.model.catalogue import find_model


def network(case: dict[str, Any], cell: float) -> str:
    """SBML for a reference case, with rates written to be cheap and finite at X = 0.

    Neither peer has a guard on births, so a steep ramp stands in for it. Nor do they stop at a
    threshold, so births end there, and a grazer that has reached it is at or under it at the end.
    """
    v = find_model("knife_edge").defaults | case["parameters"]
    x_unit, y_unit = cell / case["volume"], case["mass"]["y"] / case["volume"]
    c, ratio = v["c"], v["q"] / v["theta"]
    spare = f"({v['P'] / v['theta']} - {y_unit} * Y)"  # the producer's phosphorus, over theta
    handling = f"max({v['a']} + {x_unit} * X, {spare})"
    guard = f"min(1, max(0, 1e4 * ({spare} - {y_unit} - {ratio * x_unit} * X)))"
    if threshold := case.get("threshold"):
        guard += f" * min(1, max(0, Y - {threshold}))"
    text = f"""
        substanceOnly species X in water = {round(0.5 / x_unit)}
        substanceOnly species Y in water = {round(0.25 / y_unit)}
        X => 2 X; {v["b"]} * X
        X => ; {v["b"] * x_unit} * X * X / min({v["K"]}, {1 / ratio} * {spare})
        X => ; {c * y_unit} * X * Y / {handling}
        Y => 2 Y; {c} * Y * {guard} * min({v["e"] * x_unit} * X, {spare}) / {handling}
        Y => ; {v["d"]} * Y
    """
    return _sbml(text)


def competitors(case: dict[str, Any], cell: float) -> str:
    """SBML for Rosenzweig and MacArthur's model, with a grazer for each of ``loss_rates``."""
    v = find_model("rosenzweig_macarthur").defaults | case["parameters"]
    x_unit, y_unit = cell / case["volume"], case["mass"]["y"] / case["volume"]
    rates = case.get("loss_rates", [v["d"]])
    names, eating = ["Y", *(f"Y{i}" for i in range(1, len(rates)))], f"X / ({v['a'] / x_unit} + X)"
    text = f"""
        substanceOnly species X in water = {round(0.5 / x_unit)}
        X => 2 X; {v["b"]} * X
        X => ; {v["b"] * x_unit / v["K"]} * X * X
        X => ; {v["c"] * y_unit / x_unit} * ({" + ".join(names)}) * {eating}
    """
    for name, rate in zip(names, rates, strict=True):
        text += f"""
            substanceOnly species {name} in water = {round(0.25 / len(rates) / y_unit)}
            {name} => 2 {name}; {v["c"] * v["e"]} * {name} * {eating}
            {name} => ; {rate} * {name}
        """
    return _sbml(text)


def _sbml(reactions: str) -> str:
    text = f"model pond\nunit substance = item\ncompartment water = 1\n{reactions}\nend"
    if antimony.loadAntimonyString(text) < 0:
        raise RuntimeError(antimony.getLastError())
    return antimony.getSBMLString("pond")


def _timed(is_lost: Callable[[int], bool], replicates: int, seed: int = 1) -> tuple[float, float]:
    """The risk, and replicates per CPU second. Setting the peer up is not timed."""
    seeds = np.random.default_rng(seed).choice(2**31, replicates, replace=False)
    began = time.process_time()
    risk = np.mean([is_lost(int(seed)) for seed in seeds])
    return float(risk), replicates / (time.process_time() - began)


def copasi(
    sbml: str,
    days: float,
    replicates: int,
    epsilon: float,
    *,
    pool: str = "Y",
    threshold: int = 0,
    seed: int = 1,
) -> tuple[float, float]:
    """COPASI's adaptive tau-leaping, with daily output."""
    import basico
    import COPASI

    task = basico.load_model_from_string(sbml).getTask("Time-Course")
    task.setMethodType(COPASI.CTaskEnum.Method_adaptiveSA)
    problem, method = task.getProblem(), task.getMethod()
    problem.setDuration(days)
    problem.setStepNumber(round(days))
    problem.setTimeSeriesRequested(True)
    settings = {"Epsilon": epsilon, "Use Random Seed": True, "Max Internal Steps": 10**9}
    for name, value in settings.items():
        method.getParameter(name).setValue(value)

    def is_lost(seed: int) -> bool:
        method.getParameter("Random Seed").setValue(seed)
        if not task.process(True):
            raise RuntimeError(task.getProcessError())
        series = task.getTimeSeries()
        column = list(series.getTitles()).index(pool)
        return series.getData(series.getRecordedSteps() - 1, column) < threshold + 0.5

    return _timed(is_lost, replicates, seed)


def roadrunner(sbml: str, days: float, replicates: int) -> tuple[float, float]:
    """RoadRunner's direct method, with daily output."""
    from roadrunner import RoadRunner

    runner = RoadRunner(sbml)
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.timeCourseSelections = ["Y"]

    def is_lost(seed: int) -> bool:
        runner.integrator.seed = seed
        runner.reset()
        return runner.simulate(0, days, round(days) + 1)[-1, 0] < 0.5

    return _timed(is_lost, replicates)
