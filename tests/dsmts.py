"""The Discrete Stochastic Models Test Suite (Evans, Gillespie and Wilkinson 2008).

Its files are not ours to ship: put cases 00001 to 00039 of the SBML Test Suite in
``../shared/dsmts``. ``python -m tests.dsmts`` prints a row for each case.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import sympy as sp

import stoichrisk as sr

FOLDER = Path(__file__).parents[2] / "shared" / "dsmts"
TRIGGERED = 33  # its event is triggered by the state, which only the ODE follows
CASES = [case for case in range(1, 40) if case != TRIGGERED]
REPLICATES = 10_000


def model_of(case):
    return sr.load_model(FOLDER / f"{case:05}" / f"{case:05}-sbml-l3v1.xml")


def samples(case, method, repeat):
    """For each species: the replicates by time, and the expected mean and standard deviation."""
    model, expected = model_of(case), pd.read_csv(FOLDER / f"{case:05}" / f"{case:05}-results.csv")
    output = {"every": 1, "paths": REPLICATES, "band_replicates": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sr.StoichriskWarning)  # pools that start empty
        result = sr.run(
            model,
            days=50,
            method=method,
            replicates=REPLICATES,
            seed=case + 100 * repeat,
            output=output,
            analysis={"troughs": False, "attractors": False},
        )
    point = result.points[0]
    assert point["failed"] == point["unfinished"] == 0, point["warnings"]
    known = {**model.defaults, **result.paths.rename(columns={"time": "t"})}
    for name in (column.removesuffix("-mean") for column in expected if column.endswith("-mean")):
        expression = model.observables.get(name, sp.Symbol(name))
        symbols = list(expression.free_symbols)
        values = sp.lambdify(symbols, expression)(*(known[symbol.name] for symbol in symbols))
        values = np.broadcast_to(values, REPLICATES * 51).reshape(REPLICATES, 51)
        yield values, expected[f"{name}-mean"].to_numpy(), expected[f"{name}-sd"].to_numpy()


def scores(case, method, repeat=0):
    """The suite's Z and Y at every time and species, and the errors relative to 2% plus noise."""
    rows = []
    for values, mean, sd in samples(case, method, repeat):
        random = sd > 0
        assert np.allclose(values[:, ~random], mean[~random])
        values, mean, sd = values[:, random], mean[random], sd[random]
        squares, root = ((values - mean) / sd) ** 2, np.sqrt(REPLICATES)
        variance_error = squares.std(axis=0) / root
        z = (values.mean(axis=0) - mean) / sd * root
        rows.append(
            pd.DataFrame(
                {
                    "Z": z,
                    "Y": (squares.mean(axis=0) - 1) * root / np.sqrt(2),
                    "true Y": (squares.mean(axis=0) - 1) / variance_error,
                    "mean": (np.abs(z) - 4) * sd / root / mean,
                    "sd": np.abs(values.std(axis=0) / sd - 1) - 4 * variance_error / 2,
                }
            )
        )
    found = pd.concat(rows)
    assert found.notna().all(axis=None), "comparisons with NaN would count as no miss"
    return found


def misses(found):
    return int((found["Z"].abs() >= 3).sum()), int((found["Y"].abs() >= 5).sum())


if __name__ == "__main__":
    print("| Case | Points | Z misses | Y misses | Largest Z | Leap: mean | Leap: sd |")
    print("|---" * 7 + "|")
    for case in CASES:
        exact, leap = scores(case, "exact"), scores(case, "leap")
        counts = misses(exact)
        if max(counts) > 1:
            again = misses(scores(case, "exact", repeat=1))
            counts = [f"{a}, then {b}" for a, b in zip(counts, again, strict=True)]
        beyond = [f"{max(leap[name].max(), 0):.1%}" for name in ("mean", "sd")]
        cells = [f"{case:05}", len(exact), *counts, f"{exact['Z'].abs().max():.1f}", *beyond]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
