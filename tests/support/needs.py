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
HIDDEN = set(filter(None, os.environ.get("PLCDIAG_HIDE", "").split(",")))
"""Names to treat as not installed, such as "chromium,axe-core", or "all". It shows that their tests skip."""


def installed(name, found):
    """`found`, unless that is empty or the name is hidden: then the test is skipped.

    Call it before the test changes anything that other tests share, best in a fixture.
    """
    if not found or HIDDEN & {name, "all"}:
        pytest.skip(f"{name} is not installed (see .ci/install)")
    return found


def program(name, *more_folders):
    """The program's path. Skips the test if it is missing."""
    folders = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", *map(str, more_folders)])
    return installed(name, shutil.which(name, path=folders))


def npm_package(name):
    folder = PEERS / "node_modules" / name
    return installed(name, folder.is_dir() and folder)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, timeout=30.0, what="the condition"):
    """Poll until `condition()` is true, and return its value."""
    began = time.monotonic()
    while not (result := condition()):
        waited_s = time.monotonic() - began
        assert waited_s < timeout, f"waited {timeout} s for {what}"
        # Asking often through a long wait would only slow down what it waits for.
        time.sleep(min(max(waited_s / 20, 0.05), 0.25))
    return result
