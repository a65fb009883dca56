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
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
WINDOWS = os.name == "nt"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if WINDOWS else "bin/python")
COMMAND = PYTHON.with_name("areawise.exe" if WINDOWS else "areawise")
STAMP = ENVIRONMENT / "areawise-installed"
OLDEST = (3, 11)
ON_SEVERAL_CORES = ["-n", "auto", "--maxprocesses=4", "--dist=worksteal"]


def fingerprint() -> str:
    """Changes when the dependencies do, or when the folder moves: the environment holds absolute paths."""
    parts = [os.fsencode(ROOT), *((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))]
    return hashlib.sha256(b"\0".join(parts)).hexdigest()


def is_ready(tools: bool) -> bool:
    stamp = STAMP.read_text().split() if STAMP.exists() and PYTHON.exists() else []
    return fingerprint() in stamp and ("tools" in stamp or not tools)


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def succeeds(command: list[str | Path]) -> bool:
    # Installers write to standard error, so that the output of a command such as diagnose --json stays clean.
    variables = {**os.environ, "UV_PYTHON_DOWNLOADS": "never"}
    return subprocess.run(command, cwd=ROOT, stdout=sys.stderr, env=variables).returncode == 0


def step(command: list[str | Path], remedy: str) -> None:
    if not succeeds(command):
        sys.exit(f"Set-up failed; the reason is above. {remedy}")


def has_this_python() -> bool:
    """Whether the environment was made by this version of Python, and not by one that set-up may have failed on."""
    if not PYTHON.exists():
        return False
    asked = subprocess.run([PYTHON, "-c", "import sys; print(sys.version_info[:2])"], capture_output=True, text=True)
    return asked.stdout.strip() == str(sys.version_info[:2])


def make_environment(uv: str | None) -> None:
    no_venv = f"Check that you may write to {ROOT}. On Debian or Ubuntu, install python3-venv."
    if not has_this_python():
        # Clearing removes links to an interpreter that has since been uninstalled.
        maker = [uv, "venv", "--python", sys.executable] if uv else [sys.executable, "-m", "venv"]
        step([*maker, *(["--clear"] if (ENVIRONMENT / "pyvenv.cfg").exists() else []), ENVIRONMENT], no_venv)
    if not uv and subprocess.run([PYTHON, "-c", "import pip"], capture_output=True).returncode:
        step([PYTHON, "-m", "ensurepip"], no_venv)


def install(tools: bool) -> None:
    say(f"Installing Areawise in {ENVIRONMENT}. The first time takes a few minutes.")
    uv = shutil.which("uv")
    make_environment(uv)
    # Python compiles what it imports, which is far less than all. Where it may not keep the result, compile now.
    eager = sys.dont_write_bytecode
    installer: list[str | Path] = (
        [uv, "pip", "install", "--python", PYTHON, *["--compile-bytecode"] * eager]
        if uv
        else [PYTHON, "-m", "pip", "install", "--disable-pip-version-check", "--compile" if eager else "--no-compile"]
    )
    # Wheels only: building numba or pyarrow from source takes an hour, and compilers that few computers have.
    installer += ["--only-binary", ":all:", "--editable", ".[dev]" if tools else "."]
    if not succeeds([*installer, "--constraint", "constraints.txt"]):
        this_python = f"Python {sys.version_info[0]}.{sys.version_info[1]} on {sysconfig.get_platform()}"
        say(f"The tested versions could not be installed for {this_python}. Trying the newest that have wheels.")
        step(
            installer,
            f"If it names a package, that package has no wheel for {this_python}, and set-up builds none from source: "
            f"run this file with Python {OLDEST[0]}.{OLDEST[1]}, with which Areawise is tested. "
            "Otherwise check the internet connection, which set-up needs once, and run the command again.",
        )
        say("These are not the tested versions. To check them, run this file with the argument: test")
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
        hand_over([PYTHON, "-m", "pytest", *ON_SEVERAL_CORES, *arguments[1:]])
    elif action != "setup":
        hand_over([COMMAND, *arguments])


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
