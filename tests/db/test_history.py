import numpy as np
import pytest

from plcdiag.core.clock import Clock
from plcdiag.core.records import AuditEntry
from plcdiag.core.scans import Quality, Scans
from plcdiag.db.connection import sqlite_url, writing
from plcdiag.db.history import upkeep
from plcdiag.db.spool.writer import Writer
from support.needs import wait_for
from support.stores import T0, fault, numbered, numbers, put, ramp, sql, stored

GOOD, UNCERTAIN, BAD, STALE = Quality
HOUR = 3600


def trend(store, start_s, end_s, most=10_000, tag="a"):
    history = store.reader.history(tag, T0 + start_s, T0 + end_s, most)
    return [(round(point.time - T0, 3), point.value, point.quality) for point in history.points]


def test_samples_become_readable_by_themselves(url, stores):
    store = stores(url)
    store.add_scans(ramp(0, 3))
    assert wait_for(lambda: trend(store, 0, 9)) == [(0, 0, GOOD), (1, 1, GOOD), (2, 2, GOOD)]
    assert trend(store, 1, 1, tag="b") == [(1, 1_000_001, GOOD)]
    assert trend(store, 5, 9) == trend(store, 0, 9, tag="unknown") == trend(store, 9, 0) == []


def test_a_wide_plant_reads_the_same_after_every_step_of_packing(url, stores, monkeypatch):
    monkeypatch.setattr(Writer, "_schedule", lambda *_: None)
    names = [f"t{number}" for number in range(4200)]
    random = np.random.default_rng(0)
    scans = Scans.of(T0 + 3480 + np.arange(0, 200, 10.0), random.normal(size=(20, 4200)))
    store = stores(url, tags=names)
    put(store, scans[:7], scans[7:])
    places = [4199, 0, 2047, 2048, 63, 64, 0]
    more, steps = True, 0
    while more:
        assert np.array_equal(
            stored(store, [names[place] for place in places]).values, scans.values[:, places]
        )
        for place in (0, 4199):
            points = store.reader.history(names[place], 0, 2e9, 2).points
            assert max(point.maximum for point in points) == scans.values[:, place].max()
        with writing(store.engine) as connection:
            more, steps = upkeep.step(connection, "Oradea", "one", 0.0), steps + 1
    assert steps > 15
    ((mean,),) = sql(store, "SELECT mean FROM rollups WHERE tag = 't4199' AND seconds = 3600")
    assert mean == pytest.approx(scans.values[:12, 4199].mean())


def test_rollups_are_plain_rows_of_good_samples(url, stores):
    store = stores(url)
    scans = ramp(0, HOUR + 61, 2.0)
    scans.quality[:15, 0] = UNCERTAIN
    scans.values[30:60, 0], scans.quality[30:60, 0] = np.nan, BAD
    put(store, scans)
    query = "SELECT minimum, mean, maximum, good, scans FROM rollups"
    query += " WHERE tag = 'a' AND seconds = {} ORDER BY time"
    minutes = sql(store, query.format(60))
    assert minutes[:3] == [
        pytest.approx((30, 44, 58, 15, 30)),
        (None, None, None, 0, 30),
        pytest.approx((120, 149, 178, 30, 30)),
    ]
    good = scans.values[:1800, 0][scans.quality[:1800, 0] == GOOD]
    assert sql(store, query.format(HOUR)) == [pytest.approx((30, good.mean(), 3598, 1755, 1800))]


def test_bad_stale_and_missing_stretches_are_gaps_at_every_resolution(url, stores):
    store = stores(url)
    first, second = ramp(0, 8 * HOUR, 20.0), ramp(11 * HOUR, 14 * HOUR, 20.0)
    for hour, quality in ((2, BAD), (4, STALE)):
        rows = slice(hour * 180, (hour + 1) * 180 + 1)
        first.values[rows, 0], first.quality[rows, 0] = np.nan, quality
    put(store, first, second)
    for most, step in ((10_000, 0), (1000, 60), (20, HOUR)):
        assert store.reader.history("a", T0, T0 + 14 * HOUR, most).step_s == step
        points = trend(store, 0, 14 * HOUR, most)
        assert len(points) <= most

        def during(start_h, end_h, points=points):
            return {(value is None, quality) for at, value, quality in points if start_h <= at / HOUR < end_h}

        assert during(0, 2) == during(12, 14) == {(False, GOOD)}
        assert during(2, 3) == {(True, BAD)}
        assert during(4, 5) == {(True, STALE)}
        assert (True, STALE) in during(7.99, 11)
        assert during(8.01, 11) == set()
        assert ((False, UNCERTAIN) in during(3, 4)) == (step > 0)
    assert store.reader.coverage(T0 + 5, T0 + 12 * HOUR) == [
        (T0 + 5, T0 + 8 * HOUR - 20),
        (T0 + 11 * HOUR, T0 + 12 * HOUR),
    ]


def test_a_spike_shows_in_the_longest_trend_and_the_newest_sample_too(url, stores):
    store = stores(url)
    scans = ramp(0, 13.5 * HOUR, 30.0)
    scans.values[:, 0] = 1.0
    scans.values[[500, 501, -1], 0] = 1.7e308, 5e-324, -7.0
    put(store, scans)
    points = store.reader.history("a", 0, 2e9, 20).points
    assert [(point.minimum, point.maximum) for point in points if point.value != 1] == [
        (5e-324, 1.7e308),
        (-7, 1),
    ]


def test_a_sample_that_is_not_a_number_is_never_good(stores, tmp_path):
    store = stores(sqlite_url(tmp_path / "plcdiag.db"))
    scans = ramp(0, 4)
    scans.values[1:3, 0], scans.quality[3, 0] = (np.nan, np.inf), UNCERTAIN
    put(store, scans)
    assert trend(store, 0, 9) == [(0, 0, GOOD), (1, None, BAD), (2, None, BAD), (3, 3, UNCERTAIN)]


def test_the_tag_list_may_change_between_restarts(url, stores):
    for tags, start in ((["a", "b"], 0), (["c", "b", "x\0"], 90), (["a", "b"], 200)):
        store = stores(url, tags=tags)
        put(store, ramp(start, start + 80, 10.0, len(tags)))
        store.close()
    store = stores(url)
    scans = stored(store, ["a", "b", "c", "never"])
    assert np.array_equal(scans.values[:, 1], scans.time - T0 + 1e6)
    assert scans.quality[[0, 8, 16]].tolist() == [[0, 0, 3, 3], [3, 0, 0, 3], [0, 0, 3, 3]]
    assert trend(store, 65, 205) == [(70, 70, GOOD), (71, None, STALE), (200, 200, GOOD)]
    assert len(trend(store, 0, 999, tag="x\0")) == 8
    assert store.reader.tags()[:2] == ["c", "b"]


def test_late_samples_from_another_node_join_the_history(url, stores):
    later, earlier = stores(url, node="two"), stores(url)
    put(later, ramp(HOUR - 30, 2 * HOUR + 70, 10.0))
    put(earlier, ramp(HOUR - 200, HOUR - 30, 10.0))
    assert np.array_equal(stored(later).values, ramp(HOUR - 200, 2 * HOUR + 70, 10.0).values)
    later.clock.not_before(later.clock.now() + 600)
    put(later, ramp(2 * HOUR + 70, 2 * HOUR + 130, 10.0))
    query = "SELECT sum(good) FROM rollups WHERE tag = 'a' AND seconds = 3600"
    assert sql(later, query) == [(20 + 360,)]


def test_retention_thins_history_by_stages_and_keeps_a_standing_verdict(url, stores):
    days = {"raw_days": 1 / 24, "minute_days": 3 / 24, "hour_days": 5 / 24, "event_days": 2 / 24}
    store = stores(url, **days, result_days=4 / 24)
    store.commit([fault(1, id="old"), fault(2, id="standing"), AuditEntry(T0, "ana", "old", "")])
    store.commit([numbered(hour * HOUR) for hour in range(8)])
    put(store, ramp(0, 5 * HOUR, 30.0), ramp(5 * HOUR, 8 * HOUR + 90, 30.0))
    assert stored(store).time[0] == T0 + 7 * HOUR
    count = "SELECT seconds, count(*) FROM rollups WHERE tag = 'a' GROUP BY seconds ORDER BY seconds"
    assert sql(store, count) == [(60, 181), (HOUR, 5)]
    assert sql(store, "SELECT count(*) FROM rollup_values") == [(2 * 186,)]
    assert sql(store, "SELECT count(*) FROM packed_samples") == [(61,)]
    assert numbers(store) == [6 * HOUR, 7 * HOUR]
    assert [verdict.id for verdict in store.reader.verdicts().items] == ["standing"]
    assert store.reader.audit().items == []
    assert trend(store, 5 * HOUR, 5 * HOUR + 59) == [(5 * HOUR, 5 * HOUR + 15, GOOD)]
    assert [at / HOUR for at, _, _ in trend(store, 0, 9 * HOUR)] == [3, 4, 5, 6, 7, 8]


def test_steps_of_the_system_clock_keep_history_whole_and_in_order(url, stores):
    seconds, offset = 0.0, 0.0
    clock = Clock(wall=lambda: T0 + seconds + offset, monotonic=lambda: seconds)
    store = stores(url, clock=clock, raw_days=1, minute_days=1, hour_days=1, event_days=1)
    store.commit([numbered(0)])
    times = []
    for number in range(900):
        seconds += 1
        offset += {300: -100.0, 600: 20 * 365 * 86_400.0}.get(number, 0)
        times.append(clock.now())
    put(store, Scans.of(times, [[number, 0] for number in range(900)]))
    assert stored(store).values[:, 0].tolist() == list(range(900))
    assert numbers(store) == [0]
    assert len(store.reader.coverage()) == 2


@pytest.mark.parametrize(("width", "period_s", "kind"), [(4, 0.1, np.float32), (16, 0.5, np.float64)])
def test_noise_takes_at_most_ten_bytes_a_sample(stores, tmp_path, width, period_s, kind):
    store = stores(sqlite_url(tmp_path / "plcdiag.db"), tags=[f"t{number}" for number in range(width)])
    random = np.random.default_rng(0)
    size = "SELECT (page_count - freelist_count) * page_size"
    size += " FROM pragma_page_count, pragma_page_size, pragma_freelist_count"
    ((before,),) = sql(store, size)
    time = T0 + np.arange(0, HOUR, period_s)
    values = random.uniform(20, 90, (len(time), width)).astype(kind)
    put(store, Scans.of(time + random.uniform(0, 0.01, len(time)), values))
    ((after,),) = sql(store, size)
    assert (after - before) / values.size <= 10


def test_a_jump_of_the_clock_right_after_a_start_is_a_gap_and_expires_nothing(stores, tmp_path):
    store, year = stores(sqlite_url(tmp_path / "plcdiag.db")), 365 * 86_400
    put(store, ramp(0, 1), ramp(year, year + 1), ramp(year + 3600, year + 3601))
    assert store.reader.coverage()[0] == (T0, T0)
    assert stored(store).time[0] == T0
