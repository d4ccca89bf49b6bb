"""How memory is fetched and given back, which matters with large scans."""

import ctypes
import gc
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8


def keep_memory_low() -> None:
    """Call it before any thread starts. By default glibc keeps each thread's peak for that thread alone."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_ARENA_MAX, 1)
        libc.mallopt(_M_MMAP_THRESHOLD, 2**20)
        # Each scan's arrays would otherwise be given back and fetched again, page by page.
        libc.mallopt(_M_TRIM_THRESHOLD, 16 * 2**20)


def collect_seldom() -> None:
    """Call it when the start is over. Searching a large plant's lasting objects would pause a scan."""
    gc.freeze()
    # Each scan replaces thousands of objects, and nearly all of them go without the collector.
    gc.set_threshold(10_000)


@contextmanager
def without_collecting() -> Iterator[None]:
    """For work that makes very many objects and no cycles, which the collector would search in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
