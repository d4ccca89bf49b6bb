"""The thread that empties the spools into the database and tends it: results, then samples, then upkeep."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import sqlalchemy as sa
from sqlalchemy import exc

from ...core.clock import Clock
from ...core.problems import Refused
from ..connection import is_sqlite, prepare, reading, writing
from ..errors import DatabaseFull, DatabaseLost, DatabaseRefusing, DatabaseUnavailable
from ..history import retention, upkeep
from ..history.stages import HOUR, MINUTE
from ..migrate import known_revision
from ..schema import audit, layouts
from ..settings import HistorySettings
from .delivery import deliver_records, deliver_samples, deliver_sifting
from .records import RecordSpool
from .samples import Origin, SampleSpool

log = logging.getLogger(__name__)

_RETRY_S = 0.5
_CHECK_EVERY_S = 2.0
_UPKEEP_TURN_S = 0.5
_SLOW_S = 5.0
_GATHER_S = 0.05
"""A scan's verdicts and its alarms come one after the other, and can share a transaction."""


class Writer:
    """Moves what is spooled into the database, from a thread of its own. `wake` tells it of new work."""

    def __init__(
        self,
        engine: sa.Engine,
        records: RecordSpool,
        samples: SampleSpool,
        *,
        plant: str,
        node: str,
        settings: HistorySettings,
        clock: Clock,
        give_up_reserve: Callable[[], bool],
        must_exist: bool,
        on_use: Callable[[bool], None],
    ) -> None:
        """`on_use` is called when the database has been reached, and with True when it has taken samples."""
        self._must_exist, self._on_use = must_exist, on_use
        self._engine, self._records, self._samples = engine, records, samples
        self._plant, self._node, self._settings, self._clock = plant, node, settings, clock
        self._give_up_reserve = give_up_reserve
        self._wake = threading.Event()
        self._is_awaited = threading.Event()
        self._stopping = threading.Event()
        self._progress = threading.Condition()
        self._origin: tuple[str, Origin, str] | None = None
        self._minute = self._hour = -1.0
        self._upkeep_due = self._retention_due = False
        self._cutoffs: retention.Cutoffs | None = None
        self._heard = self._rested = time.monotonic()
        self._failure: Exception | None = None
        self._lost: DatabaseLost | None = None
        self._thread = threading.Thread(target=self._run, name="store-writer", daemon=True)
        self._prepared = False
        self.accepted = False
        """The database had this release's format when it was last reached."""
        self.rejected_records = 0

    @property
    def failure(self) -> DatabaseUnavailable | None:
        """None while the database works."""
        if (failure := self._failure) is not None:
            return failure if isinstance(failure, DatabaseUnavailable) else DatabaseRefusing(str(failure))
        if time.monotonic() - self._heard > _SLOW_S + _CHECK_EVERY_S:
            return DatabaseUnavailable(f"{DatabaseUnavailable.summary}.")
        return None

    def connect(self) -> None:
        """The first attempt, on the caller's thread. Raises Refused for a database that must not be used."""
        try:
            self._prepare()
        except DatabaseUnavailable as error:
            self._fail(error)
        self._heard = time.monotonic()

    def _prepare(self) -> None:
        prepare(self._engine, must_exist=self._must_exist)
        if self._lost is not None:
            # A restore makes the tables first. What was sent before it has filled them would be deleted.
            with reading(self._engine) as connection:
                if not any(connection.scalar(sa.select(sa.exists(one.select()))) for one in (audit, layouts)):
                    raise self._lost.with_traceback(None)
        self._lost, self._must_exist = None, True
        self._prepared = self.accepted = True
        self._on_use(False)

    def start(self) -> None:
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def wake(self) -> None:
        self._wake.set()

    def wait(self, timeout: float, *, samples: bool, upkeep: bool = False, unless_down: bool = False) -> bool:
        """Until the database has what the spools hold now."""
        commits, size = self._records.accepted, self._samples.accepted if samples else 0

        def arrived() -> bool:
            busy = upkeep and (self._upkeep_due or self._retention_due)
            return self._records.delivered >= commits and self._samples.delivered >= size and not busy

        with self._progress:
            if not arrived():
                self._is_awaited.set()
            self._progress.wait_for(lambda: arrived() or (unless_down and self._is_down()), timeout)
            return arrived()

    def _is_down(self) -> bool:
        """Any other failure is in samples or upkeep, and results still get through."""
        failure = self._failure
        return (
            self.failure is not None
            if failure is None
            else isinstance(failure, DatabaseUnavailable | Refused)
        )

    def stop(self) -> None:
        self._stopping.set()
        self._wake.set()

    def join(self, timeout: float) -> bool:
        self._thread.join(timeout)
        return not self._thread.is_alive()

    def _run(self) -> None:
        while not self._stopping.is_set():
            self._wake.clear()
            try:
                busy = self._work()
            except Exception as error:
                if not self._stopping.is_set():
                    self._fail(error)
                    self._stopping.wait(_RETRY_S)
                continue
            if self._failure is not None:
                log.warning("The database works again.")
                self._failure = None
            if not busy:
                self._wake.wait(_CHECK_EVERY_S)
                self._is_awaited.wait(_GATHER_S)
                self._is_awaited.clear()
                self._rested = time.monotonic()

    def _fail(self, error: Exception) -> None:
        if isinstance(error, DatabaseLost):
            self._lost = error
        if self._failure is None or (error is self._lost and not isinstance(self._failure, DatabaseLost)):
            expected = isinstance(error, DatabaseUnavailable | Refused)
            log.error(
                "%s. Results wait in the spool.", str(error).rstrip("."), exc_info=None if expected else error
            )
        self._failure = error
        self._prepared = False  # it may come back as another database, or upgraded
        self.accepted &= not isinstance(error, Refused | DatabaseLost)
        if isinstance(error, DatabaseFull) and is_sqlite(self._engine):
            self._give_up_reserve()
        with self._progress:
            self._progress.notify_all()

    def _work(self) -> bool:
        self._records.save()
        if not self._prepared:
            self._prepare()
        busy = self._send_records()
        busy |= self._send_samples()
        turn_ends = time.monotonic() + _UPKEEP_TURN_S
        while (self._upkeep_due or self._retention_due) and not self._stopping.is_set():
            busy = True
            self._tend()
            self._send_records()
            if time.monotonic() > turn_ends:
                break
        if not busy and time.monotonic() - self._heard >= _CHECK_EVERY_S:
            with self._writing():
                pass
            self._made_progress()
        return busy

    @contextmanager
    def _writing(self) -> Iterator[sa.Connection]:
        with writing(self._engine) as connection:
            known_revision(connection)  # a newer node may have migrated a shared database
            yield connection

    def _made_progress(self) -> None:
        self._heard = time.monotonic()
        with self._progress:
            self._progress.notify_all()
        # SQLite's other writers poll for the lock ten times a second, and would starve behind a backlog.
        if is_sqlite(self._engine) and self._heard - self._rested > 2:
            self._stopping.wait(0.11)
            self._rested = time.monotonic()

    def _send_records(self) -> bool:
        commits = self._records.oldest()
        if not commits:
            return False
        try:
            with self._writing() as connection:
                deliver_records(connection, commits)
        except Exception as error:
            if not _blames_data(error):
                raise
            for commit in commits:
                with self._writing() as connection:
                    refused = deliver_sifting(connection, commit, self._clock.now(), _blames_data)
                if refused:
                    log.error("The database refused %d results. They are in its table 'rejected'.", refused)
                    self.rejected_records += refused
        self._records.remove(commits)
        self._made_progress()
        return True

    def _send_samples(self) -> bool:
        batch = self._samples.oldest()
        if batch is not None:
            try:
                if self._origin is None or self._origin[0] != batch.run:
                    origin = self._samples.origin(batch.run)
                    self._origin = (batch.run, origin, origin.digest)
                with self._writing() as connection:
                    deliver_samples(connection, batch, *self._origin[1:], self._clock.now())
                self._on_use(True)
            except ValueError as error:
                log.error("Spooled samples are damaged and left out: %s", error)
            self._schedule(batch.frames[-1][1].last)
            self._samples.remove(batch)
            self._heard = time.monotonic()
        if self._samples.has_spent_files():
            self._records.set_note(
                "last_scan", max(self._samples.last_time, self._records.note("last_scan") or 0)
            )
            self._samples.delete_spent_files()
        if batch is not None:
            self._made_progress()
        else:
            with self._progress:
                self._progress.notify_all()
        return batch is not None

    def _schedule(self, newest: float) -> None:
        if newest // MINUTE != self._minute:
            self._minute, self._upkeep_due = newest // MINUTE, True
        if newest // HOUR != self._hour:
            self._hour, self._retention_due, self._cutoffs = newest // HOUR, True, None

    def _tend(self) -> None:
        with self._writing() as connection:
            if not upkeep.take_turn(connection, self._plant):
                self._upkeep_due = self._retention_due = False
            elif self._upkeep_due:
                self._upkeep_due = upkeep.step(connection, self._plant, self._node, self._clock.now())
            else:
                self._cutoffs = self._cutoffs or retention.find_cutoffs(
                    connection, self._plant, self._settings
                )
                self._retention_due = retention.step(connection, self._plant, self._cutoffs)
        self._made_progress()


def _blames_data(error: Exception) -> bool:
    """Whether the same rows would fail again, however well the database is."""
    if isinstance(error, exc.DBAPIError):
        return isinstance(error, exc.DataError | exc.IntegrityError)
    return isinstance(error, exc.StatementError | ValueError | TypeError | LookupError | OverflowError)
