"""Outside programs that tests need, and free loopback ports."""

import os
import shutil
import socket
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PEERS = Path(os.environ.get("PLCDIAG_PEERS", ROOT / ".cache" / "peers"))
"""Where .ci/install puts the npm packages that tests use."""


def program(name, *more_folders):
    """The program's path. Skips the test if it is missing."""
    folders = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", *map(str, more_folders)])
    return shutil.which(name, path=folders) or pytest.skip(f"{name} is not installed (see .ci/install)")


def npm_package(name):
    folder = PEERS / "node_modules" / name
    return folder if folder.is_dir() else pytest.skip(f"{name} is not installed (see .ci/install)")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, timeout=30.0, what="the condition"):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(0.05)
    return result
