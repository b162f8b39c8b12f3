"""Sets stoichrisk up in .venv, then runs it or its tests. Needs only Python 3.11 or later.

python3 bootstrap.py run trough-risk     any stoichrisk command
python3 bootstrap.py test [ARGUMENTS]    the tests; arguments go to pytest

On Windows, write py in place of python3.
"""

import hashlib
import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = Path(os.environ.get("STOICHRISK_VENV", ROOT / ".venv")).resolve()
WINDOWS = os.name == "nt"
PYTHON = str(HOME / ("Scripts/python.exe" if WINDOWS else "bin/python"))


def create() -> None:
    if (HOME / "created").exists():
        return
    try:
        # A copy of several macOS Pythons cannot find its library. Windows seldom allows links.
        venv.create(HOME, with_pip=True, symlinks=not WINDOWS)
    except (OSError, subprocess.CalledProcessError, SystemExit):
        sys.exit(f"Could not make {HOME}. On Debian or Ubuntu, install python3-venv first.")
    (HOME / "created").touch()


def install(extra: str) -> bool:
    """Install the project with an extra, unless that is done and the dependencies are unchanged."""
    stamp = HOME / f"installed-{extra or 'core'}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return True
    target = f"{ROOT}[{extra}]" if extra else str(ROOT)
    print(f"Installing {target} in {HOME} ...", file=sys.stderr, flush=True)
    # An older wheel is better than a newer source that needs a compiler: llvmlite, for one, has
    # no wheel after 0.45 for Intel Macs.
    options = ["-q", "--disable-pip-version-check", "--prefer-binary"]
    done = subprocess.run(
        [PYTHON, "-m", "pip", "install", *options, "-e", target],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
    )
    if done.returncode:
        print(done.stdout[-3000:], file=sys.stderr)
    else:
        stamp.write_text(wanted)
    return done.returncode == 0


def hand_over(arguments: list) -> int:
    """Run the environment's Python, and leave Ctrl-C to it."""
    if not WINDOWS:
        os.execv(PYTHON, [PYTHON, *arguments])
    signal.signal(signal.SIGINT, lambda *_: None)  # the console tells both processes
    return subprocess.call([PYTHON, *arguments])


def main(arguments: list) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"stoichrisk needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    testing = arguments[:1] == ["test"]
    create()
    if not install("test" if testing else ""):
        sys.exit("The installation failed: see pip's message above.")
    if not testing:
        return hand_over(["-m", "stoichrisk", *arguments])
    if not install("interop"):
        print("RoadRunner is not to be had here, so its tests are skipped.", file=sys.stderr)
    os.chdir(ROOT)
    return hand_over(["-m", "pytest", "-q", "-n", "auto", "--dist", "worksteal", *arguments[1:]])


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
