"""One service for each plant folder."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ...core.problems import Refused

STATE_DIR = ".plcdiag"


@contextmanager
def folder_lock(folder: Path, wait_s: float = 0.2) -> Iterator[None]:
    """The operating system frees the lock of a killed process, so none is ever left stale.

    The short wait is for a command that only looks whether the service is running.
    """
    (folder / STATE_DIR).mkdir(mode=0o700, exist_ok=True)
    lock = FileLock(folder / STATE_DIR / "lock", thread_local=False)
    try:
        lock.acquire(wait_s)
    except Timeout:
        raise Refused(f"plcdiag is already running on {folder}. Stop that one first.") from None
    try:
        yield
    finally:
        lock.release()


def is_running(folder: Path) -> bool:
    if not os.path.exists(folder / STATE_DIR / "lock"):
        return False
    try:
        with folder_lock(folder, wait_s=0):
            return False
    except Refused:
        return True
