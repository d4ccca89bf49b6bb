"""Verdicts joined into episodes, and the shift report made of them, in both databases."""

from zoneinfo import ZoneInfo

import pytest

from plcdiag.core.records import Closure
from plcdiag.core.verdicts import State, Verdict
from plcdiag.service.api.episodes import Episodes, EpisodeSearch
from plcdiag.service.api.shift_report import ShiftReport
from support.stores import T0, put, ramp

NOW = T0 + 2000
STORY = [
    (0, "A", "normal", ""),
    (100, "A", "unknown", ""),
    (110, "A", "fault", "V1"),
    (120, "A", "no_data", ""),
    (130, "A", "transient", ""),
    (140, "A", "fault", "V1-shut"),
    *((200 + n, "A", ("no_data", "transient")[n % 2], "") for n in range(50)),
    (300, "A", "fault", "P2-worn"),
    (400, "A", "normal", ""),
    (500, "A", "no_data", ""),
    (560, "A", "transient", ""),
    (600, "A", "normal", ""),
    (150, "B", "fault", "V1-<b>"),
]


@pytest.fixture
def reader(stores, url):
    store = stores(url)
    verdicts = [
        Verdict(
            unit,
            State(state),
            T0 + time,
            faults=(fault,) if fault else (),
            components=(fault[:2],) if fault else (),
            explanation=f"It is {fault or state}.",
            id=f"{unit}{time}",
        )
        for time, unit, state, fault in STORY
    ]
    store.commit([*verdicts, Closure(T0 + 115, "A110", "confirmed", "ana", repair="Freed the stem")])
    put(store, ramp(0, 1200))
    return store.reader


def found(reader, limit=50, **search):
    """Through all pages, each in a request of its own."""
    items, cursor = [], None
    while True:
        page = Episodes(reader, None, NOW).page(EpisodeSearch(**search), limit, cursor)
        items += page.items
        if (cursor := page.next) is None:
            return items


def test_each_episode_is_listed_once_with_its_end_and_outcome_however_it_is_searched(reader):
    for limit in (1, 3, 50):
        episodes = sorted(found(reader, limit), key=lambda one: one.start)
        assert [(one.id, one.start - T0, one.duration_s, one.ended) for one in episodes] == [
            ("A140", 100, 200, "other_fault"),
            ("B150", 150, 1850, None),
            ("A300", 300, 100, "normal"),
            ("A500", 500, 60, "data_back"),
        ]
    assert [one.closure and one.closure.repair for one in episodes] == ["Freed the stem", None, None, None]

    def ids(**search):
        return sorted(one.id for one in found(reader, 2, **search))

    assert ids(text="unknown") == ids(unit="A", end=T0 + 105) == ["A140"]
    assert ids(states=[State.NO_DATA]) == ["A140", "A500"]
    assert ids(start=T0 + 260, end=T0 + 270) == ["A140", "B150"], "both began before"
    assert ids(start=T0 + 260, end=T0 + 270, text="shut") == ["A140"]
    assert ids(start=T0 + 115, end=T0 + 145) == ["A140"]
    assert ids(start=T0 + 570) == ["B150"]


def test_the_shift_report_tells_of_what_came_before_it_and_of_time_without_a_recording(reader):
    page = ShiftReport(reader, None, (T0 + 260, NOW), ZoneInfo("Europe/Bucharest")).html("Oradea", NOW)
    assert "2025-01-01 02:04 to 2025-01-01 02:33, Europe/Bucharest time" in page
    assert "no recording of 13 min" in page
    assert "Episodes: 4, of which 1 still going on." in page
    assert "Closed as confirmed by ana: Freed the stem" in page
    assert "B: V1-&lt;b&gt;" in page
