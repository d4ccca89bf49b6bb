"""Records on their way to the database, and the present state, in a local SQLite file.

Each start of the service is a run, and numbers its commits. The database remembers the last number that it
has from each run, so a commit arrives once however often it is sent, even from a copy of the folder.
"""

import json
import logging
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from ...core.problems import Refused
from ..rows import PRESENT, Row

log = logging.getLogger(__name__)

_MOST_BYTES_IN_MEMORY = 32_000_000
_BATCH_BYTES = 1_000_000
_BATCH_COMMITS = 500
_ROWS_SENT_AGAIN_AT_ONCE = 25
_TIME_RESOLUTION_S = 1e-6
_TABLES = """
CREATE TABLE IF NOT EXISTS queue (
    id INTEGER PRIMARY KEY, run TEXT, number INTEGER, plant TEXT, node TEXT, term INTEGER, size INTEGER,
    rows TEXT);
CREATE TABLE IF NOT EXISTS present (
    plant TEXT, kind TEXT, key TEXT, own_term INTEGER, row TEXT, PRIMARY KEY (plant, kind, key));
"""
_LOADED = -1
"""The `own_term` of a row that came from the database."""

_LONGEST_ROW_IN_MEMORY = 4000
_IN_FILE = ""
"""In place of a longer present row, such as a verdict with its evidence, once it is saved."""

Key = tuple[str, str]
Present = dict[Key, tuple[int, str]]


@dataclass(frozen=True, slots=True)
class Commit:
    run: str
    number: int
    plant: str
    node: str
    term: int
    size: int
    rows: str
    """JSON: a list of [table, row]."""


class RecordSpool:
    """Thread-safe. What the disk refuses waits in memory, behind everything that is on disk."""

    def __init__(
        self,
        path: Path,
        *,
        plant: str,
        node: str,
        run: str,
        limit_bytes: float,
        make_room: Callable[[], bool],
    ) -> None:
        self._plant, self._node, self._run = plant, node, run
        self._limit_bytes = limit_bytes
        self._make_room = make_room
        self._lock = threading.RLock()
        self._file = self._open(path)
        self._unsaved: deque[Commit] = deque()
        self._unsaved_bytes = 0
        self._unsaved_present: Present = {}
        self._number = 0
        self._delivered_id = 0
        found = self._file.execute("SELECT kind, key, own_term, row FROM present WHERE plant = ?", [plant])
        self._present: Present = {(kind, key): (term, _if_short(row)) for kind, key, term, row in found}
        totals = "SELECT count(*), total(size), total(length(rows)), coalesce(max(id), 0) FROM queue"
        commits, records, size, self._last_id = self._file.execute(totals).fetchone()
        self.accepted: int = commits
        self.delivered = 0
        """`accepted` and `delivered` count commits."""
        self.waiting_records = int(records)
        self.bytes = int(size)
        self.lost_records = 0
        self.failing = False
        self.failure = ""
        """While `failing`: why, if that is not the disk's want of room."""

    def _open(self, path: Path) -> sqlite3.Connection:
        while True:
            file = None
            try:
                file = sqlite3.connect(path, check_same_thread=False)
                file.execute("PRAGMA journal_mode = WAL")
                file.execute("PRAGMA synchronous = FULL")
                # A short log is reused in place, so it needs no new space on a full disk.
                file.execute("PRAGMA wal_autocheckpoint = 32")
                file.executescript(_TABLES)
                if file.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                    raise sqlite3.DatabaseError("it fails its check")
                return file
            except sqlite3.DatabaseError as error:
                if file is not None:
                    file.close()
                if not isinstance(error, sqlite3.OperationalError):
                    kept = path.replace(path.with_name(f"{path.name}.damaged-{time.time_ns()}"))
                    log.error(
                        "The spool is damaged (%s). It is kept as %s, and a new one begun.", error, kept
                    )
                elif not (_wants_room(error) and self._make_room()):
                    remedy = "Check that its disk has room and that the folder may be written to."
                    raise Refused(f"The spool {path} cannot be opened: {error}. {remedy}") from None

    @property
    def unsaved_records(self) -> int:
        with self._lock:
            return sum(commit.size for commit in self._unsaved)

    def held(self) -> AbstractContextManager[object]:
        """Meanwhile nothing is taken out, so the writer waits and does not slow the caller down."""
        return self._lock

    def add(self, rows: list[tuple[str, Row]], term: int) -> bool:
        """Whether the rows are on disk."""
        entries, present = [], {}
        for table, row in rows:
            row_text = json.dumps(row, separators=(",", ":"))
            entries.append(f'["{table}",{row_text}]')
            if table in PRESENT:
                present[table, row[PRESENT[table][1]]] = (term, row_text)
        text = f"[{','.join(entries)}]"
        with self._lock:
            self._present.update(present)
            self._unsaved_present.update(present)
            if self._unsaved_bytes > _MOST_BYTES_IN_MEMORY:
                self.save()
            if self._unsaved_bytes > _MOST_BYTES_IN_MEMORY:
                self.lost_records += len(rows)
                return False
            self._number += 1
            self._unsaved.append(
                Commit(self._run, self._number, self._plant, self._node, term, len(rows), text)
            )
            self._unsaved_bytes += len(text)
            self.waiting_records += len(rows)
            self.accepted += 1
            # While the disk refuses, the writer's thread retries, so that callers stay quick.
            return not self.failing and self.save()

    def save(self) -> bool:
        """Write whatever is only in memory, making room if need be."""
        with self._lock:
            if not self._unsaved and not self._unsaved_present:
                self.failing = False
                return True
            while True:
                try:
                    self._write()
                    self.failing = False
                    return True
                except (sqlite3.Error, OverflowError) as error:
                    if not (_wants_room(error) and self._make_room()):
                        if not self.failing:
                            log.error("Results cannot be written to the spool and wait in memory: %s", error)
                        self.failure = "" if _wants_room(error) else f"The spool takes no results: {error}"
                        self.failing = True
                        return False

    def _write(self) -> None:
        if self.bytes > self._limit_bytes:
            raise OverflowError("it has reached spool_mb")
        with self._file:
            self._file.execute("DELETE FROM queue WHERE id <= ?", [self._delivered_id])
            self._file.executemany(
                "INSERT INTO queue VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                (
                    (place, one.run, one.number, one.plant, one.node, one.term, one.size, one.rows)
                    for place, one in enumerate(self._unsaved, self._last_id + 1)
                ),
            )
            self._file.executemany(
                "INSERT OR REPLACE INTO present VALUES (?, ?, ?, ?, ?)",
                ((self._plant, *key, *value) for key, value in self._unsaved_present.items()),
            )
        self._last_id += len(self._unsaved)
        self.bytes += self._unsaved_bytes
        self._unsaved.clear()
        self._unsaved_bytes = 0
        self._present |= {key: (term, _if_short(row)) for key, (term, row) in self._unsaved_present.items()}
        self._unsaved_present.clear()

    def oldest(self) -> list[Commit]:
        """The next commits to deliver, all from one run."""
        with self._lock:
            if self.delivered == self.accepted:
                return []
            if self._delivered_id == self._last_id or self.accepted - self.delivered == len(self._unsaved):
                return _batch(self._unsaved)
            query = "SELECT run, number, plant, node, term, size, rows FROM queue WHERE id > ? ORDER BY id"
            cursor = self._file.execute(query, [self._delivered_id])
            try:
                return _batch(Commit(*row) for row in cursor)
            finally:
                cursor.close()

    def remove(self, commits: list[Commit]) -> None:
        """Forget what `oldest` gave. It leaves the file with the next write: sending it again is harmless."""
        with self._lock:
            on_disk = min(len(commits), self.accepted - self.delivered - len(self._unsaved))
            if on_disk:
                query = "SELECT id FROM queue WHERE id > ? ORDER BY id LIMIT 1 OFFSET ?"
                (self._delivered_id,) = self._file.execute(
                    query, [self._delivered_id, on_disk - 1]
                ).fetchone()
                self.bytes -= sum(len(commit.rows) for commit in commits[:on_disk])
            for _ in commits[on_disk:]:
                self._unsaved_bytes -= len(self._unsaved.popleft().rows)
            self.waiting_records -= sum(commit.size for commit in commits)
            self.delivered += len(commits)

    def present(self, kind: str, key: str | None = None) -> Iterator[Row]:
        """Parsed one at a time, since a verdict with its evidence is large."""
        with self._lock:
            keys = [(kind, key)] if key is not None else [one for one in self._present if one[0] == kind]
        return (json.loads(text) for text in map(self._present_text, keys) if text)

    def _present_text(self, key: Key) -> str:
        """Empty if there is no such row."""
        with self._lock:
            if key not in self._present or self._present[key][1] != _IN_FILE:
                return self._present.get(key, (0, ""))[1]
            query = "SELECT row FROM present WHERE plant = ? AND kind = ? AND key = ?"
            try:
                return next((row for (row,) in self._file.execute(query, [self._plant, *key]).fetchall()), "")
            except sqlite3.Error as error:
                log.error("The present state of %s cannot be read from the spool: %s", key[1], error)
                return ""

    def adopt(self, kind: str, row: Row) -> None:
        """Take the database's row, unless this node has a newer one. `save` makes it durable."""
        key = (kind, row[PRESENT[kind][1]])
        with self._lock:
            own_term, text = self._present.get(key, (_LOADED, ""))[0], self._present_text(key)
            if own_term < row["term"] and (own_term, text) != (loaded := (_LOADED, json.dumps(row))):
                self._present[key] = self._unsaved_present[key] = loaded

    def send_again(self, stored: Mapping[Key, float], term: int) -> None:
        """Queue the present rows that the database lacks or has older. `stored` has the times of its own."""
        with self._lock:
            for kind, (table, key) in PRESENT.items():
                newer = (
                    (table, row)
                    for row in self.present(kind)
                    if row["time"] > stored.get((kind, row[key]), -1.0) + _TIME_RESOLUTION_S
                )
                while rows := list(islice(newer, _ROWS_SENT_AGAIN_AT_ONCE)):
                    self.add(rows, term)

    def note(self, key: str) -> Any:
        """A value that belongs to this folder and never goes to the database."""
        return next(self.present("note", key), None)

    def set_note(self, key: str, value: Any) -> bool:
        with self._lock:
            entry = (0, json.dumps(value))
            if self._present.get(("note", key)) != entry:
                self._present["note", key] = self._unsaved_present["note", key] = entry
            return self.save()

    def close(self) -> None:
        with self._lock:
            try:
                self._write()
                if (
                    self.delivered == self.accepted
                    and self._file.execute("PRAGMA freelist_count").fetchone()[0] > 256
                ):
                    self._file.execute("VACUUM")
            except (sqlite3.Error, OverflowError) as error:
                if self._unsaved:
                    log.error("%d results could not be saved and are lost: %s", self.unsaved_records, error)
            self._file.close()


def _if_short(row: str) -> str:
    return row if len(row) <= _LONGEST_ROW_IN_MEMORY else _IN_FILE


def _wants_room(error: Exception) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith(("SQLITE_FULL", "SQLITE_IOERR"))


def _batch(commits: Iterable[Commit]) -> list[Commit]:
    batch: list[Commit] = []
    size = 0
    for commit in commits:
        if batch and (commit.run != batch[0].run or size > _BATCH_BYTES or len(batch) == _BATCH_COMMITS):
            break
        batch.append(commit)
        size += len(commit.rows)
    return batch
