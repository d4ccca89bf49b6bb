"""Run plcdiag from a clone, with nothing installed but Python.

    python start.py demo     or any other plcdiag command
    python start.py test     further arguments go to pytest

The first call installs the pinned dependencies into .venv.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extra: str) -> None:
    recipe = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    stamp = VENV / f"installed-{extra}-{hashlib.sha256(recipe + bytes(ROOT)).hexdigest()[:12]}"
    if stamp.exists():
        return
    print(f"Installing into {VENV}. This takes a minute, once.", file=sys.stderr, flush=True)
    if not list(VENV.glob("installed-*")):
        venv.create(VENV, with_pip=True)
    command = [PYTHON, "-m", "pip", "install", "--quiet", "-c", "constraints.txt", "-e", f".[{extra}]"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, errors="replace")
    if result.returncode:
        sys.exit(f"{result.stdout}{result.stderr}The installation failed.")
    stamp.touch()


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("plcdiag needs Python 3.11 or later.")
    if arguments[:1] == ["test"]:
        install("dev")
        os.chdir(ROOT)
        command = [str(PYTHON), "-m", "pytest", "-n", "3", "--dist", "loadfile", *arguments[1:]]
    else:
        install("all")
        command = [str(PYTHON), "-m", "plcdiag", *arguments]
    if os.name == "nt":
        sys.exit(subprocess.call(command))
    os.execv(command[0], command)


if __name__ == "__main__":
    main(sys.argv[1:])
