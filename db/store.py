"""What the service stores through. No method that writes ever waits for the database."""

import json
import logging
import threading
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from ..core.clock import Clock
from ..core.problems import Refused
from ..core.records import AlarmChange, Event, Record
from ..core.scans import Scans
from ..core.tags import Tags
from ..core.verdicts import Evidence, Verdict
from . import schema
from .cleaning import clean_key, clean_time
from .connection import is_sqlite, make_engine, reading
from .errors import DatabaseUnavailable
from .reader import Reader
from .rows import PRESENT, from_row, to_row, verdict_from_row
from .settings import HistorySettings
from .spool.disk import Disk
from .spool.intake import Intake
from .spool.records import RecordSpool
from .spool.samples import Origin, SampleSpool
from .spool.writer import Writer

log = logging.getLogger(__name__)

_WRITER_PATIENCE_S = 30.0
_CATCH_UP_S = 3.0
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
    error: str = ""


class Store:
    def __init__(
        self,
        url: str,
        plant: str,
        node: str,
        tags: Tags,
        state_dir: Path,
        settings: HistorySettings,
        clock: Clock,
    ) -> None:
        self.url, self.plant, self.node = url, clean_key(plant), clean_key(node)
        self.state_dir = state_dir
        self.run = uuid.uuid4().hex
        """Names this start of the service."""
        self.clock = clock
        self._width = len(tags)
        self._closed = False
        self._abandon = threading.Event()
        self.engine = make_engine(url, abandon=self._abandon)
        self._writer_engine = make_engine(
            url, patience_s=_WRITER_PATIENCE_S, name=f"plcdiag {self.run}", abandon=self._abandon
        )
        folder = state_dir / "spool"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            origin = Origin(self.plant, self.node, [clean_key(name) for name in tags.names])
            self._samples = SampleSpool(folder, self.run, origin)
        except OSError as error:
            raise Refused(f"The spool {folder} cannot be used: {error.strerror}.") from None
        others = [Path(str(self.engine.url.database)).parent] if is_sqlite(self.engine) else []
        self._disk = Disk(folder / "reserve", others, settings.min_free_mb * 1e6)
        limit = self._spool_bytes = settings.spool_mb * 1e6
        self._intake = Intake(
            self._samples,
            self._disk,
            speed=clock.speed,
            room_bytes=lambda: limit * _SAMPLES_SHARE_OF_SPOOL - self._samples.bytes - self._records.bytes,
            report=lambda event: self.commit([event]),
            on_spooled=lambda: self._writer.wake(),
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
        )
        self.reader = Reader(self.engine, self.plant, catch_up=self._catch_up)
        self.term: int = self._records.note("term") or 0
        """The lead's number, which grows with each takeover."""
        self._last_time: float = self._records.note("last_scan") or 0.0
        self._lost_reported = 0

    @classmethod
    def open(
        cls,
        url: str,
        *,
        plant: str,
        node: str,
        tags: Tags,
        state_dir: Path,
        settings: HistorySettings,
        clock: Clock,
    ) -> "Store":
        """Migrates, and works with PostgreSQL down. Raises Refused for a database of a newer release."""
        store = cls(url, plant, node, tags, state_dir, settings, clock)
        try:
            store._writer.connect()
            if store._writer.accepted:
                with suppress(DatabaseUnavailable):
                    store.reload()
        except BaseException:
            store._release()
            raise
        store._disk.check()
        store._intake.start()
        store._writer.start()
        return store

    def add_scans(self, scans: Scans) -> None:
        """Never blocks. The scans are durable within a second, or their gap is recorded."""
        if scans.values.shape != (len(scans), self._width) or scans.quality.shape != scans.values.shape:
            raise ValueError(f"scans of shape {scans.values.shape} for {self._width} tags")
        if len(scans):
            self._last_time = max(self._last_time, clean_time(scans.time[-1], 0.0))
            self._intake.add(scans)

    def use_tags(self, tags: Tags) -> None:
        """The scans given from now on have these columns. Call it from the thread that gives them."""
        origin = Origin(self.plant, self.node, [clean_key(name) for name in tags.names])
        self._width = len(tags)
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
        error, shedding = self._writer.error, self._intake.shedding
        disk_full = self._disk.low or self._records.failing or shedding == "disk_full"
        return StoreHealth(
            database_ok=not error,
            disk_ok=not (disk_full or self._writer.database_full),
            shedding=bool(shedding),
            spool_bytes=self._samples.bytes + self._records.bytes,
            backlog=self._records.waiting_records,
            unsaved=self._records.unsaved_records if self._records.failing else 0,
            lost=self._records.lost_records,
            rejected=self._writer.rejected_records,
            error=error,
        )

    def recall(self, key: str) -> Any:
        """The value last committed as this Memory, or None."""
        row = next(self._records.present("memory", clean_key(key)), None)
        return None if row is None else json.loads(row["value"])

    def last_verdicts(self, *, evidence: bool = True) -> list[Verdict]:
        """The newest for each unit."""
        verdicts = map(verdict_from_row, self._records.present("verdicts"))
        return [verdict if evidence else replace(verdict, evidence=Evidence()) for verdict in verdicts]

    def current_alarms(self) -> list[AlarmChange]:
        """The newest change for each key, oldest first."""
        changes = [from_row(AlarmChange, row) for row in self._records.present("alarm_log")]
        return sorted(changes, key=lambda change: change.time)

    def last_time(self) -> float:
        """The time of the newest scan or verdict, or 0."""
        verdicts = (row["time"] for row in self._records.present("verdicts"))
        return max(self._last_time, self._samples.last_time, *verdicts)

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
            raise DatabaseUnavailable(self._writer.error)

    def begin_term(self, term: int) -> None:
        self.term = term
        self._records.set_note("term", term)

    def note(self, key: str) -> Any:
        """A value that belongs to this folder and never goes to the database."""
        return self._records.note(key)

    def set_note(self, key: str, value: Any) -> bool:
        """Whether it is on disk."""
        return self._records.set_note(key, value)
