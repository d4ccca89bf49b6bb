"""How a plant is run: when it stands, in what cycle it works, and so over what window it is judged."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.problems import Refused
from ...core.scans import Floats, Scans
from ...core.tags import Tags
from ..symptoms.expression import parse
from .roles import Hints
from .running import LEAST_RUNNING_SHARE, find_running
from .samples import good_values, is_switch
from .screening import marked_bad, wild_samples
from .series import Recordings
from .timing import find_cycle_s, row_period_s, usual_window_s, whole_cycles

_LONGEST_WINDOW_S = 36 * 86_400.0
"""The unit waits for up to ten windows, and no time in a table may be over a year."""


@dataclass(frozen=True, slots=True, eq=False)
class Operation:
    recordings: Recordings
    """With the window and the running signal, and without the wild samples."""
    names: Sequence[str]
    """The tags to learn from."""
    switches: Collection[str]
    cycle_s: float | None
    wild: Mapping[str, Floats]
    """Samples that lay so far from their tag's others that they were left out."""

    def of(self, runs: Sequence[Scans]) -> Recordings:
        """Other recordings, to be measured in the same way."""
        return replace(self.recordings, runs=runs)


def find_operation(
    tags: Tags,
    names: Sequence[str],
    healthy: Sequence[Scans],
    faulty: Sequence[Sequence[Scans]],
    hints: Hints,
) -> Operation:
    """`faulty` holds each fault's recordings. Raises Refused if the plant never runs."""
    rows = np.concatenate([good_values(scans) for scans in healthy])
    columns = {name: rows[:, tags.column(name)] for name in names}
    period_s, cycle_s = row_period_s(healthy), hints.cycle_s
    window_s = hints.window_s or usual_window_s(len(rows), period_s, to_separate=bool(faulty))
    if cycle_s is None:
        cycle_s = find_cycle_s(np.column_stack(list(columns.values())), period_s, window_s)
    if cycle_s and not hints.window_s:
        window_s = whole_cycles(window_s, cycle_s)
    if window_s > _LONGEST_WINDOW_S:
        raise Refused(
            f"A window of {window_s / 86_400:.0f} days is too long, and the limit is 36. "
            "Export rows that are closer together, or give a shorter --window."
        )
    running = parse(hints.running) if hints.running else None
    if hints.running is None and (found := find_running(columns, window_s / period_s, hints.responses)):
        # A fault that stops the plant must not pass for a stop.
        shares = [Recordings(tags, runs, window_s, parse(found)).is_running.mean() for runs in faulty]
        running = parse(found) if min(shares, default=1) >= LEAST_RUNNING_SHARE else None
    recordings = Recordings(tags, healthy, window_s, running)
    if not recordings.is_running.any():
        raise Refused(f"The plant never runs in the healthy recording, by the test: {running}")
    is_wild = wild_samples(recordings.rows)
    wild = {name: columns[name][marks] for name in names if (marks := is_wild[:, tags.column(name)]).any()}
    switches = {name for name, samples in columns.items() if is_switch(samples)}
    return Operation(
        replace(recordings, runs=marked_bad(healthy, is_wild)), names, switches, cycle_s or None, wild
    )
