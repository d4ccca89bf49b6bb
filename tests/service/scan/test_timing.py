import pytest

from plcdiag.service.scan.timing import ScanSchedule


def test_scans_stay_on_their_grid_and_missed_ones_are_counted():
    schedule = ScanSchedule(0.1, start=10.0)
    assert schedule.begin(10.004) == pytest.approx(0.004)
    assert schedule.due == pytest.approx(10.1)
    assert schedule.begin(10.35) == pytest.approx(0.25)
    assert schedule.due == pytest.approx(10.4)
    timing = schedule.timing()
    assert (timing.scans, timing.missed, timing.late_max_s) == (2, 2, pytest.approx(0.25))
