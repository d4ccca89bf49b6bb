"""One service for each plant folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ...core.problems import Refused

STATE_DIR = ".plcdiag"


@contextmanager
def folder_lock(folder: Path) -> Iterator[None]:
    """The operating system frees the lock of a killed process, so none is ever left stale."""
    (folder / STATE_DIR).mkdir(mode=0o700, exist_ok=True)
    lock = FileLock(folder / STATE_DIR / "lock", thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise Refused(f"plcdiag is already running on {folder}. Stop that one first.") from None
    try:
        yield
    finally:
        lock.release()


def is_running(folder: Path) -> bool:
    if not (folder / STATE_DIR / "lock").exists():
        return False
    try:
        with folder_lock(folder):
            return False
    except Refused:
        return True
