from plcdiag.core.records import AlarmChange
from plcdiag.rules.alarms.alarm import Alarm, Condition
from plcdiag.rules.alarms.report import Flood, alarm_report
from plcdiag.rules.alarms.states import AlarmState

HOUR = 3600


def line(time, key="a", change="raised", state="unacknowledged", priority="low"):
    return AlarmChange(time, key, change, state, "limit", key, priority, f"{key} is high")


def report(log, alarms=(), observed=((0, HOUR),), now=HOUR):
    return alarm_report(log, alarms, 0, HOUR, observed, now)


def test_only_what_called_the_operator_counts():
    found = report(
        [
            line(10),
            line(20, change="commented"),
            line(30, change="acknowledged", state="acknowledged"),
            line(700, change="escalated", priority="high"),
            line(800, "b", state="suppressed"),
            line(900, "c", state="shelved"),
            line(2 * HOUR),
        ]
    )
    assert [one.count for one in found.rate] == [1, 1, 0, 0, 0, 0]
    assert (found.count, found.gathered, found.mean_per_10_min) == (2, 1, 2 / 6)
    assert found.by_priority == {"low": 1, "medium": 0, "high": 1, "critical": 0}


def test_hours_without_the_service_are_not_quiet_hours():
    found = report([line(10), line(700)], observed=[(-50, 1200)])
    assert (found.observed_s, found.mean_per_10_min) == (1200, 1)
    assert [one.observed for one in found.rate] == [True, True, False, False, False, False]
    assert report([], observed=[]).mean_per_10_min is None


def test_a_flood_is_more_than_ten_in_any_ten_minutes():
    assert report([line(550 + 10 * n, str(n)) for n in range(10)]).floods == []
    log = [line(550 + 10 * n, str(n)) for n in range(12)] + [line(3000, str(n)) for n in range(11)]
    found = report(reversed(log))
    assert found.floods == [Flood(550, 660, 12, 12), Flood(3000, 3000, 11, 11)]
    assert found.peak_per_10_min == 12


def test_chattering_is_three_times_in_a_minute_even_on_the_shelf():
    log = [line(t, "fast", state="shelved") for t in (0, 20, 50, 900)] + [
        line(t, "slow") for t in (0, 40, 80)
    ]
    assert [(one.key, one.count, one.most_per_minute) for one in report(log).chattering] == [("fast", 4, 3)]


def test_the_top_ten():
    found = report([line(100 * n, f"k{size}") for size in range(1, 13) for n in range(size)])
    assert [one.count for one in found.top] == list(range(12, 2, -1))
    assert (found.top[0].key, found.top[0].share) == ("k12", 12 / 78)


def test_standing_over_a_day():
    def alarm(key, raised_at, state=AlarmState.ACKNOWLEDGED):
        return Alarm(
            Condition(key, "limit", "high", key, "low", key), "low", state, True, raised_at=raised_at
        )

    alarms = [alarm("old", 0), alarm("young", 7 * HOUR), alarm("shelved", 0, AlarmState.SHELVED)]
    assert [(one.key, one.hours) for one in report([], alarms, now=30 * HOUR).standing] == [("old", 30)]
