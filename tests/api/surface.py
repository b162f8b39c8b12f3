"""Lists the public surface of whichever stoichrisk is imported, as sets of short texts.

At a release, ``python -m tests.api.surface > tests/api/released/VERSION.json`` records it.
"""

import contextlib
import inspect
import json
import tempfile
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
import typer

import stoichrisk as sr
from stoichrisk.cli import app
from tests.command import stoichrisk

JAR = 'model = "knife_edge"\nparameters.P = 0.0505\nhabitat.volume = 0.2\nensemble.seed = 1\n'
TINY = "days=5 habitat.volume=1 habitat.mass.x=0.02 habitat.mass.y=0.05"
UNCERTAIN = {name: {"distribution": "uniform", "low": 0.2, "high": 0.3} for name in "ad"}
TIMES = "time,extinct,group\n3,1,a\n5,1,a\n9,0,a\n4,1,b\n9,0,b\n"
RUNS = {
    "leap": "days=90 ensemble.replicates=64 sweep.volume=[0.2,0.3]",
    "exact": f"{TINY} ensemble.replicates=16",
    "langevin": "days=5 ensemble.replicates=16",
    "agents": "days=2 ensemble.replicates=2",
    "master": TINY,
    "splitting": f"{TINY} splitting.paths=256 splitting.repeats=10",
}
COMMANDS = {
    "models": "",
    "scenarios": "",
    "solve": "lke",
    "equilibria": "lke",
    "bifurcate": "rosenzweig_macarthur --parameter K --range 0.1 0.6",
    "regimes": "rosenzweig_macarthur --first K 0.3 0.8 --second d 0.2 0.3 --count 2",
    "sensitivity": "lke --set days=5",
    "viable": "jar.toml --risk 0.3 --set days=30 --set ensemble.target_error=0.3",
    "limit": "jar.toml --horizon 2 --replicates 16",
    "sobol": "uncertain.toml --samples 64 --repeats 2 --set days=2",
    "compare": "jar.toml --methods leap,master --set days=5 --set ensemble.replicates=16",
    "observed": "times.csv --group group",
    "report": str(Path(__file__).resolve().parent.parent / "ensemble/stored/format-1"),
}


@contextlib.contextmanager
def example_folder():
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(action="ignore", category=sr.StoichriskWarning),
    ):
        Path("jar.toml").write_text(JAR)
        Path("uncertain.toml").write_text(sr.scenario("jar.toml", uncertainty=UNCERTAIN).to_toml())
        Path("times.csv").write_text(TIMES)
        yield


def arguments(name, function):
    """Each way of giving an argument: by position, by keyword, or not at all."""
    for position, found in enumerate(inspect.signature(function).parameters.values()):
        if found.kind == found.VAR_KEYWORD:
            yield f"{name}(**)"
        if found.kind in (found.POSITIONAL_ONLY, found.POSITIONAL_OR_KEYWORD):
            yield f"{name}({position}: {found.name})"
        if found.kind in (found.KEYWORD_ONLY, found.POSITIONAL_OR_KEYWORD):
            yield f"{name}({found.name}=)"
        if found.default is not found.empty:
            yield f"{name}({found.name}={found.default!r})"


def members(name, thing):
    """The attributes, methods and table columns of an object, apart from Mesa's own."""
    if isinstance(thing, pd.DataFrame):
        yield from (f"{name}[{column}]" for column in (*thing.index.names, *thing) if column)
        return
    foreign = [base for base in type(thing).__mro__ if base.__module__.startswith("mesa")]
    own = {key for base in type(thing).__mro__[:-1] if base not in foreign for key in vars(base)}
    inherited = set(dir(foreign[0])) - own if foreign else set()
    for key in set(dir(thing)) - inherited:
        if not key.startswith("_"):
            yield f"{name}.{key}"
            if inspect.ismethod(value := getattr(thing, key)):
                yield from arguments(f"{name}.{key}", value)
            elif isinstance(value, pd.DataFrame):
                yield from members(f"{name}.{key}", value)


def keys(name, document):
    if isinstance(document, dict):
        for key, value in document.items():
            yield f"{name}.{key}"
            yield from keys(f"{name}.{key}", value)
    elif isinstance(document, list):
        for item in document:
            yield from keys(f"{name}[]", item)


def names():
    for prefix, module in (("", sr), ("plot.", sr.plot)):
        for name in module.__all__:
            yield prefix + name
            thing = getattr(module, name)
            if inspect.isfunction(thing) or name in ("Scenario", "Result", "Grazer"):
                yield from arguments(prefix + name, thing)
            elif inspect.isclass(thing) and issubclass(thing, Exception):
                yield from (f"{name} is {base.__name__}" for base in thing.__mro__[1:-2])


def returned_objects():
    classical, times = "rosenzweig_macarthur", sr.observed("times.csv", group="group")
    few = {"days": 5, "replicates": 16}
    found = {
        "models": sr.models(),
        "scenarios": sr.scenarios(),
        "scenario": sr.scenario("jar.toml"),
        "run": sr.run("jar.toml", **few),
        "solve": sr.solve("lke"),
        "equilibria": sr.equilibria("lke"),
        "attractors": sr.attractors(classical, starts=2),
        "basins": sr.basins(classical, {"x": [0.1, 0.2], "y": [0.1, 0.2]}),
        "bifurcate": sr.bifurcate(classical, "K", 0.1, 0.6),
        "regimes": sr.regimes(classical, ("K", 0.3, 0.8), ("d", 0.2, 0.3), count=2),
        "sensitivity": sr.sensitivity("lke", days=5),
        "viable": sr.viable("jar.toml", risk=0.3, days=30, target_error=0.3),
        "limit": sr.limit("jar.toml", horizon=2, replicates=16),
        "sobol": sr.sobol("uncertain.toml", samples=64, repeats=2, days=2),
        "compare": sr.compare("jar.toml", methods="leap", **few),
        "observed": times,
        "logrank": sr.logrank((times, "a"), (times, "b")),
        "agent_model": sr.agent_model("jar.toml"),
    }
    found["grazer"] = found["agent_model"].agents[0]
    found["attractor"] = found["solve"].attractor
    found["bifurcation"] = found["bifurcate"].bifurcations[0]
    for name, thing in found.items():
        yield from members(name, thing)


def flags():
    root = typer.main.get_command(app)
    for name, command in {"stoichrisk": root, **root.commands}.items():
        for position, option in enumerate(command.params):
            if option.param_type_name == "argument":
                yield f"{name} argument {position}"
            else:
                for flag in option.opts:
                    yield f"{name} {flag}, {option.nargs} value(s), default {option.default!r}"


def scenario_keys():
    schema = type(sr.scenario("lke")._settings).model_json_schema()

    def walk(name, node):
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]]
        yield from (f"{name} = {choice!r}" for choice in node.get("enum", ()))
        for key, value in node.get("properties", {}).items():
            yield f"{name}.{key}".lstrip(".")
            yield from walk(f"{name}.{key}".lstrip("."), value)
        inner = [*node.get("anyOf", ()), node.get("items"), node.get("additionalProperties")]
        for part in inner:
            if isinstance(part, dict):
                yield from walk(name, part)

    yield from walk("", schema)
    yield from (f"scenario {name}" for name in sr.scenarios().index)
    for name, model in sr.models().iterrows():
        yield f"model {name}: states {' '.join(model['states'])}"
        yield from (f"model {name}: parameter {key}" for key in model["defaults"])


def command_json(name):
    words = COMMANDS[name].split()
    if name == "report":
        sr.load(COMMANDS[name]).save(*(words := ["stored"]))
    return keys("", stoichrisk(name, *words, "--json").json)


def run_output(method):
    """The JSON of a run, and the files of its folder with their keys and columns."""
    settings = [f"--set={text}" for text in (f"ensemble.method={method}", *RUNS[method].split())]
    yield from keys(
        "", stoichrisk("run", "jar.toml", *settings, "--out=out", "--no-report", "--json").json
    )
    for path in Path("out").iterdir():
        yield path.name
        if path.name == "manifest.json":
            yield from keys(path.name, json.loads(path.read_text()))
        elif read := {".csv": pd.read_csv, ".parquet": pd.read_parquet}.get(path.suffix):
            yield from members(path.name, read(path))


PARTS = {
    "names": names,
    "returned objects": returned_objects,
    "flags": flags,
    "scenario keys": scenario_keys,
    **{f"{name} --json": partial(command_json, name) for name in COMMANDS},
    **{f"run by {method}": partial(run_output, method) for method in RUNS},
}


def listed(part):
    with example_folder():
        return set(PARTS[part]())


if __name__ == "__main__":
    print(json.dumps({part: sorted(listed(part)) for part in PARTS}, indent=0))
