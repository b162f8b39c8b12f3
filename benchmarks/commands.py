"""Whole commands by the clock, against an earlier commit, and two Dask workers against one.

python benchmarks/commands.py [ROW ...] [--rounds N] [--against COMMIT] [--bias B]

It needs POSIX, git, the extra "cluster" and two quiet cores. The two sides take turns, each with a
kernel cache of its own, which a short run fills beforehand.
"""

import argparse
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from statistics import mean, median
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
JAR = ("habitat.volume=0.4", "parameters.P=0.0505")


def sweep(points: int) -> str:
    return f"sweep.P={{from=0.03,to=0.09,count={points}}}"


class Row(NamedTuple):
    """A scenario with its ``settings``. Those that are ``brief`` compile the same kernels."""

    title: str
    scenario: str
    settings: tuple[str, ...]
    brief: tuple[str, ...]
    report: bool = False


SMALL = ("habitat.volume=0.4", "ensemble.replicates=100")
NOISE = ("noise.d={sd=0.08,correlation_time=5}", "ensemble.replicates=500000")
FEW = ("ensemble.replicates=16",)
ROWS = {
    "trough-risk": Row("trough-risk with its report", "trough-risk", (), FEW, report=True),
    "points": Row("400 points of 100 replicates", "knife_edge", (*SMALL, sweep(400)), (sweep(12),)),
    "noise": Row("500,000 replicates with noise on d", "knife_edge", (*JAR, *NOISE), FEW),
    "agents": Row("agents, 2,000 replicates", "knife_edge", (*JAR, "ensemble.method=agents"), FEW),
    "rare": Row(
        "a risk of 1e-9 to 10%",
        "rare-extinction",
        ("habitat.volume=19", "ensemble.target_error=0.1"),
        ("ensemble.target_error=0.5", "splitting.paths=256", "splitting.repeats=10"),
    ),
    "dask": Row("200 points of 100 replicates", "knife_edge", (*SMALL, sweep(200)), (sweep(12),)),
}


class Cost(NamedTuple):
    """``cpu`` has that of the command's own processes, and ``megabytes`` is the largest's peak."""

    seconds: float
    cpu: float
    megabytes: float
    risk: str


@dataclass(frozen=True)
class Side:
    name: str
    source: Path
    cache: Path
    words: tuple[str, ...] = ()

    def run(self, row: Row, *settings: str) -> Cost:
        command = [sys.executable, "-m", "stoichrisk", "run", row.scenario, "--out", "out"]
        command += [f"--set={s}" for s in ("ensemble.seed=1", *row.settings, *settings)]
        command += [*self.words, *["--no-report"] * (not row.report)]
        given = os.environ | {"PYTHONPATH": str(self.source), "STOICHRISK_CACHE": str(self.cache)}
        with tempfile.TemporaryDirectory() as folder, open(f"{folder}/log", "wb") as log:
            began = time.perf_counter()
            process = subprocess.Popen(command, cwd=folder, env=given, stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - began
            if status:
                raise RuntimeError(f"{' '.join(command)}\n{Path(log.name).read_text()}")
            points = json.loads(Path(folder, "out/points.json").read_text())
        risk = f"mean risk {mean(point['risk'] for point in points):.4g}"
        if len(points) == 1:
            risk = f"risk {points[0]['risk']:.4g} ± {points[0]['risk_se']:.2g}"
        megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        return Cost(seconds, usage.ru_utime + usage.ru_stime, megabytes, risk)


def compare(row: Row, before: Side, after: Side, rounds: int) -> None:
    for side in (before, after):
        side.run(row, *row.brief)
    turns = [(before.run(row), after.run(row)) for _ in range(rounds)]
    ratios = [old.seconds / new.seconds for old, new in turns]
    spread = f" ({min(ratios):.2f} to {max(ratios):.2f})" * (rounds > 1)
    print(f"{row.title}: {median(ratios):.2f} times as fast{spread}")
    for side, costs in zip((before, after), zip(*turns, strict=True), strict=True):
        seconds, cpu, megabytes = (median(cost[part] for cost in costs) for part in range(3))
        used = f"{seconds:.1f} s, {cpu:.1f} CPU s, {megabytes:,.0f} MB"
        print(f"  {side.name}: {used}, {costs[0].risk}", flush=True)


@contextmanager
def on_dask(workers: int, cache: Path) -> Iterator[Side]:
    """The command's cost then leaves out that of the workers, which are running already."""
    from distributed import LocalCluster

    given = {"STOICHRISK_CACHE": str(cache), "OPENBLAS_NUM_THREADS": "1"}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=workers, threads_per_worker=1, env=given, **local) as cluster:
        name = f"{workers} Dask worker{'s' * (workers > 1)}"
        yield Side(name, ROOT, cache, ("--scheduler", cluster.scheduler_address))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; or all")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--against", default="09b9817", metavar="COMMIT")
    parser.add_argument("--bias", type=float, default=0.01, help="our side's ensemble.bias")
    asked = parser.parse_args()
    if unknown := set(asked.rows) - set(ROWS):
        parser.error(f"no row is named {unknown.pop()}: choose from {', '.join(ROWS)}")
    sys.path.insert(0, str(ROOT))  # Dask's workers inherit it
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        packed = subprocess.check_output(["git", "archive", asked.against, "stoichrisk"], cwd=ROOT)
        with tarfile.open(fileobj=BytesIO(packed)) as archive:
            archive.extractall(folder / "source", filter="data")
        before = Side(asked.against, folder / "source", folder / "before")
        now = Side("now", ROOT, folder / "now", (f"--set=ensemble.bias={asked.bias}",))
        for name in asked.rows or ROWS:
            if name == "dask":
                with on_dask(1, now.cache) as one, on_dask(2, now.cache) as two:
                    compare(ROWS[name], one, two, asked.rounds)
            else:
                compare(ROWS[name], before, now, asked.rounds)


if __name__ == "__main__":
    main()
