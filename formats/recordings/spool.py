"""Parsed rows, kept in a temporary file so that a recording's size is not bound by memory."""

import tempfile
import threading
import weakref

import numpy as np

from ...core.scans import Floats, Qualities
from .stamps import Ints

_IN_MEMORY_BYTES = 16 * 2**20


class Spool:
    def __init__(self, width: int) -> None:
        self._row = np.dtype([("values", "f8", (width,)), ("quality", "u1", (width,))])
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES, prefix="plcdiag-")  # noqa: SIM115
        self._lock = threading.Lock()
        self.close = weakref.finalize(self, self._file.close)

    def add(self, values: Floats, quality: Qualities) -> None:
        rows = np.empty(len(values), self._row)
        rows["values"], rows["quality"] = values, quality
        self._file.write(rows.tobytes())

    def take(self, places: Ints) -> tuple[Floats, Qualities]:
        first, count = int(places.min()), int(places.max() - places.min()) + 1
        with self._lock:
            if count <= 4 * len(places) or count * self._row.itemsize <= _IN_MEMORY_BYTES:
                self._file.seek(first * self._row.itemsize)
                rows = np.frombuffer(self._file.read(count * self._row.itemsize), self._row)[places - first]
            else:
                self._file.flush()
                rows = np.memmap(self._file, self._row, "r")[places]  # pyright: ignore[reportCallIssue, reportArgumentType]
        return np.array(rows["values"]), np.array(rows["quality"])
