import math

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from plcdiag.core.clock import Clock, earliest_written_as, iso, latest_written_as


class Machine:
    def __init__(self):
        self.wall, self.monotonic = 1_000_000.0, 50.0

    def clock(self, speed=1.0):
        return Clock(speed, wall=lambda: self.wall, monotonic=lambda: self.monotonic)

    def run(self, clock, seconds):
        readings = []
        for _ in range(seconds):
            self.wall += 1
            self.monotonic += 1
            readings.append(clock.now())
        return readings


def test_a_clock_set_back_keeps_rising_and_meets_the_system_clock_again():
    machine = Machine()
    clock = machine.clock()
    before = machine.run(clock, 5)
    machine.wall -= 60
    readings = before + machine.run(clock, 130)
    assert readings == sorted(set(readings))
    assert readings[-1] == machine.wall
    assert clock.take_step() == pytest.approx(-60)
    assert clock.take_step() == 0
    assert clock.steady() == 185


def test_a_clock_set_ahead_is_followed_at_once():
    machine = Machine()
    clock = machine.clock()
    machine.wall += 3600
    assert machine.run(clock, 1) == [machine.wall]
    assert clock.take_step() == pytest.approx(3600)


def test_history_from_the_future_holds_the_clock_without_counting_as_a_step():
    machine = Machine()
    clock = machine.clock()
    clock.not_before(machine.wall + 100)
    assert machine.run(clock, 2) == [1_000_100.5, 1_000_101.0]
    assert clock.take_step() == 0


def test_a_fast_clock_runs_at_its_speed():
    machine = Machine()
    assert machine.run(machine.clock(10), 2) == [1_000_010, 1_000_020]


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (1770973200, "2026-02-13T09:00:00Z"),
        (1770973200.25, "2026-02-13T09:00:00.250Z"),
        (0.9999, "1970-01-01T00:00:01Z"),
    ],
)
def test_times_are_written_in_utc(seconds, text):
    assert iso(seconds) == text


@given(st.floats(1, 5e9))
@example(1797826936.12849927)
@example(1797826936.12750073)
def test_a_written_time_bounds_exactly_what_is_written_alike(seconds):
    first, last = earliest_written_as(round(seconds, 3)), latest_written_as(round(seconds, 3))
    assert first <= seconds <= last
    assert iso(first) == iso(seconds) == iso(last)
    assert iso(seconds) not in (iso(math.nextafter(first, 0)), iso(math.nextafter(last, math.inf)))


YEAR = 365 * 86_400


def test_a_clock_that_jumped_a_year_ahead_returns_when_it_is_corrected():
    machine = Machine()
    clock = machine.clock()
    for error in (YEAR, YEAR, -2 * YEAR):
        machine.wall += error
        assert machine.run(clock, 2)[-1] == machine.wall
    assert clock.lead_s() == 0
    clock.not_before(machine.wall + 2 * YEAR)
    assert machine.run(clock, 1) == [machine.wall], "nor does the misdated history pull it ahead again"


def test_a_clock_never_returns_to_a_time_that_was_recorded():
    machine = Machine()
    clock = machine.clock()
    clock.skipped = [(machine.wall - 1, machine.wall + YEAR)]
    for _ in range(3):
        machine.wall += 86_400
        machine.monotonic += 86_400
        clock.now()
    machine.wall -= 2 * 86_400
    assert clock.lead_s() == 2 * 86_400


def test_the_last_and_early_times_are_written_without_the_systems_help():
    assert (iso(253_402_214_400), iso(-86_400)) == ("9999-12-31T00:00:00Z", "1969-12-31T00:00:00Z")
