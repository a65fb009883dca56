"""Set up Areawise in .venv beside this file, then run it. Needs only Python 3.11 or newer.

python3 run.py              open the dashboard
python3 run.py test         run the tests; further arguments go to pytest
python3 run.py setup        install the test and lint tools, and stop
python3 run.py fit ...      any other arguments go to the areawise command

On Windows, write py for python3.
"""

from __future__ import annotations

import hashlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
WINDOWS = os.name == "nt"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if WINDOWS else "bin/python")
COMMAND = PYTHON.with_name("areawise.exe" if WINDOWS else "areawise")
STAMP = ENVIRONMENT / "areawise-installed"
OLDEST = (3, 11)


def fingerprint() -> str:
    """Changes when the dependencies do, or when the folder moves: the environment holds absolute paths."""
    parts = [os.fsencode(ROOT), *((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))]
    return hashlib.sha256(b"\0".join(parts)).hexdigest()


def is_ready(tools: bool) -> bool:
    stamp = STAMP.read_text().split() if STAMP.exists() and PYTHON.exists() else []
    return fingerprint() in stamp and ("tools" in stamp or not tools)


def step(command: list[str | Path], remedy: str) -> None:
    # Installers write to standard error, so that the output of a command such as diagnose --json stays clean.
    if subprocess.run(command, cwd=ROOT, stdout=sys.stderr).returncode:
        sys.exit(f"Set-up failed; the reason is above. {remedy}")


def install(tools: bool) -> None:
    print(f"Installing Areawise in {ENVIRONMENT}. The first time takes a few minutes.", file=sys.stderr, flush=True)
    uv = shutil.which("uv")
    no_venv = f"Check that you may write to {ROOT}. On Debian or Ubuntu, install python3-venv."
    if not PYTHON.exists():
        # Clearing removes links to an interpreter that has since been uninstalled.
        maker = [uv, "venv", "--python", sys.executable] if uv else [sys.executable, "-m", "venv"]
        step([*maker, *(["--clear"] if (ENVIRONMENT / "pyvenv.cfg").exists() else []), ENVIRONMENT], no_venv)
    if not uv and subprocess.run([PYTHON, "-c", "import pip"], capture_output=True).returncode:
        step([PYTHON, "-m", "ensurepip"], no_venv)
    # Python compiles what it imports, which is far less than all. Where it may not keep the result, compile now.
    eager = sys.dont_write_bytecode
    installer: list[str | Path] = (
        [uv, "pip", "install", "--python", PYTHON, *["--compile-bytecode"] * eager]
        if uv
        else [PYTHON, "-m", "pip", "install", "--disable-pip-version-check", "--compile" if eager else "--no-compile"]
    )
    step(
        [*installer, "--constraint", "constraints.txt", "--editable", ".[dev]" if tools else "."],
        f"It needs the internet once. Run the command again, or delete {ENVIRONMENT} to start afresh.",
    )
    STAMP.write_text(fingerprint() + (" tools" if tools else ""))


def hand_over(command: list[str | Path]) -> None:
    """Become the command, so that signals and the exit status are its own."""
    if WINDOWS:
        signal.signal(signal.SIGINT, lambda number, frame: None)
        sys.exit(subprocess.run(command).returncode)
    os.execv(command[0], tuple(command))


def main(arguments: list[str]) -> None:
    if sys.version_info < OLDEST:
        sys.exit(f"Areawise needs Python 3.11 or newer, and this is {sys.version.split()[0]}. Run it with a newer one.")
    action = arguments[0] if arguments else None
    tools = action in ("test", "setup")
    if not is_ready(tools):
        install(tools)
    if action == "test":
        os.chdir(ROOT)
        hand_over([PYTHON, "-m", "pytest", *arguments[1:]])
    elif action != "setup":
        hand_over([COMMAND, *arguments])


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
