"""The thread that puts scans in the spool, and sheds them when there is no room."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from ...core.clock import iso
from ...core.gaps import IN_HISTORY
from ...core.records import Event
from ...core.scans import Between, Floats, Scans
from ..history.packing import pack_for_spool
from ..history.samples import select_rows
from ..schema import LAST_TIME
from .disk import Disk, failure_of
from .samples import Origin, SampleSpool, SpooledBlock

log = logging.getLogger(__name__)

_SYNC_EVERY_S = 0.4
_MOST_BYTES_QUEUED = 32_000_000
_FRAME_BYTES = 2_000_000
_LONGEST_STEP_S = 1.5 * 86_400
"""A device may be polled as seldom as once a day."""
_CAUSES = {
    "disk_full": "the disk is full",
    "disk_failed": "the spool's folder is gone or cannot be written",
    "spool_full": "the spool is full",
    "disk_slow": "the disk is too slow",
}


@dataclass(slots=True)
class _Loss:
    first: float
    last: float
    cause: str


class Intake:
    """Takes scans through `add`, and puts them in the sample spool from a thread of its own."""

    def __init__(
        self,
        spool: SampleSpool,
        disk: Disk,
        *,
        speed: float,
        room_bytes: Callable[[], float],
        report: Callable[[Event], object],
        on_spooled: Callable[[], None],
    ) -> None:
        self._spool, self._disk = spool, disk
        self._speed = speed
        self._room_bytes, self._report, self._on_spooled = room_bytes, report, on_spooled
        self._changed = threading.Condition()
        self._queue: deque[Scans | _Loss | Origin] = deque()
        self._queued_bytes = 0
        self._added = self._finished = 0
        self._hurry = threading.Event()
        self._stopping = False
        self._previous: float | None = None
        self._steps: deque[float] = deque(maxlen=15)
        self._loss: _Loss | None = None
        self._evicted: deque[_Loss] = deque()
        self.failure = ""
        """Why the last samples could not be written, if that was not for want of room."""
        self._thread = threading.Thread(target=self._run, name="store-intake", daemon=True)

    @property
    def shedding(self) -> str:
        """The cause, while samples are being shed."""
        loss = self._loss
        return loss.cause if loss else ""

    def start(self) -> None:
        self._thread.start()

    def add(self, scans: Scans) -> None:
        between = scans.between and Between(scans.between.columns, _copy(scans.between.scans))
        copy = replace(_copy(scans), between=between)
        with self._changed:
            if self._queued_bytes < _MOST_BYTES_QUEUED:
                self._queue.append(copy)
                self._queued_bytes += copy.nbytes + 500
            elif isinstance(loss := self._queue[-1], _Loss):
                loss.last = float(copy.time[-1])
            else:
                first = float(_times(copy)[0][0])
                self._queue.append(_Loss(first, float(copy.time[-1]), "disk_slow"))
            self._added += 1
            self._changed.notify_all()

    def change_origin(self, origin: Origin) -> None:
        """It waits in the queue, behind the scans that have the old columns."""
        with self._changed:
            self._queue.append(origin)
            self._changed.notify_all()

    def evict(self, cause: str) -> bool:
        """Give spooled samples' space to results. Whether there was any."""
        lost = self._spool.shed_newest_file()
        if lost:
            self._evicted.append(_Loss(*lost, cause))
        return lost is not None

    def flush(self, timeout: float) -> bool:
        with self._changed:
            wanted = self._added
            self._hurry.set()
            return self._changed.wait_for(lambda: self._finished >= wanted, timeout)

    def stop(self, timeout: float) -> None:
        with self._changed:
            self._stopping = True
            self._hurry.set()
            self._changed.notify_all()
        self._thread.join(timeout)

    def _run(self) -> None:
        stopping = False
        while not stopping:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._stopping, 1.0)
                items, self._queue, self._queued_bytes = self._queue, deque(), 0
                added, stopping = self._added, self._stopping
                self._hurry.clear()
            waiting: list[Scans | _Loss] = []
            for item in items:
                if isinstance(item, Origin):
                    self._take_or_log(waiting)
                    self._spool.change_origin(item)
                    waiting = []
                else:
                    waiting.append(item)
            self._take_or_log(waiting, is_last=stopping)
            with self._changed:
                self._finished = added
                self._changed.notify_all()
            if not stopping:
                self._hurry.wait(_SYNC_EVERY_S)

    def _take_or_log(self, items: list[Scans | _Loss], *, is_last: bool = False) -> None:
        try:
            self._take(items)
            if is_last:
                self._end_loss()
        except Exception:
            log.exception("Samples could not be spooled.")
            self._previous = None

    def _take(self, items: list[Scans | _Loss]) -> None:
        self._disk.check()
        while self._evicted:
            self._previous = None
            self._report(_gap_event(self._evicted.popleft()))
        # `add` puts a loss nowhere but at the end.
        blocks = (item for item in items if isinstance(item, Scans))
        for _, parts in groupby(blocks, lambda scans: scans.fast_columns):
            self._write(Scans.join(list(parts)))
        if items and isinstance(items[-1], _Loss):
            self._lose(items[-1])

    def _write(self, scans: Scans) -> None:
        time, is_whole = _times(scans)
        if not (possible := (time >= 0) & (time <= LAST_TIME)).all():
            log.error("%d scans have an impossible time and are not stored.", (~possible).sum())
            scans = _rows(scans, is_whole, possible)
        if not possible.any():
            return
        frames = self._frames(scans)
        size = sum(len(frame.data) for frame in frames)
        self.failure = self._disk.failure
        cause = "disk_full" if self._disk.low else "spool_full" if size > self._room() else ""
        if not cause:
            try:
                self._spool.append(frames)
            except OSError as error:
                cause, self.failure = "disk_full", failure_of(error)
                if self._loss is None:
                    log.error("The spool cannot be written: %s", error)
        if cause:
            self._lose(_Loss(frames[0].first, frames[-1].last, "disk_failed" if self.failure else cause))
        else:
            self._end_loss()
            self._on_spooled()

    def _room(self) -> float:
        """Once the spool has filled, a tenth must drain before it takes samples again."""
        return self._room_bytes() - (self._spool.bytes / 9 if self.shedding == "spool_full" else 0)

    def _frames(self, scans: Scans) -> list[SpooledBlock]:
        time, is_whole = _times(scans)
        steps = np.diff(time, prepend=time[0] if self._previous is None else self._previous)
        # The usual step is learnt from the scans, so a gap needs no setting.
        self._steps.extend(steps[steps > 0][-15:].tolist())
        known = [*self._steps, *steps[steps > 0][:-15].tolist()] or [0.0]
        longest = IN_HISTORY.longest_step(IN_HISTORY.usual_step(known), second=self._speed)
        # A jump of the clock in a run's first steps would pass for the usual one, and age the whole history.
        gap = (steps < 0) | (steps > min(longest, _LONGEST_STEP_S))
        gap[0] |= self._previous is None
        cut = gap | (np.diff(time // 60, prepend=-1) != 0)
        most = max(1, _FRAME_BYTES // (9 * scans.values.shape[1] + 8))
        cut[np.flatnonzero(is_whole)[most::most]] = True
        before = np.where(gap, np.nan, np.append(self._previous or 0.0, time[:-1]))
        self._previous = float(time[-1])
        frames = []
        for first, end in pairwise([*np.flatnonzero(cut).tolist(), len(time)]):
            data = pack_for_spool(_rows(scans, is_whole, slice(first, end)))
            frames.append(SpooledBlock(float(time[first]), float(time[end - 1]), float(before[first]), data))
        return frames

    def _lose(self, loss: _Loss) -> None:
        self._previous = None
        if self._loss is not None:
            self._loss.last = loss.last
            return
        self._loss = loss
        message = f"Samples are not being stored, because {_CAUSES[loss.cause]}. Results still are."
        log.error(message)
        self._report(Event(loss.first, "history_shedding", "history", message, {"cause": loss.cause}))

    def _end_loss(self) -> None:
        if self._loss is not None:
            self._report(_gap_event(self._loss))
            self._loss = None


def _copy(scans: Scans) -> Scans:
    time, clock, values = (np.array(each, np.float64) for each in (scans.time, scans.clock, scans.values))
    return Scans(time, clock, values, np.array(scans.quality, np.uint8))


def _times(scans: Scans) -> tuple[Floats, NDArray[np.bool_]]:
    """The times of the whole scans and of those between, in their order, and which of them are whole."""
    if scans.between is None:
        return scans.time, np.ones(len(scans), dtype=np.bool_)
    others = scans.between.scans
    order = np.concatenate([others.clock, scans.clock]).argsort(kind="stable")
    return np.concatenate([others.time, scans.time])[order], order >= len(others)


def _rows(scans: Scans, is_whole: NDArray[np.bool_], rows: slice | NDArray[np.bool_]) -> Scans:
    """`rows` count as in `_times`."""
    if scans.between is None:
        return select_rows(scans, rows)
    wanted = np.zeros(len(is_whole), dtype=np.bool_)
    wanted[rows] = True
    between = Between(scans.between.columns, select_rows(scans.between.scans, wanted[~is_whole]))
    return replace(select_rows(scans, wanted[is_whole]), between=between)


def _gap_event(loss: _Loss) -> Event:
    start, end = iso(loss.first), iso(loss.last)
    message = f"Samples from {start} to {end} were not stored, because {_CAUSES[loss.cause]}."
    log.warning(message)
    return Event(
        loss.last, "history_gap", "history", message, {"start": start, "end": end, "cause": loss.cause}
    )
