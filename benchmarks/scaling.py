"""Time and memory of the command line as runs grow. Needs POSIX, and twelve minutes."""

import os
import subprocess
import sys
import tempfile
import time

BASE = ("knife_edge", "habitat.volume=0.4", "ensemble.seed=1", "ensemble.method=leap")


def cost(scenario: str, *settings: str, report: bool = False, cache: str | None = None) -> str:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "stoichrisk", "run", scenario, "--out", folder]
        command += [f"--set={setting}" for setting in settings] + ["--no-report"] * (not report)
        environment = {**os.environ, **({"STOICHRISK_CACHE": cache} if cache else {})}
        began = time.perf_counter()
        quiet = subprocess.DEVNULL
        process = subprocess.Popen(command, env=environment, stdout=quiet, stderr=quiet)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"failed: {' '.join(command)}")
        megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        return f"{time.perf_counter() - began:.1f} s, {megabytes:,.0f} MB"


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        for run in ("first", "second"):
            print(f"trough-risk, {run} run:", cost("trough-risk", report=True, cache=cache))
    cost(*BASE)
    for replicates in (100_000, 1_000_000, 10_000_000):
        print(f"{replicates:,} replicates:", cost(*BASE, f"ensemble.replicates={replicates}"))
    for days in (1000, 10_000):
        print(f"{days:,} days:", cost(*BASE, "ensemble.replicates=20000", f"days={days}"))
    for points in (1000, 10_000):
        sweep = f"sweep.P={{from=0.03,to=0.09,count={points}}}"
        print(f"{points:,} points:", cost(*BASE, "ensemble.replicates=100", sweep), flush=True)


if __name__ == "__main__":
    main()
