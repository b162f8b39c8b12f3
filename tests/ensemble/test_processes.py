"""Work in further processes: the same results, whatever becomes of them."""

import os
import subprocess
import sys
import time
from contextlib import closing
from functools import partial

import pandas as pd
import pytest

import stoichrisk as sr
from stoichrisk.ensemble.processes import Processes

PATIENCE = 120  # seconds, after which a test that hangs gives up
SCRIPT = """
import stoichrisk as sr
print("began")
seen = []
class Noting(sr.Grazer):
    def step(self):
        seen.append(self.model)
options = {"method": "agents", "volume": 0.4, "replicates": 200, "seed": 1, "workers": 2}
print(len(sr.run("knife_edge", **options).replicates))
sr.run("knife_edge", agents={"agent": Noting}, days=10, **options)
print(len(set(seen)))
"""


def ready(processes):
    """The number of a process, once there is one that takes tasks."""
    deadline = time.monotonic() + PATIENCE
    while (pid := processes.call(os.getpid)) == os.getpid():
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return pid


def test_little_work_starts_no_process_and_no_python_is_no_obstacle(monkeypatch, caplog):
    with closing(Processes(3)) as processes:
        assert processes.expect(0.5) == 0
        monkeypatch.setattr(sys, "executable", "")
        assert processes.expect(1e3) == 0 and "No further process" in caplog.text
        assert processes.call(os.getpid) == os.getpid()


def test_a_task_that_fails_or_loses_its_process_runs_here(caplog):
    with closing(Processes(1)) as processes:
        assert processes.expect(1e3) == 1
        pid = ready(processes)
        with pytest.raises(ZeroDivisionError):
            processes.call(partial(divmod, 1, 0))
        assert processes.call(partial(print, "noise", flush=True)) is None
        assert processes.call(os.getpid) == pid
        assert processes.call(partial(os._exit, 1), here=os.getpid) == os.getpid()
        assert "was lost" in caplog.text and processes.call(os.getpid) == os.getpid()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"method": "agents", "agents": {"life_history": True}, "sweep": {"volume": [0.2, 0.3]}},
        {
            "initial": {"y": "5 individuals"},
            "forcing": {"K": {"kind": "table", "times": [0, 10], "values": [1.0, 1.5]}},
            "sweep": {"P": [0.04, 0.05], "volume": [0.2, 0.3, 0.4, 0.5]},
        },
    ],
)
def test_processes_change_no_result(monkeypatch, options):
    expect, ask, answers = Processes.expect, Processes._ask, []

    def at_once(self, seconds):
        if (count := expect(self, 1e3)) and not answers:
            ready(self)
        return count

    def noted(self, process, message):
        answer = ask(self, process, message)
        answers.extend(answer if isinstance(answer, list) else ())
        return answer

    scenario = sr.scenario("knife_edge", days=10, replicates=40, seed=1, **options)
    alone = sr.run(scenario, workers=1)
    monkeypatch.setattr(Processes, "expect", at_once)
    monkeypatch.setattr(Processes, "_ask", noted)
    shared = sr.run(scenario, workers=2)
    assert any(not isinstance(answer, int) for answer in answers)
    assert shared.summary.equals(alone.summary) and shared.tables == alone.tables
    for name in alone.tables:
        pd.testing.assert_frame_equal(shared.table(name), alone.table(name), check_exact=True)


@pytest.mark.slow
def test_a_script_needs_no_guard_and_its_own_class_writes_to_its_variables(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=600
    )
    assert done.stdout.split() == ["began", "200", "200"], done.stderr
    assert "process" not in done.stderr
