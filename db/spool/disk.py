"""Free space, and a reserve that results can use when others have filled the disk."""

import errno
import logging
import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

log = logging.getLogger(__name__)

_RESERVE_BYTES = 4_000_000


class Disk:
    def __init__(self, reserve: Path, other_folders: Sequence[Path], min_free_bytes: float) -> None:
        self._reserve = reserve
        self._folders = [reserve.parent, *other_folders]
        self._min_free_bytes = min_free_bytes
        self.low = False
        self.failure = ""
        """Why the folder cannot be used, if that is not for want of room."""

    def check(self) -> None:
        """Sets `low`, with some hysteresis, and keeps the reserve whenever there is room for it."""
        margin = 1.25 if self.low else 1.0
        try:
            usages = [shutil.disk_usage(folder) for folder in self._folders]
            self.low = any(
                usage.free <= margin * min(self._min_free_bytes, usage.total / 10) for usage in usages
            )
            size = min(_RESERVE_BYTES, usages[0].total // 10)
            if not self.low and usages[0].free > 3 * size and not self._reserve.exists():
                self._reserve.write_bytes(os.urandom(size))  # random, so that no file system compresses it
            self.failure = ""
        except OSError as error:
            log.debug("The disk cannot be checked: %s", error)
            self.low, self.failure = True, failure_of(error)

    def give_up_reserve(self) -> bool:
        with suppress(OSError):
            self._reserve.unlink()
            return True
        return False


def failure_of(error: OSError) -> str:
    """Empty if the disk is merely full."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return ""
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return "The plant folder or its database's folder was moved or deleted"
    return f"The spool cannot be written: {error.strerror}"
