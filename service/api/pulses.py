"""Valve commands that were over before a snapshot could show them."""

import time
from collections.abc import Sequence

import numpy as np

from ...core.scans import Quality, Scans
from ..runtime.live import Update
from ..scan.outputs import LoopStatus
from .schemas.tags import Columns

SHOWN_S = 1.5
"""In wall seconds, however fast the plant runs."""


class Pulses:
    """One thread calls `hear`, and any may ask."""

    def __init__(self) -> None:
        self._recent: list[tuple[float, Scans, Sequence[LoopStatus]]] = []
        self._plant: object = None

    def hear(self, update: Update) -> None:
        now = time.monotonic()
        is_same_plant, self._plant = update.live.plant is self._plant, update.live.plant
        kept = [each for each in self._recent if is_same_plant and now - each[0] < SHOWN_S]
        self._recent = [*kept, (now, update.scans, update.live.loops)]

    def of_tags(self, columns: Columns) -> list[int]:
        """The sign of each tag's last good sample that was not 0, or 0 if it has had none lately."""
        signs = np.zeros(len(columns))
        for _, scans, _ in self._recent if columns.size else ():
            if columns.max() >= scans.values.shape[1]:
                break  # The tags have changed since the caller's snapshot.
            is_fast = np.isin(columns, scans.between.columns) if scans.between else None
            for some in [slice(None)] if is_fast is None else [is_fast, ~is_fast]:
                rows = scans.every_row(columns[some])
                for row in np.sign(np.where(rows.quality == Quality.GOOD, rows.values, 0.0)):
                    signs[some] = np.where(row != 0, row, signs[some])
        return signs.astype(int).tolist()

    def of_loops(self) -> dict[str, int]:
        """The same for the output that each loop has computed."""
        return {loop.loop: loop.output for _, _, loops in self._recent for loop in loops if loop.output}
