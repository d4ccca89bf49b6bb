"""What storing costs: bytes and CPU for each sample, the time of a trend, and memory over a month.

    python benchmarks/storage.py [--only size|scale|month] [--database sqlite|postgresql]

Each case runs in a process of its own, with plant time passed in. Every value changes in every scan.
"""

import argparse
import multiprocessing
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import psutil
import sqlalchemy as sa

from plcdiag.core.clock import Clock
from plcdiag.core.records import Event
from plcdiag.core.scans import Scans
from plcdiag.core.tags import Tags
from plcdiag.db.connection import sqlite_url
from plcdiag.db.settings import HistorySettings
from plcdiag.db.store import Store

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.postgres import Postgres

START = 1_735_689_600.0
HOUR, DAY = 3600, 86_400


class Plant:
    """Noisy temperatures, as a PLC's float32 or with every bit of a float64 in use."""

    def __init__(self, width, period_s, kind="float32"):
        self.width, self.period_s, self.kind = width, period_s, kind
        self.random = np.random.default_rng(1)
        self.levels = self.random.uniform(5, 95, width)
        self.scans = 0

    def next(self, count):
        times = START + (self.scans + np.arange(count) + self.random.uniform(0, 0.01, count)) * self.period_s
        self.scans += count
        values = self.levels + self.random.uniform(-0.5, 0.5, (count, self.width))
        values = values.astype(self.kind).astype(np.float64)
        return Scans(times, times, values, np.zeros(values.shape, np.uint8))

    @property
    def now(self):
        return START + self.scans * self.period_s


@contextmanager
def opened(url, width, **settings):
    with tempfile.TemporaryDirectory() as folder:
        store = Store.open(
            url or sqlite_url(Path(folder) / "plcdiag.db"),
            plant="bench",
            node="bench",
            tags=Tags.named(f"tag{number}" for number in range(width)),
            state_dir=Path(folder) / ".plcdiag",
            settings=HistorySettings(**settings),
            clock=Clock(),
        )
        try:
            yield store
        finally:
            store.close()


def settle(store):
    assert store.flush(600, upkeep=True), store.health()
    assert not store.health().shedding


def database_bytes(store):
    """With indexes, rollups and free pages. A PostgreSQL is vacuumed, as it is by itself in real time."""
    with store.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        if store.engine.dialect.name == "sqlite":
            return connection.scalar(
                sa.text("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")
            )
        connection.execute(sa.text("VACUUM fresh_samples, periods, coverage, spool_cursors"))
        return connection.scalar(sa.text("SELECT pg_database_size(current_database())"))


def megabytes():
    return psutil.Process().memory_info().rss / 1e6


def trend_ms(store, plant, seconds, points):
    """The median of nine tags. SQLite works in the caller's thread, whose CPU time ignores other programs."""
    clock = time.thread_time if store.engine.dialect.name == "sqlite" else time.perf_counter
    times = []
    for number in range(9):
        began = clock()
        found = store.reader.history(
            f"tag{number * plant.width // 9}", plant.now - seconds, plant.now, points
        )
        times.append(clock() - began)
        assert len(found.points) > 50
    return 1000 * statistics.median(times)


def size_case(url, width, period_s, kind, minutes):
    """Growth once the first third has made the room that unpacked samples take and give back."""
    plant = Plant(width, period_s, kind)
    given = []
    with opened(url, width) as store:
        for minute in range(minutes + minutes // 2):
            if minute == minutes // 2:
                before = database_bytes(store)
            scans = plant.next(round(60 / period_s))
            given.append(scans.values[:, -1].copy())
            store.add_scans(scans)
            settle(store)
            if url and (width > 100 or minute % 5 == 0):
                database_bytes(store)
        grown = database_bytes(store) - before
        read = Scans.join(list(store.reader.blocks([f"tag{width - 1}"])))
        assert np.array_equal(read.values[:, 0], np.concatenate(given)), "not lossless"
    return grown / (minutes * 60 / period_s * width)


def scale_case(url, width, minutes):
    """Scan by scan at 1 Hz, each written and delivered by itself, as in a live plant."""
    plant = Plant(width, 1.0)
    peak = making = 0.0
    with opened(url, width) as store:
        store.add_scans(plant.next(1))
        settle(store)
        baseline, began = megabytes(), time.process_time()
        for _ in range(60 * minutes):
            paused = time.thread_time()
            scans = plant.next(1)
            making += time.thread_time() - paused
            store.add_scans(scans)
            while not store.flush(0.05, upkeep=True):
                peak = max(peak, megabytes())
            peak = max(peak, megabytes())
        cpu_us = (time.process_time() - began - making) / (60 * minutes * width) * 1e6
        for _ in range(30):  # the minute in hand is half full, as it is on average
            store.add_scans(plant.next(1))
            settle(store)
        return cpu_us, peak - baseline, trend_ms(store, plant, HOUR, 10_000)


def month_case(url, days):
    """16 tags at 1 Hz and an event a minute, with the default retention."""
    plant = Plant(16, 1.0)
    memory = {}
    with opened(url, plant.width) as store:
        for hour in range(1, 24 * days + 1):
            scans = plant.next(HOUR)
            store.add_scans(scans)
            store.commit([Event(at, "loop_output", "theta1", "Opens.") for at in scans.time[::60].tolist()])
            settle(store)
            if hour % 24 == 0:
                memory[hour // 24] = megabytes()
        trends = [trend_ms(store, plant, seconds, 2000) for seconds in (HOUR, DAY, days * DAY)]
    return [memory[day] for day in (min(2, days), (days + 1) // 2, days)], trends


def alone(case, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(case, *arguments).result()


def row(*cells):
    print(
        f"| {' | '.join(f'{cell:.3g}' if isinstance(cell, float) else str(cell) for cell in cells)} |",
        flush=True,
    )


def sizes(databases):
    row("Tags", "Scans a second", "Values", *(f"Bytes a sample, {name}" for name in databases))
    for width, period_s, kind, minutes in (
        (4, 0.1, "float32", 120),
        (16, 0.1, "float64", 120),
        (16, 1.0, "float32", 240),
        (16, 1.0, "float64", 240),
        (10_000, 1.0, "float64", 20),
        (100_000, 1.0, "float32", 4),
    ):
        found = [alone(size_case, new(), width, period_s, kind, minutes) for new in databases.values()]
        row(width, 1 / period_s, kind, *found)


def scales(databases, server, minutes):
    row("Database", "Tags", "CPU µs a sample", "The server's", "Added MB", f"Trend of {minutes} minutes, ms")
    for name, new in databases.items():
        for width in (1000, 10_000, 100_000):
            url = new()
            before = server.cpu_seconds() if url else 0
            cpu, added, trend = alone(scale_case, url, width, minutes)
            other = (server.cpu_seconds() - before) / ((60 * minutes + 31) * width) * 1e6 if url else "-"
            row(name, width, cpu, other, round(added), trend)


def months(databases, days):
    row(
        "Database",
        "MB, day 2",
        "Halfway",
        f"Day {days}",
        "Trend of an hour, ms",
        "A day",
        "All",
        "All / hour",
    )
    for name, new in databases.items():
        memory, trends = alone(month_case, new(), days)
        row(name, *memory, *trends, trends[2] / trends[0])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", choices=["size", "scale", "month"])
    parser.add_argument(
        "--database", choices=["sqlite", "postgresql"], help="by default both, and the month on SQLite"
    )
    parser.add_argument("--minutes", type=int, default=3, help="of plant time in the scale cases")
    parser.add_argument("--days", type=int, default=30)
    options = parser.parse_args()
    with ExitStack() as stack:
        databases, server = {} if options.database == "postgresql" else {"SQLite": lambda: None}, None
        if options.database != "sqlite":
            server = stack.enter_context(Postgres())
            databases["PostgreSQL"] = server.new_database
        tables = {
            "size": lambda: sizes(databases),
            "scale": lambda: scales(databases, server, options.minutes),
            "month": lambda: months(dict(list(databases.items())[:1]), options.days),
        }
        for name in [options.only] if options.only else tables:
            print()
            tables[name]()


if __name__ == "__main__":
    main()
