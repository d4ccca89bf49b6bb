"""What the next shift should know: what is still open, what happened, and what was done about it."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain, islice
from zoneinfo import ZoneInfo

from ...core.clock import as_datetime
from ...core.records import PRIORITIES, AlarmChange
from ...rules.alarms.alarm import Alarm, urgency
from ...rules.alarms.registry import AlarmRegistry
from ...rules.alarms.states import calls_operator
from ...rules.ruleset import DEFAULT_UNIT
from ..replay.episodes import duration_text
from ..reports.pages import Section, render
from .deps import Reader
from .episodes import Episode, Episodes, EpisodeSearch
from .paging import pages

_MOST_ROWS = 200
_MOST_ALARM_STEPS = 100_000
_NOTICED_GAP_S = 60.0
_EVENT_KINDS = (
    *("sensor_failed", "sensor_restored", "sensor_warning", "plc_switched", "plc_switch_failed"),
    *("device_lost", "device_restored", "loop_mode", "loop_setpoint", "loop_fault"),
    *("service_started", "service_stopped"),
)
_UNNAMED = {"unknown": "Unknown fault", "no_data": "No data"}


class ShiftReport:
    """Reads one period from the database, and writes it as a page that needs no script."""

    def __init__(
        self, reader: Reader, plant: str | None, period: tuple[float, float], zone: ZoneInfo
    ) -> None:
        self._reader = reader
        self._plant = plant
        self._start, self._end = period
        self._zone = zone
        self._notes: list[str] = []

    def html(self, plant_name: str, now: float) -> str:
        reader, plant, period = self._reader, self._plant, (self._start, self._end)
        episodes = Episodes(reader, plant, now).page(EpisodeSearch(*period), _MOST_ROWS)
        if episodes.next:
            self._notes.append("There were more episodes than are listed. The History page has them all.")
        log = list(
            islice(chain.from_iterable(pages(reader.alarm_log, *period, plant=plant)), _MOST_ALARM_STEPS)
        )
        if len(log) == _MOST_ALARM_STEPS:
            self._notes.append(f"Only the last {_MOST_ALARM_STEPS:,} steps of the alarm log are counted.")
        calls = [step for step in log if calls_operator(step.change, step.state)]
        alarms = sorted(AlarmRegistry(reader.alarms(plant=plant)).open.values(), key=urgency)
        sections = [
            self._open_alarms([alarm for alarm in alarms if not alarm.gathered_by], now),
            self._episodes(sorted(episodes.items, key=lambda episode: episode.start)),
            self._calls(calls),
            self._remarks(log),
            self._events(),
        ]
        return render(
            "shift.html",
            title=f"Shift report for {plant_name}",
            period=f"{self._full(self._start)} to {self._full(self._end)}, {self._zone.key} time",
            summary=[self._coverage(), _counted(episodes.items, calls)],
            notes=self._notes,
            sections=sections,
        )

    def _full(self, time: float) -> str:
        return f"{as_datetime(time).astimezone(self._zone):%Y-%m-%d %H:%M}"

    def _time(self, time: float | None) -> str:
        """The date is left out on the day that the shift ends."""
        if time is None:
            return ""
        return self._full(time).removeprefix(self._full(self._end)[:11])

    def _coverage(self) -> str:
        """Hours in which nothing ran must not pass for quiet ones."""
        spans = self._reader.coverage(self._start, self._end, plant=self._plant)
        missed_s = self._end - self._start - sum(last - first for first, last in spans)
        if not spans:
            return "plcdiag has no recording of this time, so a quiet report proves nothing."
        if missed_s < _NOTICED_GAP_S:
            return "plcdiag ran throughout."
        return f"plcdiag has no recording of {duration_text(missed_s)} of this time."

    def _section(
        self, title: str, header: Sequence[str], rows: Sequence[Sequence[str]], empty: str
    ) -> Section:
        caption = f"The first {_MOST_ROWS} of {len(rows):,}." if len(rows) > _MOST_ROWS else ""
        return Section(title, header, rows[:_MOST_ROWS], empty, caption)

    def _open_alarms(self, alarms: Sequence[Alarm], now: float) -> Section:
        def state(alarm: Alarm) -> str:
            until = f" until {self._time(alarm.shelved_until)}" if alarm.shelved_until else ""
            return _words(alarm.state) + until + (f": {alarm.reason}" if alarm.reason else "")

        rows = [
            (
                self._time(one.raised_at),
                _words(one.priority),
                one.condition.message,
                state(one),
                one.condition.action,
            )
            for one in alarms
        ]
        header = ("Since", "Priority", "Alarm", "State", "What to do")
        return self._section(
            f"Open when this was made, at {self._time(now)}", header, rows, "No alarm is open."
        )

    def _episodes(self, episodes: Sequence[Episode]) -> Section:
        rows = [
            (
                self._time(one.start),
                self._time(one.end),
                duration_text(round(one.duration_s)),
                _diagnosis(one),
                _outcome(one),
            )
            for one in episodes
        ]
        header = ("Start", "End", "Lasted", "Diagnosis", "Outcome")
        return self._section("Episodes", header, rows, "No fault or loss of data was announced.")

    def _calls(self, calls: Sequence[AlarmChange]) -> Section:
        counts = Counter(call.key for call in calls)
        first = {call.key: call for call in calls}  # The log runs backwards.
        worst = sorted(first.values(), key=lambda call: (-PRIORITIES.index(call.priority), call.time))
        rows = [
            (self._time(one.time), _words(one.priority), str(counts[one.key]), one.message) for one in worst
        ]
        return self._section("Alarms that called", ("First", "Priority", "Times", "Alarm"), rows, "None.")

    def _remarks(self, log: Sequence[AlarmChange]) -> Section:
        rows = [
            (self._time(step.time), step.who, _words(step.change), step.message, step.comment)
            for step in reversed(log)
            if step.who and step.comment
        ]
        return self._section("Operators' remarks", ("Time", "By", "Step", "Alarm", "Remark"), rows, "None.")

    def _events(self) -> Section:
        page = self._reader.events(
            self._start, self._end, kinds=_EVENT_KINDS, limit=_MOST_ROWS, plant=self._plant
        )
        rows = [(self._time(event.time), event.message) for event in reversed(page.items)]
        caption = f"The last {_MOST_ROWS}." if page.next else ""
        return Section("Sensors, devices and loops", ("Time", "Event"), rows, "Nothing changed.", caption)


def _words(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _diagnosis(episode: Episode) -> str:
    unit = "" if episode.unit == DEFAULT_UNIT else f"{episode.unit}: "
    return f"{unit}{', '.join(episode.faults) or _UNNAMED.get(episode.state, '')}. {episode.explanation}"


def _outcome(episode: Episode) -> str:
    if closure := episode.closure:
        found = "; ".join(filter(None, (closure.cause, closure.repair)))
        return f"{episode.ending}. Closed as {closure.outcome} by {closure.who}{found and ': '}{found}"
    return f"{episode.ending}." + (" Not closed." if episode.state != "no_data" else "")


def _counted(episodes: Sequence[Episode], calls: Sequence[AlarmChange]) -> str:
    counts = Counter(call.priority for call in calls)
    each = ", ".join(f"{counts[name]:,} {name}" for name in reversed(PRIORITIES) if counts[name])
    going_on = sum(episode.end is None for episode in episodes)
    return f"Episodes: {len(episodes)}, of which {going_on} still going on. Alarm calls: {each or 'none'}."
