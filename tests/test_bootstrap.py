import runpy
import subprocess
import venv
from pathlib import Path
from unittest import mock

import pytest


@pytest.fixture
def bootstrap(tmp_path, monkeypatch):
    """The script's own globals."""
    monkeypatch.setenv("STOICHRISK_VENV", str(tmp_path))
    return runpy.run_path(str(Path(__file__).parents[1] / "bootstrap.py"))["main"].__globals__


@pytest.mark.parametrize("windows", [False, True])
def test_the_interpreter_is_linked_except_on_windows(bootstrap, windows):
    bootstrap["WINDOWS"] = windows
    with mock.patch.object(venv, "create") as create:
        bootstrap["create"]()
    assert create.call_args.kwargs["symlinks"] is not windows


def test_wheels_are_preferred_and_only_a_failed_installation_is_repeated(bootstrap):
    endings = [subprocess.CompletedProcess([], code, "") for code in (1, 0)]
    with mock.patch.object(subprocess, "run", side_effect=endings) as pip:
        assert [bootstrap["install"]("") for _ in range(3)] == [False, True, True]
    assert pip.call_count == 2 and "--prefer-binary" in pip.call_args.args[0]
