"""A valve that moved between two snapshots does not read as at rest."""

from types import SimpleNamespace

import numpy as np

from plcdiag.core.scans import Quality, Scans
from plcdiag.service.api import pulses
from plcdiag.service.runtime.live import Update


def test_a_pulse_between_two_snapshots_is_shown_for_a_while(monkeypatch):
    seen, columns = pulses.Pulses(), np.arange(4)

    def hear(now, rows, output):
        monkeypatch.setattr(pulses, "time", SimpleNamespace(monotonic=lambda: now))
        scans = Scans.of(np.arange(len(rows)), np.array(rows, dtype=float))
        scans.quality[:, 3] = Quality.UNCERTAIN
        live = SimpleNamespace(plant=None, loops=[SimpleNamespace(loop="heat", output=output)])
        seen.hear(Update(scans, [], [], live))

    hear(0, [[0, 1, 0, 1], [24, -1, 0, 1], [0, 0, 0, 0]], -1)
    hear(1, [[0, 0, 0, 0]], 0)
    assert (seen.of_tags(columns), seen.of_loops()) == ([1, -1, 0, 0], {"heat": -1})
    hear(2, [[0, 0, 0, 0]], 0)
    assert (seen.of_tags(columns), seen.of_loops()) == ([0, 0, 0, 0], {})
