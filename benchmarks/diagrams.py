"""Random bifurcation diagrams against brute-force integration by SciPy.

Usage: python benchmarks/diagrams.py [FIRST_SEED [COUNT]]

Each seed draws a model, its parameters, the one to vary and its range. At random values of that
range the equations are integrated from the usual start and from a random one. What they reach
must be drawn as a stable branch, or lie in a stretch that a warning names. Conversely, a start
beside an equilibrium that is drawn as stable must stay there.
"""

import math
import re
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import sympy as sp
from scipy.integrate import ODEintWarning, odeint

import stoichrisk as sr
from stoichrisk.deterministic.bifurcation import Diagram
from stoichrisk.ensemble.scenario.scenario import model_of
from stoichrisk.errors import InputError
from stoichrisk.model.values import initial_state

VALUES = 8  # of the parameter, for each diagram
TOLERANCE = 0.02  # of a state's greatest value on the attractor
WINDOWS = 500 * 2 ** np.arange(8)  # days
ENRICHING = ("K", "P", "T", "T_P", "P_t", "P_in", "IN", "beta", "mu")

# Users' models: parameters, starts, and flows as (rate, changes). Two conserve their total.
OWN = {
    "hastings_powell": (
        {"K": 1.0, "a1": 5.0, "b1": 3.0, "a2": 0.1, "b2": 2.0, "d1": 0.4, "d2": 0.01},
        {"X": 0.8, "Y": 0.2, "Z": 8.0},
        [
            ("X", "X = 1"),
            ("X^2 / K", "X = -1"),
            ("a1 * X * Y / (1 + b1 * X)", "X = -1, Y = 1"),
            ("a2 * Y * Z / (1 + b2 * Y)", "Y = -1, Z = 1"),
            ("d1 * Y", "Y = -1"),
            ("d2 * Z", "Z = -1"),
        ],
    ),
    "sirs": (
        {"beta": 0.2, "g": 0.1, "w": 0.01},
        {"S": 990.0, "I": 10.0, "R": 0.0},
        [
            ("beta * S * I / 1000", "S = -1, I = 1"),
            ("g * I", "I = -1, R = 1"),
            ("w * R", "R = -1, S = 1"),
        ],
    ),
    "closed_npz": (
        {"mu": 1.0, "k": 0.5, "g": 0.8, "h": 1.0, "m": 0.1, "d": 0.2},
        {"N": 1.6, "A": 0.3, "Z": 0.1},
        [
            ("mu * N * A / (k + N)", "N = -1, A = 1"),
            ("g * A * Z / (h + A)", "A = -1, Z = 0.6, N = 0.4"),
            ("m * A", "A = -1, N = 1"),
            ("d * Z", "Z = -1, N = 1"),
        ],
    ),
    "allee": (
        {"K": 1.0, "A": 0.2, "a": 1.0, "d": 0.6},
        {"N": 0.7, "Y": 0.1},
        [
            ("N^2 * (1 + A / K)", "N = 1"),
            ("A * N + N^3 / K", "N = -1"),
            ("a * N * Y", "N = -1, Y = 1"),
            ("d * Y", "Y = -1"),
        ],
    ),
    "bazykin": (
        {"K": 12.0, "a": 1.0, "h": 0.4, "d": 1.0, "c": 0.15},
        {"N": 3.0, "Y": 1.0},
        [
            ("N", "N = 1"),
            ("N^2 / K", "N = -1"),
            ("a * N * Y / (1 + h * N)", "N = -1, Y = 1"),
            ("d * Y + c * Y^2", "Y = -1"),
        ],
    ),
    "ratio_dependent": (
        {"K": 100.0, "a": 1.2, "e": 0.7, "d": 0.3},
        {"N": 50.0, "Y": 20.0},
        [
            ("N", "N = 1"),
            ("N^2 / K", "N = -1"),
            ("a * N * Y / (Y + N)", 'N = -1, Y = "e"'),
            ("d * Y", "Y = -1"),
        ],
    ),
}
CLOSED = ("sirs", "closed_npz")


def written(name: str, folder: Path) -> str:
    parameters, starts, flows = OWN[name]
    lines = ["[parameters]", *(f"{key} = {value}" for key, value in parameters.items()), "[pools]"]
    lines += [f'{key} = {{ role = "species", start = {value} }}' for key, value in starts.items()]
    for i, (rate, changes) in enumerate(flows):
        lines += ["[[flows]]", f'name = "f{i}"', f'rate = "{rate}"', f"changes = {{ {changes} }}"]
    (path := folder / f"{name}.toml").write_text("\n".join(lines))
    return str(path)


def drawn_case(random: np.random.Generator, folder: Path) -> tuple[str, Diagram, float]:
    """A model's name, a diagram of it, and the CPU seconds that took."""
    own = random.random() < 0.3
    name = str(random.choice(list(OWN) if own else list(sr.models().index.drop("stage_delay"))))
    source = written(name, folder) if own else name
    model = model_of(sr.scenario(source))
    free = [parameter for parameter in model.parameters if parameter.default > 0]
    while True:
        values = {p.name: min(p.default * 1.3 ** random.uniform(-1, 1), p.high) for p in free}
        likely = [p for p in free if p.name in ENRICHING]
        choices = likely if likely and random.random() < 0.6 else free
        varied = choices[random.integers(len(choices))]
        low, high = values[varied.name] * np.array(
            [random.uniform(0.2, 0.8), random.uniform(1.5, 4)]
        )
        span = varied.name, float(low), min(float(high), varied.high)
        with suppress(InputError):  # the model does not allow these values
            initial_state(model, model.defaults | values)
            sr.bifurcate(source, *span, parameters=values, cycles=False)
            begun = time.process_time()
            diagram = sr.bifurcate(source, *span, parameters=values)
            return name, diagram, time.process_time() - begun


def integrator(diagram: Diagram, value: float) -> Callable[[np.ndarray, int], np.ndarray]:
    """A function that gives the log states on a path of so many days."""
    model, values = diagram.model, diagram.parameters | {diagram.parameter: value}
    symbols = [[sp.Symbol(name) for name in names] for names in (model.state_names, values)]
    equations = [model.per_capita(name) for name in model.state_names]
    function = sp.lambdify(symbols, equations, "math", cse=True, dummify=True)
    constants = list(values.values())

    def rates(logs: np.ndarray, _: float) -> list[float]:
        return function([math.exp(min(max(x, -300), 100)) for x in logs.tolist()], constants)

    def path(logs: np.ndarray, days: int) -> np.ndarray:
        if not model.discrete:
            times = np.linspace(0, days, 10 * days)
            return odeint(rates, logs, times, rtol=1e-9, atol=1e-9, mxstep=20_000)
        rows = [logs]
        for _ in range(days):
            rows.append(rows[-1] + rates(rows[-1], 0))
        return np.array(rows)

    return path


def branches_at(diagram: Diagram, value: float) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each stable branch's kind, its least and greatest states, and their change over the step."""
    names = list(diagram.model.state_names)
    extremes = [f"{name}_{end}" for end in ("min", "max") for name in names]
    tables: list[tuple[str, pd.DataFrame, list[str]]] = [
        ("equilibrium", diagram.equilibria, names * 2),
        ("cycle", diagram.cycles, extremes),
    ]
    for kind, table, columns in tables:
        for _, rows in table[table["stable"].astype(bool)].groupby("segment"):
            at, states = rows["value"].to_numpy(), rows[columns].to_numpy()
            for i in np.flatnonzero((at[:-1] < value) != (at[1:] < value)):
                step = states[i + 1] - states[i]
                yield kind, states[i] + step * (value - at[i]) / (at[i + 1] - at[i]), abs(step)


def is_named(diagram: Diagram, value: float) -> bool:
    stretches = re.findall(r"([\d.e+-]+) to ([\d.e+-]*\d)", " ".join(diagram.warnings))
    return any(float(low) <= value <= float(high) for low, high in stretches)


def verdict(diagram: Diagram, value: float, start: np.ndarray, branches: list) -> str:
    """Integrate until the path has stayed on one of the branches for two windows."""
    path, logs, matches = integrator(diagram, value), np.log(np.maximum(start, 1e-9)), 0
    for days in WINDOWS:
        rows = path(logs, int(days))
        logs, later = rows[-1], rows[len(rows) // 2 :]
        seen = np.exp(np.concatenate([later.min(axis=0), later.max(axis=0)]))
        scale = np.tile(np.maximum(seen[len(start) :], 1e-3 * start + 1e-7), 2)
        # The quota of a population that has vanished means nothing.
        gone = dict(zip(diagram.model.state_names, later.max(axis=0) < -25, strict=True))
        carriers = [diagram.model.pool(s.quota or s.name).carrier for s in diagram.model.states]
        counted = np.tile([not gone.get(carrier) for carrier in carriers], 2)
        near = [abs(seen - states) <= TOLERANCE * scale + step / 4 for _, states, step in branches]
        matches = matches + 1 if any(row[counted].all() for row in near) else 0
        if matches == 2 or (matches and days == WINDOWS[-1]):
            return "drawn"
        if not matches and days >= WINDOWS[3] and is_named(diagram, value):
            return "named"
    print(f"  at {value!r} from {start.tolist()}: reached {seen.round(5).tolist()}")
    return "MISSED"


def starts(name: str, diagram: Diagram, value: float, random: np.random.Generator) -> list:
    """The usual start and a random one, each halved until it overdraws no total."""
    model, values = diagram.model, diagram.parameters | {diagram.parameter: value}
    usual = initial_state(model, diagram.parameters)
    living = [pool.name for pool in model.living if pool.name in usual]
    found = []
    for factors in (np.ones(len(living)), 10 ** random.uniform(-1.5, 0.7, len(living))):
        given = np.array([usual[pool] for pool in living]) * factors
        if name in CLOSED:
            given *= sum(usual.values()) / given.sum()
        for halvings in range(20):
            with suppress(InputError):
                state = initial_state(
                    model, values, dict(zip(living, given / 2**halvings, strict=True))
                )
                found.append(np.array(list(state.values())))
                break
    return found


def check(name: str, diagram: Diagram, random: np.random.Generator) -> Counter:
    counts: Counter = Counter()
    for value in random.uniform(diagram.low, diagram.high, VALUES).tolist():
        branches = list(branches_at(diagram, value))
        usual = starts(name, diagram, value, random)
        counts.update(verdict(diagram, value, start, branches) for start in usual)
        for branch in branches:
            if branch[0] == "equilibrium":
                state = branch[1][: len(usual[0])]
                beside = np.where(state > 0, 0.999 * state, 1e-5 * usual[0])
                stays = verdict(diagram, value, beside, [branch]) == "drawn"
                counts["stable" if stays else "NOT STABLE"] += 1
    return counts


def main(first: int = 1000, count: int = 30) -> None:
    warnings.simplefilter("ignore", sr.StoichriskWarning)
    warnings.simplefilter("ignore", ODEintWarning)
    total: Counter = Counter()
    seconds, warned = [], 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + count):
            random = np.random.default_rng(seed)
            name, diagram, took = drawn_case(random, Path(folder))
            counts = check(name, diagram, random)
            print(
                f"{seed} {name}, {diagram.parameter} from {diagram.low:.4g} to {diagram.high:.4g}: "
                f"{len(diagram.bifurcations)} bifurcations, {took:.1f} s, {dict(counts)}",
                *(f"  warning: {warning}" for warning in diagram.warnings),
                sep="\n",
                flush=True,
            )
            total += counts
            seconds.append(took)
            warned += bool(diagram.warnings)
    print(f"{dict(total)}; {warned} of {count} diagrams have warnings")
    print(f"CPU seconds for a diagram: median {np.median(seconds):.1f}, most {max(seconds):.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
