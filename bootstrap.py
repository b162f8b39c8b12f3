"""Sets stoichrisk up in .venv, then runs it or its tests. Needs only Python 3.11 or later.

python3 bootstrap.py run trough-risk     any stoichrisk command
python3 bootstrap.py test [ARGUMENTS]    the tests; arguments go to pytest
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = Path(os.environ.get("STOICHRISK_VENV", ROOT / ".venv")).resolve()
PYTHON = str(HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))


def create() -> None:
    if (HOME / "created").exists():
        return
    try:
        venv.create(HOME, with_pip=True)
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
    command = [PYTHON, "-m", "pip", "install", "-q", "--disable-pip-version-check", "-e", target]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode:
        print(done.stdout[-3000:], file=sys.stderr)
    else:
        stamp.write_text(wanted)
    return done.returncode == 0


def main(arguments: list) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"stoichrisk needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    testing = arguments[:1] == ["test"]
    create()
    if not install("test" if testing else ""):
        sys.exit("The installation failed: see pip's message above.")
    if not testing:
        return subprocess.call([PYTHON, "-m", "stoichrisk", *arguments])
    if not install("interop"):
        print("RoadRunner is not to be had here, so its tests are skipped.", file=sys.stderr)
    pytest = [PYTHON, "-m", "pytest", "-q", "-n", "auto", "--dist", "worksteal", *arguments[1:]]
    return subprocess.call(pytest, cwd=ROOT)


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
