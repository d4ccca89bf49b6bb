"""Samples on their way to the database, in append-only files.

Plain files, because deleting one frees space even on a full disk. A file is named
<order>-<run>-<position>.spool, where position counts the run's bytes before it. <run>.run names the tags.
"""

import hashlib
import io
import json
import logging
import os
import re
import struct
import threading
import uuid
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...core.files import sync_folder, write_whole

log = logging.getLogger(__name__)

_NAME = re.compile(r"(\d+)-([0-9a-f]+)-(\d+)\.spool")
_FRAME = struct.Struct("<II")
_LABEL = struct.Struct("<ddd")
_FILE_BYTES = 8_000_000
_SMALL_FILE_BYTES = 128_000
_BATCH_BYTES = 2_000_000
_BATCH_MINUTES = 60


@dataclass(frozen=True, slots=True)
class SpooledBlock:
    """Scans without a gap, all in one minute."""

    first: float
    last: float
    follows: float
    """The time of the scan before `first`, or NaN if a gap lies between them."""
    data: bytes


@dataclass(frozen=True, slots=True)
class Batch:
    run: str
    frames: list[tuple[int, SpooledBlock]]
    """Each with the run's position at its end."""


@dataclass(frozen=True, slots=True)
class Origin:
    plant: str
    node: str
    tags: list[str]

    @property
    def digest(self) -> str:
        return hashlib.sha256("\0".join(self.tags).encode()).hexdigest()[:32]


@dataclass(slots=True)
class _Segment:
    path: Path
    run: str
    position: int
    size: int
    delivered: int = 0


class SampleSpool:
    """Thread-safe."""

    def __init__(self, folder: Path, run: str, origin: Origin) -> None:
        self._folder, self._run, self._origin = folder, run, origin
        self._lock = threading.RLock()
        self._file: io.FileIO | None = None
        self._position = 0
        found = sorted(
            (int(name[1]), path, name[2], int(name[3]))
            for path in folder.iterdir()
            if (name := _NAME.fullmatch(path.name))
        )
        self._order = found[-1][0] if found else 0
        self._segments = [_Segment(path, run, start, path.stat().st_size) for _, path, run, start in found]
        self.accepted = sum(segment.size for segment in self._segments)
        self.delivered = 0
        """`accepted` and `delivered` count bytes."""
        self.last_time = 0.0
        for segment in reversed(self._segments):
            self.last_time = max((frame.last for _, frame in _frames(segment)), default=0.0)
            if self.last_time:
                break
        self._remove_unused_origins()

    @property
    def bytes(self) -> int:
        return self.accepted - self.delivered

    def change_origin(self, origin: Origin) -> None:
        """A run has one list of tags, so other tags begin a new run."""
        with self._lock:
            if origin != self._origin:
                self._end_file()
                self._run, self._origin, self._position = uuid.uuid4().hex, origin, 0

    def append(self, frames: Sequence[SpooledBlock]) -> None:
        """Durable on return. Raises OSError, and then has kept none of the frames."""
        parts = []
        for frame in frames:
            label = _LABEL.pack(frame.first, frame.last, frame.follows)
            parts += [
                _FRAME.pack(len(frame.data), zlib.crc32(frame.data, zlib.crc32(label))),
                label,
                frame.data,
            ]
        data = b"".join(parts)
        with self._lock:
            if self._file is None or self._segments[-1].size >= _FILE_BYTES:
                self._begin_file()
            assert self._file is not None
            segment = self._segments[-1]
            self._position += len(data)
            try:
                rest = memoryview(data)
                while rest:
                    rest = rest[self._file.write(rest) or 0 :]
                os.fsync(self._file.fileno())
            except OSError:
                with suppress(OSError):
                    self._file.truncate(segment.size)
                self._end_file()
                raise
            segment.size += len(data)
            self.accepted += len(data)
            self.last_time = max(self.last_time, frames[-1].last)

    def _begin_file(self) -> None:
        self._end_file()
        if not (path := self._folder / f"{self._run}.run").exists():
            origin = {"plant": self._origin.plant, "node": self._origin.node, "tags": self._origin.tags}
            write_whole(path, zlib.compress(json.dumps(origin).encode(), 1))
        self._order += 1
        path = self._folder / f"{self._order:010d}-{self._run}-{self._position}.spool"
        self._file = io.FileIO(path, "wb")
        self._segments.append(_Segment(path, self._run, self._position, 0))
        sync_folder(self._folder)

    def _end_file(self) -> None:
        if self._file is not None:
            with suppress(OSError):
                self._file.close()
            self._file = None

    def origin(self, run: str) -> Origin:
        """Raises ValueError if its file is damaged or gone."""
        with self._lock:
            if run == self._run:
                return self._origin
        try:
            return Origin(**json.loads(zlib.decompress((self._folder / f"{run}.run").read_bytes())))
        except (FileNotFoundError, zlib.error, TypeError) as error:
            raise ValueError(f"the list of tags cannot be read: {error}") from None

    def oldest(self) -> Batch | None:
        """The next frames to deliver, all from one file."""
        with self._lock:
            for segment in self._segments:
                frames: list[tuple[int, SpooledBlock]] = []
                minutes: set[float] = set()
                for end, frame in _frames(segment):
                    frames.append((segment.position + end, frame))
                    minutes.add(frame.first // 60)
                    if end - segment.delivered >= _BATCH_BYTES or len(minutes) >= _BATCH_MINUTES:
                        break
                if frames:
                    return Batch(segment.run, frames)
                if rest := segment.size - segment.delivered:
                    log.warning("The last %d bytes of %s are cut off or damaged.", rest, segment.path)
                    self._advance(segment, segment.size)
            return None

    def remove(self, batch: Batch) -> None:
        with self._lock:
            end = batch.frames[-1][0]
            for segment in self._segments:
                if segment.run == batch.run and 0 < end - segment.position <= segment.size:
                    self._advance(segment, end - segment.position)

    def _advance(self, segment: _Segment, delivered: int) -> None:
        self.delivered += delivered - segment.delivered
        segment.delivered = delivered

    def has_spent_files(self) -> bool:
        with self._lock:
            return any(map(self._is_spent, self._segments))

    def _is_spent(self, segment: _Segment) -> bool:
        in_use = self._file is not None and segment is self._segments[-1] and segment.size < _SMALL_FILE_BYTES
        return segment.delivered == segment.size and not in_use

    def delete_spent_files(self) -> None:
        with self._lock:
            for segment in [segment for segment in self._segments if self._is_spent(segment)]:
                self._delete(segment)

    def shed_newest_file(self) -> tuple[float, float] | None:
        """Make room for results. Gives the first and last time lost, or None if nothing was left."""
        with self._lock:
            while self._segments:
                segment = self._segments[-1]
                times = [(frame.first, frame.last) for _, frame in _frames(segment)]
                self._advance(segment, segment.size)
                self._delete(segment)
                if times:
                    return times[0][0], times[-1][1]
            return None

    def _delete(self, segment: _Segment) -> None:
        if segment is self._segments[-1]:
            self._end_file()
        self._segments.remove(segment)
        with suppress(OSError):
            segment.path.unlink()
        if segment.run != self._run:
            self._remove_unused_origins()

    def _remove_unused_origins(self) -> None:
        used = {self._run, *(segment.run for segment in self._segments)}
        for path in self._folder.glob("*.run*"):
            if path.name.partition(".")[0] not in used:
                with suppress(OSError):
                    path.unlink()

    def close(self) -> None:
        with self._lock:
            self._end_file()
            self.delete_spent_files()


def rename_origins(folder: Path, old: str, new: str) -> None:
    """Give what waits in a closed spool to a plant's new name."""
    for path in folder.glob("*.run"):
        with suppress(zlib.error, ValueError):  # its samples are left out when their turn comes
            origin = json.loads(zlib.decompress(path.read_bytes()))
            if origin["plant"] == old:
                write_whole(path, zlib.compress(json.dumps({**origin, "plant": new}).encode(), 1))


def _frames(segment: _Segment) -> Iterator[tuple[int, SpooledBlock]]:
    """The undelivered frames, each with the offset of its end, up to the first that is not whole."""
    end = segment.delivered
    if end == segment.size:
        return
    with suppress(FileNotFoundError), segment.path.open("rb") as file:
        file.seek(end)
        while len(head := file.read(_FRAME.size + _LABEL.size)) == _FRAME.size + _LABEL.size:
            length, checksum = _FRAME.unpack_from(head)
            end += len(head) + length
            if end > segment.size:
                return
            label, data = head[_FRAME.size :], file.read(length)
            if zlib.crc32(data, zlib.crc32(label)) != checksum:
                return
            first, last, follows = _LABEL.unpack(label)
            yield end, SpooledBlock(first, last, follows, data)
