"""A small file system in memory, which a test may fill without harm to the machine."""

import errno
import subprocess
from contextlib import contextmanager

import pytest

from .needs import program


@contextmanager
def small_disk(folder, megabytes):
    """Skips the test without the right to mount."""
    folder.mkdir(exist_ok=True)
    command = [program("mount"), "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", str(folder)]
    if subprocess.run(command, capture_output=True).returncode:
        pytest.skip("a small disk can only be mounted by root")
    try:
        yield folder
    finally:
        subprocess.run([program("umount"), "--lazy", str(folder)], check=True)


def fill(disk):
    """Take all the free space that is left, and return the file that holds it."""
    assert disk.is_mount(), "only a small disk of the test's own may be filled"
    filler = disk / "filler"
    with filler.open("ab", buffering=0) as file:
        try:
            while True:
                file.write(bytes(65536))
        except OSError as error:
            assert error.errno == errno.ENOSPC
    return filler
