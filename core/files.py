"""Writing files so that a crash never leaves half of one."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .problems import Refused

PRIVATE = 0o600
"""The mode of a file that holds keys or password hashes."""

_BUSY_WAITS_S = (0.01, 0.05, 0.2) if os.name == "nt" else ()


def write_whole(
    path: Path, data: bytes, *, mode: int = 0o666, only_if: Callable[[Path], bool] = lambda _: True
) -> bool:
    """After a crash the file is either as it was or complete. Gives whether it was replaced.

    `only_if` is given the finished draft, at the last moment before that takes the file's place.
    """
    draft = draft_of(path)
    try:
        draft.unlink(missing_ok=True)  # one left by a crash would keep its own mode
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if mode == PRIVATE:
            give_to_folder_owner(draft)
        if is_wanted := only_if(draft):
            _put_in_place(draft, path)
        return is_wanted
    finally:
        with suppress(OSError):
            draft.unlink()


def draft_of(path: Path) -> Path:
    """What a crash in `write_whole` may leave behind."""
    return path.with_name(f".{path.name}.plcdiag-new")


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """For large output: a draft that gets this name once it is whole. It never replaces a file."""
    if path.exists():
        raise Refused(f"{path} exists already. Choose another name, or delete it first.")
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix="plcdiag-unfinished-") as folder:
            draft = Path(folder) / "draft"
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            _put_in_place(draft, path)
    except OSError as error:
        raise Refused(f"{path} cannot be written: {error.strerror}.") from None


def give_to_folder_owner(path: Path) -> None:
    """Or a private file made by a command that root ran would lock the service out."""
    if os.name == "posix" and os.geteuid() == 0:
        with suppress(OSError):
            folder = path.parent.stat()
            os.chown(path, folder.st_uid, folder.st_gid)


def sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _put_in_place(draft: Path, path: Path) -> None:
    # Windows refuses while any program has either file open, as a virus scanner briefly does.
    for wait_s in _BUSY_WAITS_S:
        with suppress(PermissionError):
            draft.replace(path)
            break
        time.sleep(wait_s)
    else:
        draft.replace(path)
    sync_folder(path.parent)
