"""Runs that are killed, interrupted, short of disk, or spread over a cluster."""

import os
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import stoichrisk as sr

pytestmark = pytest.mark.skipif(os.name == "nt", reason="uses POSIX signals and limits")

SWEEP = sr.scenario(
    "knife_edge",
    volume=0.3,
    replicates=2500,
    method="leap",
    seed=3,
    output={"band_replicates": 100},
    sweep={"P": {"from": 0.04, "to": 0.06, "count": 24}},
)


@pytest.fixture(scope="module")
def whole():
    return sr.run(SWEEP)


def assert_same(found, expected):
    assert found.tables == expected.tables
    pd.testing.assert_frame_equal(found.summary, expected.summary, check_exact=True)
    for name in expected.tables:
        pd.testing.assert_frame_equal(found.table(name), expected.table(name), check_exact=True)


def start(folder, **options):
    (folder / "sweep.toml").write_text(SWEEP.to_toml())
    command = [
        sys.executable,
        "-m",
        "stoichrisk",
        "run",
        "sweep.toml",
        "--out",
        "out",
        "--no-report",
    ]
    return subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options
    )


def wait_for_parts(folder, count, running):
    deadline = time.monotonic() + 300
    while len(list(folder.glob("out/.parts/*.zip"))) < count and running():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.mark.slow
def test_a_killed_sweep_resumes_to_the_same_result(tmp_path, whole):
    moments = random.Random(1)
    for parts, how in (
        (3, signal.SIGKILL),
        (9, signal.SIGINT),
        (15, signal.SIGKILL),
        (24, signal.SIGKILL),
    ):
        process = start(tmp_path, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        wait_for_parts(tmp_path, parts, lambda process=process: process.poll() is None)
        time.sleep(moments.uniform(0, 0.03))
        process.send_signal(how)
        message = process.communicate()[1]
        assert "Traceback" not in message
        if parts < 24:
            assert process.returncode == (130 if how == signal.SIGINT else -how)
            with pytest.raises(sr.InputError, match="unfinished"):
                sr.load(tmp_path / "out")
        if parts == 9:
            (tmp_path / "out/.parts/000001.zip").write_bytes(b"damaged")
    assert_same(sr.run(SWEEP, out=tmp_path / "out"), whole)
    assert not list((tmp_path / "out").glob(".*"))


def test_a_full_disk_loses_nothing(tmp_path, whole):
    import resource

    def limit_file_size():  # room for the parts, but not for the merged tables
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

    process = start(tmp_path, preexec_fn=limit_file_size)
    message = process.communicate()[1]
    assert process.returncode == 1 and "no room" in message and "Traceback" not in message
    assert len(list(tmp_path.glob("out/.parts/*.zip"))) == len(SWEEP)
    assert_same(sr.run(SWEEP, out=tmp_path / "out"), whole)


@pytest.mark.slow
def test_a_cluster_gives_the_same_replicates_although_a_worker_is_killed(tmp_path, whole):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, **options
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as background,
    ):
        victim = next(iter(client.run(os.getpid).values()))
        running = background.submit(
            sr.run, SWEEP, out=tmp_path / "out", scheduler=cluster.scheduler_address
        )
        wait_for_parts(tmp_path, len(SWEEP) // 2, lambda: not running.done())
        assert not running.done()
        os.kill(victim, signal.SIGKILL)
        assert_same(running.result(timeout=300), whole)
        small = sr.scenario("knife_edge_full", replicates=100, seed=1)
        assert_same(sr.run(small, scheduler=client), sr.run(small))


@pytest.mark.parametrize(
    "name", sorted(path.name for path in (Path(__file__).parent / "stored").iterdir())
)
def test_results_stored_by_a_release_open_whole(tmp_path, name):
    stored = sr.load(Path(__file__).parent / "stored" / name)
    summary = pd.read_csv(stored.folder / "summary.csv")
    assert stored.summary["risk"].tolist() == pytest.approx(summary["risk"].tolist())
    assert all(len(stored.table(table).columns) > 1 for table in stored.tables)
    assert len(stored.replicates) == summary["replicates"].sum()
    report = sr.report(stored, tmp_path / "report.html", simulate=False)  # or the folder would grow
    assert "dies out" in report.read_text("utf-8")
    assert len(sr.scenario(stored.folder / "scenario.toml")) == len(summary)
