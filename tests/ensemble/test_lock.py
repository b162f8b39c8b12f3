"""Two commands cannot write one folder at once."""

import errno
import subprocess
import sys

import filelock
import pytest

import stoichrisk as sr
from stoichrisk.ensemble.storage.checkpoints import Checkpoint
from stoichrisk.ensemble.storage.lock import locked
from stoichrisk.ensemble.storage.store import Store
from tests.command import stoichrisk
from tests.microcosms import BIRTH_DEATH

QUIET = {"troughs": False, "attractors": False}
JAR = sr.scenario(BIRTH_DEATH, method="exact", days=5, replicates=16, seed=1, analysis=QUIET)
HOLD = """
import pathlib, sys
from stoichrisk.ensemble.storage.checkpoints import Checkpoint
from stoichrisk.ensemble.storage.lock import locked
with locked(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def test_another_process_is_refused_until_the_first_is_killed(tmp_path):
    command = [sys.executable, "-c", HOLD, str(tmp_path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        assert first.stdout.readline().strip() == b"held"
        for _ in range(2):  # a refusal leaves the lock as it was
            with pytest.raises(sr.InputError, match="another command is writing"):
                sr.run(JAR, out=tmp_path)
        first.kill()
    assert list(tmp_path.glob(".*"))
    assert len(sr.run(JAR, out=tmp_path).replicates) == 16
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(
    "words",
    [
        "run knife_edge --out DIR --overwrite",
        "report DIR",
        "limit knife_edge --out DIR",
    ],
)
def test_a_command_leaves_a_locked_folder_alone(tmp_path, words):
    sr.run(JAR, out=tmp_path)
    before = contents(tmp_path)
    with locked(tmp_path):
        done = stoichrisk(*(tmp_path if word == "DIR" else word for word in words.split()))
    assert done.code == 2 and f"another command is writing in {tmp_path}" in done.err
    assert contents(tmp_path) == before


def test_a_run_holds_its_folder_from_the_start_and_leaves_none_if_it_is_refused(tmp_path):
    def second(_):
        sr.run(JAR, out=tmp_path / "out")

    with pytest.raises(sr.InputError, match="another command"):
        sr.run(JAR, out=tmp_path / "out", on_start=second)
    assert not list(tmp_path.iterdir())


def test_a_disk_without_locks_can_still_be_written(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    assert len(sr.run(JAR, out=tmp_path / "out").replicates) == 16


def test_a_point_that_ends_after_its_run_is_not_stored(tmp_path):
    store = Store(tmp_path, JAR.replace(sweep={"volume": [1, 2]}), overwrite=False, resume=False)
    store.put(0, Checkpoint({}, {}))
    store.close()
    store.put(1, Checkpoint({}, {}))
    assert [store.has(0), store.has(1)] == [True, False]
