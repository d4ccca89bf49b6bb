"""What the service stores through. No method that writes ever waits for the database."""

import json
import logging
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy import event

from ..core.clock import FAR_S, Clock
from ..core.problems import Refused
from ..core.records import AlarmChange, Event, Record
from ..core.scans import Scans
from ..core.tags import Tags
from ..core.verdicts import Verdict
from . import schema
from .cleaning import clean_key, clean_time
from .connection import damaged, failure_of, make_engine, reading
from .errors import DatabaseDamaged, DatabaseFull, DatabaseUnavailable
from .history.tag_changes import tag_changes
from .reader import Reader
from .rows import PRESENT, from_row, to_row, verdict_from_row
from .settings import HistorySettings
from .spool.disk import Disk
from .spool.intake import Intake
from .spool.records import RecordSpool
from .spool.samples import Origin, SampleSpool
from .spool.writer import Writer
from .sqlite import file_of

log = logging.getLogger(__name__)

_WRITER_PATIENCE_S = 30.0
_CATCH_UP_S = 3.0
_HARMLESS_LEAD_S = 60.0
_RECORDS_IN_A_COMMIT = 50
_MOST_BYTES_CHECKED_AT_START = 100_000_000
_SAMPLES_SHARE_OF_SPOOL = 0.8


@dataclass(frozen=True, slots=True)
class StoreHealth:
    database_ok: bool
    disk_ok: bool
    shedding: bool
    """Samples are not being stored."""
    spool_bytes: int
    backlog: int
    """Records that wait for the database."""
    unsaved: int = 0
    """Those of them that the disk refused, and that a crash would lose."""
    lost: int = 0
    """Records dropped since the start, because the disk, the database and memory all had no room."""
    rejected: int = 0
    """Records that the database refused since the start. They are in its table `rejected`."""
    database_failure: DatabaseUnavailable | None = None
    disk_failure: str = ""
    """Why the disk is not ok, if that is not for want of room."""
    clock_lead_s: float = 0.0
    """By how much time stamps are ahead of the system clock, if that is enough to matter."""

    def problems(self) -> list[str]:
        """In sentences, for people."""
        failure = self.database_failure
        is_silent = type(failure) is DatabaseUnavailable
        database = f"{DatabaseUnavailable.summary}." if is_silent else f"{self.error.rstrip('.')}."
        disk = self.disk_failure or "The disk is full or nearly full"
        clock = (
            f"Time stamps are {timedelta(seconds=round(self.clock_lead_s))} ahead of the system clock, to "
            "keep history in order. Correct the clock, or if it is right, set trust_clock = true in "
            "[history] and restart."
        )
        checks = (
            (failure, f"{database} Results waiting: {self.backlog}."),
            (not self.disk_ok, f"{disk}."),
            (self.shedding, "Samples are not being stored."),
            (self.clock_lead_s, clock),
            (self.unsaved, f"Results that are only in memory: {self.unsaved}."),
            (self.lost, f"Results lost since the start: {self.lost}."),
            (self.rejected, f"Results that the database refused since the start: {self.rejected}."),
        )
        return [sentence for is_wrong, sentence in checks if is_wrong]

    @property
    def error(self) -> str:
        return str(self.database_failure or "")


class Store:
    """A plant's history, as the running service sees it. `open` makes one, and `close` ends it.

    Scans and records go to a spool on the local disk, and a thread carries them on to the database, which
    `reader` queries. If the database `must_exist` and does not, none is made, and they wait in the spool.
    """

    def __init__(
        self,
        url: str,
        *,
        plant: str,
        node: str,
        tags: Tags,
        state_dir: Path,
        settings: HistorySettings,
        clock: Clock,
        must_exist: bool = False,
        on_use: Callable[[bool], None] = lambda stored: None,
    ) -> None:
        """`on_use` is called when the database has been reached, and with True when it has taken samples."""
        self.url, self.plant, self.node = url, clean_key(plant), clean_key(node)
        self.state_dir = state_dir
        self.run = uuid.uuid4().hex
        """Names this start of the service."""
        self.clock = clock
        self._width = len(tags)
        self._unrecorded_tags: Tags | None = tags
        self._first_scans: deque[tuple[Tags, float]] = deque()
        self._closed = False
        self._abandon = threading.Event()
        engine = partial(make_engine, url, abandon=self._abandon, create=not must_exist)
        self.engine = engine()
        self._writer_engine = engine(patience_s=_WRITER_PATIENCE_S, name=f"plcdiag {self.run}")
        self._damage: DatabaseDamaged | None = None
        for each in (self.engine, self._writer_engine):
            event.listen(each, "handle_error", self._note_damage)
        self._on_use, self._knows_database = on_use, False
        folder = state_dir / "spool"
        try:
            state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder.mkdir(exist_ok=True)
            origin = Origin(self.plant, self.node, [clean_key(name) for name in tags.names])
            self._samples = SampleSpool(folder, self.run, origin)
        except OSError as error:
            raise Refused(f"The spool {folder} cannot be used: {error.strerror}.") from None
        others = [file.parent] if (file := file_of(self.engine)) else []
        self._disk = Disk(folder / "reserve", others, settings.min_free_mb * 1e6)
        limit = self._spool_bytes = settings.spool_mb * 1e6
        self._intake = Intake(
            self._samples,
            self._disk,
            speed=clock.speed,
            room_bytes=lambda: limit * _SAMPLES_SHARE_OF_SPOOL - self._samples.bytes - self._records.bytes,
            report=lambda gap: self.commit([gap]),
            on_spooled=self._after_spooling,
        )
        self._records = RecordSpool(
            folder / "records.db",
            plant=self.plant,
            node=self.node,
            run=self.run,
            limit_bytes=limit,
            make_room=lambda: self._disk.give_up_reserve() or self._intake.evict("disk_full"),
        )
        self._writer = Writer(
            self._writer_engine,
            self._records,
            self._samples,
            plant=self.plant,
            node=self.node,
            settings=settings,
            clock=clock,
            give_up_reserve=self._disk.give_up_reserve,
            must_exist=must_exist,
            on_use=self._used,
        )
        self.reader = Reader(self.engine, self.plant, catch_up=self._catch_up)
        self.term: int = self._records.note("term") or 0
        """The lead's number, which grows with each takeover."""
        self._last_time: float = self._records.note("last_scan") or 0.0
        self._lost_reported = 0

    @classmethod
    def open(cls, url: str, **options: Any) -> "Store":
        """Migrates, and works with PostgreSQL down. Raises Refused for a database of a newer release."""
        store = cls(url, **options)
        try:
            store._writer.connect()
        except BaseException:
            store._release()
            raise
        store._disk.check()
        store._intake.start()
        store._writer.start()
        return store

    def _used(self, stored: bool) -> None:
        self._on_use(stored)
        # On PostgreSQL, a node that finds the database later loads it when it takes the lease.
        if not self._knows_database and (file_of(self.engine) or not self._writer.is_running):
            with suppress(DatabaseUnavailable):
                self._look_for_damage()
                self.reload()
            self._knows_database = True

    def _look_for_damage(self) -> None:
        """A larger file would delay the start. Its damage shows when a query or a backup meets it."""
        if (file := file_of(self.engine)) and file.stat().st_size < _MOST_BYTES_CHECKED_AT_START:
            with reading(self.engine) as connection:
                found = str(connection.exec_driver_sql("PRAGMA quick_check(1)").scalar())
            if found != "ok":
                self._report_damage(damaged(self.engine, found.splitlines()[-1]))

    def _note_damage(self, context: sa.engine.ExceptionContext) -> None:
        if isinstance(failure := failure_of(self.engine, context.original_exception), DatabaseDamaged):
            self._report_damage(failure)

    def _report_damage(self, damage: DatabaseDamaged) -> None:
        """It stands until a restart, however well the undamaged tables go on working."""
        if self._damage is None:
            self._damage = damage
            log.error("%s", damage)

    def add_scans(self, scans: Scans) -> None:
        """Never blocks. The scans are durable within a second, or their gap is recorded."""
        if scans.values.shape != (len(scans), self._width) or scans.quality.shape != scans.values.shape:
            raise ValueError(f"scans of shape {scans.values.shape} for {self._width} tags")
        if len(scans):
            self._last_time = max(self._last_time, clean_time(scans.time[-1], 0.0))
            if self._unrecorded_tags is not None:
                self._first_scans.append((self._unrecorded_tags, float(scans.time[0])))
                self._unrecorded_tags = None
            self._intake.add(scans)

    def _after_spooling(self) -> None:
        """On the intake's thread, since comparing a large tag table takes a while."""
        while self._first_scans:
            self.commit(tag_changes(*self._first_scans.popleft(), self.recall))
        self._writer.wake()

    def use_tags(self, tags: Tags) -> None:
        """The scans given from now on have these columns. Call it from the thread that gives them."""
        origin = Origin(self.plant, self.node, [clean_key(name) for name in tags.names])
        self._width, self._unrecorded_tags = len(tags), tags
        self._intake.change_origin(origin)

    def commit(self, records: Sequence[Record]) -> bool:
        """Store all the records or none, in order and once. Thread-safe.

        True means that they are on the local disk. False means that it refused them: they wait in memory
        for it or for the database, and `health` says so.
        """
        if not records:
            return True
        if self._closed:
            log.error("%d results came after the store was closed, and are not stored.", len(records))
            return False
        now = self.clock.now()
        if (lost := self._records.lost_records - self._lost_reported) and not self._records.failing:
            self._lost_reported += lost
            message = f"{lost} results were lost while neither the disk nor the database had room."
            records = [Event(now, "results_lost", "history", message, {"count": lost}), *records]
        while self._samples.bytes + self._records.bytes > self._spool_bytes and self._intake.evict(
            "spool_full"
        ):
            pass
        saved = self._records.add([to_row(record, now) for record in records], self.term)
        self._writer.wake()
        return saved

    def commit_many(self, records: Sequence[Record]) -> None:
        """Like `commit`, for a flood of large records that need not arrive together."""
        with self._records.held():
            for start in range(0, len(records), _RECORDS_IN_A_COMMIT):
                self.commit(records[start : start + _RECORDS_IN_A_COMMIT])

    def flush(self, timeout: float = 30.0, *, upkeep: bool = False) -> bool:
        """Wait until the database has everything given so far, and with `upkeep`, has packed and expired."""
        deadline = time.monotonic() + timeout
        spooled = self._intake.flush(timeout)
        return spooled and self._writer.wait(deadline - time.monotonic(), samples=True, upkeep=upkeep)

    def _catch_up(self) -> None:
        self._writer.wait(_CATCH_UP_S, samples=False, unless_down=True)

    def close(self, timeout: float = 3.0) -> None:
        """What the database has not taken within `timeout` stays in the spool for the next start."""
        if self._closed:
            return
        self._intake.stop(10.0)
        self._closed = True
        self._writer.wait(timeout, samples=True, unless_down=True)
        self._writer.stop()
        if not self._writer.join(0.5):
            self._abandon.set()
            self._writer.join(1.5)
        self._records.set_note("last_scan", max(self._last_time, self._samples.last_time))
        self._release()

    def _release(self) -> None:
        self._samples.close()
        self._records.close()
        self.engine.dispose()
        self._writer_engine.dispose()

    def health(self) -> StoreHealth:
        failure, shedding = self._damage or self._writer.failure, self._intake.shedding
        disk_refuses = self._disk.low or self._records.failing or shedding in ("disk_full", "disk_failed")
        records_failure = self._records.failure if self._records.failing else ""
        return StoreHealth(
            database_ok=failure is None,
            disk_ok=not (disk_refuses or isinstance(failure, DatabaseFull)),
            shedding=bool(shedding),
            spool_bytes=self._samples.bytes + self._records.bytes,
            backlog=self._records.waiting_records,
            unsaved=self._records.unsaved_records if self._records.failing else 0,
            lost=self._records.lost_records,
            rejected=self._writer.rejected_records,
            database_failure=failure,
            disk_failure=self._disk.failure or self._intake.failure or records_failure,
            clock_lead_s=lead_s if (lead_s := self.clock.lead_s()) > _HARMLESS_LEAD_S else 0.0,
        )

    def recall(self, key: str) -> Any:
        """The value last committed as this Memory, or None."""
        row = next(self._records.present("memory", clean_key(key)), None)
        return None if row is None else json.loads(row["value"])

    def last_verdicts(self, *, evidence: bool = True) -> list[Verdict]:
        """The newest for each unit."""
        return [verdict_from_row(row, evidence=evidence) for row in self._records.present("verdicts")]

    def current_alarms(self) -> list[AlarmChange]:
        """The newest change for each key, oldest first."""
        changes = [from_row(AlarmChange, row) for row in self._records.present("alarm_log")]
        return sorted(changes, key=lambda change: change.time)

    def last_time(self) -> float:
        """The time of the newest scan or verdict, or 0."""
        verdicts = (row["time"] for row in self._records.present("verdicts"))
        return max(self._last_time, self._samples.last_time, *verdicts)

    def skipped_spans(self) -> list[tuple[float, float]]:
        """The long gaps in history that the system clock stands in or before, or has just left behind."""
        now, last = self.clock.system(), self.last_time()
        if now >= last:
            return [(last, now)] if last and now - last > FAR_S else []
        with suppress(DatabaseUnavailable):
            gaps = [(before[1], after[0]) for before, after in pairwise(self.reader.coverage())]
            self.set_note("skipped", [gap for gap in gaps if gap[1] > max(now, gap[0] + FAR_S)])
        return [(first, end) for first, end in self.note("skipped") or ()]

    def reload(self) -> None:
        """Learn what other nodes have stored of memory, alarms and verdicts. Raises DatabaseUnavailable."""
        terms, times = {self.term}, {}
        with reading(self.engine) as connection:
            for kind, (name, key) in PRESENT.items():
                table = schema.metadata.tables[name]
                query = table.select().where(table.c.plant == self.plant).execution_options(yield_per=20)
                for row in connection.execute(query).mappings():
                    self._records.adopt(kind, dict(row))
                    terms.add(row["term"])
                    times[kind, row[key]] = row["time"]
            spans, leases = schema.coverage.c, schema.leases.c
            last = connection.scalar(sa.select(sa.func.max(spans.last_scan)).where(spans.plant == self.plant))
            is_leased = (
                connection.scalar(sa.select(leases.term).where(leases.plant == self.plant)) is not None
            )
        self._records.save()
        self._last_time = max(self._last_time, last or 0.0)
        if not is_leased:
            self.begin_term(max(terms))
            # A new or restored database knows less than this folder, and others take the present from it.
            self._records.send_again(times, self.term)
            self._writer.wake()

    def check_format(self) -> None:
        """Raises DatabaseUnavailable until the database is known to be one that this release may change."""
        if not self._writer.accepted:
            raise DatabaseUnavailable(str(self._writer.failure))

    def begin_term(self, term: int) -> None:
        self.term = term
        self._records.set_note("term", term)

    def note(self, key: str) -> Any:
        """A value that belongs to this folder and never goes to the database."""
        return self._records.note(key)

    def set_note(self, key: str, value: Any) -> bool:
        """Whether it is on disk."""
        return self._records.set_note(key, value)
