"""Ctrl-C, and Dask clusters whose workers and scheduler come and go."""

import _thread
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import stoichrisk as sr
from stoichrisk import _version
from stoichrisk.ensemble.cluster import Cluster
from stoichrisk.ensemble.workers import open_workers
from tests.microcosms import BIRTH_DEATH

PATIENCE = 120  # seconds, after which a test that hangs gives up
STUCK = """
import _thread, signal, sys, threading
from stoichrisk import cli
from stoichrisk.ensemble.workers import open_workers

def task():
    threading.Timer(0.1, _thread.interrupt_main).start()
    threading.Event().wait()

@cli.app.command()
def stuck():
    with open_workers(1) as workers:
        list(workers.map(task, [()]))

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
sys.argv = ["stoichrisk", "stuck"]
cli.main()
"""


def test_ctrl_c_does_not_wait_for_the_task(request):
    """As on Windows, ``interrupt_main`` only raises a flag, and wakes no wait."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    released, ended = threading.Event(), threading.Event()

    def task():
        threading.Timer(0.1, _thread.interrupt_main).start()
        released.wait(10)
        ended.set()

    with pytest.raises(KeyboardInterrupt), open_workers(1) as workers:
        list(workers.map(task, [()]))
    assert not ended.is_set()
    released.set()


def test_an_interrupted_command_does_not_wait_for_its_threads():
    done = subprocess.run([sys.executable, "-c", STUCK], capture_output=True, timeout=PATIENCE)
    assert done.returncode == 130 and b"Traceback" not in done.stderr


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, silence_logs=50, **options
    ) as cluster:
        yield cluster


def test_a_run_says_that_it_has_no_worker_and_takes_one_that_comes(cluster, caplog):
    with open_workers(scheduler=cluster.scheduler_address) as workers:
        assert caplog.text.count(f"{cluster.scheduler_address} has no worker") == 1
        cluster.scale(1)
        assert list(workers.map(pow, [(2, 3), (3, 2)])) == [8, 9]
        with pytest.raises(ZeroDivisionError):
            list(workers.map(divmod, [(1, 0)]))


def test_a_late_worker_of_another_release_ends_even_an_analysis_that_goes_on(cluster, monkeypatch):
    with (
        pytest.raises(sr.ComputationError, match=r"worker at tcp.* runs stoichrisk 0\.0\.1, and"),
        open_workers(scheduler=cluster.scheduler_address) as workers,
    ):
        monkeypatch.setattr(_version, "__version__", "0.0.1")
        cluster.scale(1)
        with suppress(sr.ComputationError):
            list(workers.map(pow, [(2, 3)]))


@pytest.mark.slow
def test_a_lost_scheduler_gives_one_line_and_a_folder_that_resumes(tmp_path):
    pytest.importorskip("distributed")
    sweep = sr.scenario(
        BIRTH_DEATH,
        method="exact",
        days=5,
        replicates=32,
        seed=1,
        sweep={"volume": [*range(1, 41)]},
    )
    (tmp_path / "sweep.toml").write_text(sweep.to_toml())
    serve = (
        "import distributed, sys; "
        "c = distributed.LocalCluster(n_workers=1, processes=False, protocol='tcp', "
        "host='127.0.0.1', dashboard_address=None); "
        "print(c.scheduler_address, flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([sys.executable, "-c", serve], **pipes) as scheduler,
        ThreadPoolExecutor(1) as background,
    ):
        address = scheduler.stdout.readline().strip()
        words = ["-m", "stoichrisk", "run", "sweep.toml", "--out", "out", "--scheduler", address]
        options = {"cwd": tmp_path, "capture_output": True, "text": True, "timeout": PATIENCE}
        running = background.submit(subprocess.run, [sys.executable, *words], **options)
        while len(list(tmp_path.glob("out/.parts/*.zip"))) < 3 and not running.done():
            time.sleep(0.005)
        scheduler.kill()
    done = running.result()
    assert done.returncode == 1
    assert done.stderr.rpartition("\n\n")[2].splitlines() == [
        f"Error: the scheduler at {address} was lost. Finished points are kept in out: "
        "repeat the command to go on."
    ]
    assert "Traceback" not in done.stderr and "distributed" not in done.stderr
    assert sr.run(sweep, out=tmp_path / "out").replicates.equals(sr.run(sweep).replicates)


def test_a_cluster_takes_whole_points_and_changes_no_result(cluster, monkeypatch):
    sweep = sr.scenario(
        BIRTH_DEATH, method="exact", days=5, replicates=32, seed=1, sweep={"volume": [*range(1, 9)]}
    )
    alone, tasks, submit = sr.run(sweep), [], Cluster.submit
    monkeypatch.setattr(Cluster, "submit", lambda *given: tasks.append(given) or submit(*given))
    cluster.scale(1)
    shared = sr.run(sweep, scheduler=cluster.scheduler_address)
    assert len(tasks) == len(sweep)
    assert all(shared.table(name).equals(alone.table(name)) for name in alone.tables)


@pytest.mark.slow
def test_a_notebook_shows_a_bar_that_moves_and_then_goes():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    code = "import stoichrisk as sr\nsr.run('lke', days=2, replicates=10, progress={});"
    cells = [nbformat.v4.new_code_cell(code.format(shown)) for shown in (True, False)]
    client, seen = nbclient.NotebookClient(nbformat.v4.new_notebook(cells=cells)), []
    handle = client.process_message
    client.process_message = lambda message, *rest: seen.append(message) or handle(message, *rest)
    client.execute()
    shown = [m["content"]["data"] for m in seen if m["msg_type"].endswith("display_data")]
    assert len(shown) > 2 and all("<progress" in data["text/html"] for data in shown[:-1])
    assert shown[0] != shown[-2] and shown[-1] == {"text/plain": ""}
    assert not cells[1].outputs
