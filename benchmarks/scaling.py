"""Time and memory of the command line as runs grow. Needs POSIX, and five minutes."""

import os
import subprocess
import sys
import tempfile
import time

BASE = ("knife_edge", "habitat.volume=0.4", "ensemble.seed=1", "ensemble.method=leap")


def cost(scenario: str, *settings: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "stoichrisk", "run", scenario, "--out", folder]
        command += [f"--set={setting}" for setting in settings] + ["--no-report"]
        began = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"failed: {' '.join(command)}")
        megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        return f"{time.perf_counter() - began:.1f} s, {megabytes:,.0f} MB"


def main() -> None:
    cost(*BASE)
    for replicates in (500_000, 5_000_000):
        print(f"{replicates:,} replicates:", cost(*BASE, f"ensemble.replicates={replicates}"))
    for days in (1000, 10_000):
        print(f"{days:,} days:", cost(*BASE, "ensemble.replicates=20000", f"days={days}"))
    for points in (100, 1000):
        sweep = f"sweep.P={{from=0.03,to=0.09,count={points}}}"
        print(f"{points:,} points:", cost(*BASE, "ensemble.replicates=100", sweep), flush=True)


if __name__ == "__main__":
    main()
