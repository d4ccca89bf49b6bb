"""Replaces several files as one step.

The journal holds what the files were. Deleting it is what makes the change: while it exists, whoever next
takes the lock puts the old files back.
"""

import base64
import hashlib
import json
import logging
import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ...core.files import draft_of, sync_folder, write_whole
from ...core.problems import Refused
from .files import PlantFiles
from .lock import STATE_DIR

log = logging.getLogger(__name__)

Contents = Mapping[str, bytes | None]
"""By file name. None is a file that does not exist."""

JOURNAL = Path(STATE_DIR, "activation.json")
_LOCK_WAIT_S = 20.0


@contextmanager
def tables_lock(folder: Path) -> Iterator[None]:
    """Against other threads and other processes. Inside it, no change is half made."""
    lock = FileLock(folder / STATE_DIR / "tables.lock")
    try:
        lock.acquire(_LOCK_WAIT_S)
    except Timeout:
        raise Refused("Another change of the rule tables is still under way. Try again.") from None
    except OSError as error:
        raise _refusal(error) from None
    try:
        if (folder / JOURNAL).exists():
            _undo(folder)
            log.warning("A change of the rule tables was cut short. The files are as they were before it.")
        yield
    finally:
        lock.release()


def recover(folder: Path) -> None:
    if (folder / JOURNAL).exists():
        with tables_lock(folder):
            pass


@contextmanager
def replacing(folder: Path, old: Contents, new: Contents) -> Iterator[None]:
    """The files are `new` inside, and stay so unless the block raises. Needs the lock.

    Raises Refused if one cannot be written, or no longer is as in `old`.
    """
    if not new:
        yield
        return
    entries = {
        name: {
            "old": None if (before := old[name]) is None else base64.b64encode(before).decode(),
            "new": _digest(data),
        }
        for name, data in new.items()
    }
    try:
        write_whole(folder / JOURNAL, json.dumps(entries).encode())
        for name, data in new.items():
            if not _swap(folder, name, _digest(old[name]), data):
                raise Refused(f"{name} has just been changed on disk, so nothing was changed.")
        yield
        _end(folder)
    except BaseException as error:
        if (folder / JOURNAL).exists():
            _undo(folder)
        if isinstance(error, OSError):
            raise _refusal(error) from None
        raise


def set_aside(folder: Path, files: Mapping[str, bytes]) -> Path:
    """Keep copies of edits that are about to be replaced. Returns where, counted from the folder."""
    try:
        parent = folder / STATE_DIR / "set-aside"
        parent.mkdir(exist_ok=True)
        place = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-", time.gmtime()), dir=parent))
        for name, data in files.items():
            path = PlantFiles(place).path(name)
            path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(path, data)
        sync_folder(parent)
    except OSError as error:
        raise _refusal(error) from None
    return parent.relative_to(folder) / place.name


def _undo(folder: Path) -> None:
    """A file that someone has edited since is theirs, and is left alone."""
    try:
        for name, entry in json.loads((folder / JOURNAL).read_bytes()).items():
            draft_of(PlantFiles(folder).path(name).resolve()).unlink(missing_ok=True)
            if _holds(folder, name, entry["new"]):
                old = None if entry["old"] is None else base64.b64decode(entry["old"])
                _swap(folder, name, entry["new"], old)
        _end(folder)
    except OSError as error:
        raise _refusal(error) from None


def _end(folder: Path) -> None:
    (folder / JOURNAL).unlink()
    sync_folder(folder / STATE_DIR)


def _swap(folder: Path, name: str, expected: str | None, data: bytes | None) -> bool:
    """The file is compared at the last moment, since an editor knows nothing of the lock."""
    named = PlantFiles(folder).path(name)

    def is_unchanged(draft: Path) -> bool:
        _copy_rights(named, draft)
        return _holds(folder, name, expected)

    try:
        if data is not None:
            path = named.resolve()
            path.parent.mkdir(parents=True, exist_ok=True)
            return write_whole(path, data, only_if=is_unchanged)
        if not _holds(folder, name, expected):
            return False
        named.unlink(missing_ok=True)
        sync_folder(named.parent)
        return True
    except OSError as error:
        error.filename = name
        raise


def _copy_rights(old: Path, new: Path) -> None:
    """Or the engineer could no longer save a file that the service has written."""
    with suppress(OSError):
        shutil.copymode(old, new)
        if os.name == "posix":
            os.chown(new, -1, old.stat().st_gid)
            os.chown(new, old.stat().st_uid, -1)


def _holds(folder: Path, name: str, digest: str | None) -> bool:
    return _digest(PlantFiles(folder).get(name)) == digest


def _digest(data: bytes | None) -> str | None:
    return None if data is None else hashlib.sha256(data).hexdigest()


def _refusal(error: OSError) -> Refused:
    return Refused(
        f"{error.filename or 'The plant folder'} cannot be written ({error.strerror}). Close it if it is "
        "open in a spreadsheet, and check the folder's permissions and free space."
    )
