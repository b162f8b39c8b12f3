import os
import subprocess
import sys

import pytest

SCRIPT = """
import numpy as np
from stoichrisk.compiler import elementary, machine, program
recorded = program.Program(8)
with recorded.function("f", 1) as (numbers,):
    numbers[0] = elementary.exp(numbers.lanes(0))
values = np.ones(8)
machine.Library(recorded).call("f", values)
assert np.allclose(values, np.e)
print("compiled" if machine.compile_seconds() else "cached")
"""
RUN = """
import stoichrisk as sr
print(sr.run("knife_edge_full", replicates=20, days=30).points[0]["timing"]["compile_s"])
"""


def run(cache, count=1, script=SCRIPT):
    environment = {**os.environ, "STOICHRISK_CACHE": str(cache), "PYTHONHASHSEED": "random"}
    command = [sys.executable, "-c", script]
    started = [
        subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for _ in range(count)
    ]
    words = [process.communicate()[0].decode().strip() for process in started]
    assert [process.returncode for process in started] == [0] * count
    return words


def test_many_processes_may_start_at_once(tmp_path):
    assert "compiled" in run(tmp_path, 6)
    assert run(tmp_path) == ["cached"]
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("damage", [lambda code: code[:100], lambda code: code[:-9] + b"123456789"])
def test_a_damaged_cache_is_mended(tmp_path, damage):
    run(tmp_path)
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert run(tmp_path) + run(tmp_path) == ["compiled", "cached"]


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()
    assert run(tmp_path / "file/cache") == ["compiled"]


def test_a_second_run_compiles_nothing(tmp_path):
    assert float(run(tmp_path, script=RUN)[0]) > 0
    before = sorted(tmp_path.iterdir())
    assert run(tmp_path, script=RUN) == ["0.0"]
    assert sorted(tmp_path.iterdir()) == before
