"""The public names load when they are used, and type checkers know them all the same."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import stoichrisk as sr

SCRIPT = """import stoichrisk as sr
volume: float | None = sr.viable("lke", days=50, parameters={"P": 0.03}).volume
sr.plot.survival(sr.run("lke")).savefig("survival.png")
sr.run("lke", replicate=10)
sr.plot.survival(sr.solve("lke"))
sr.simulate
"""


def test_plot_can_be_imported_first():
    code = "import stoichrisk.plot; from stoichrisk import *; assert plot is stoichrisk.plot"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_no_module_hides_a_public_name():
    modules = {path.stem for path in Path(sr.__file__).parent.glob("*.py")}
    packages = {path.parent.name for path in Path(sr.__file__).parent.glob("*/__init__.py")}
    assert (modules | packages) & set(dir(sr)) == {"plot"}


@pytest.mark.slow
def test_mypy_sees_names_keywords_and_results(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    printed, _, _ = pytest.importorskip("mypy.api").run([str(script)])
    wrong = {*re.findall(r":(\d+): error:", printed)}
    assert wrong == {"4", "5", "6"}, printed
