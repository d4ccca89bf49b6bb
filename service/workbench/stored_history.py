"""Stored history, offered as a recording."""

import math
from collections.abc import Iterator, Sequence

from ...core.problems import InputError, Problem
from ...core.scans import Quality, Scans
from ...db.reader import Reader
from ...formats.recordings.options import Progress
from ..replay.closures import for_scoring, stored_labels
from ..replay.labels import Label

NAME = "stored history"


class StoredHistory:
    """Has what a replay's job uses of a Recording. Raises InputError if the span holds no raw samples."""

    def __init__(
        self, reader: Reader, tags: Sequence[str], start: float, end: float, timezone: str | None = None
    ) -> None:
        self.tags = list(tags)
        self.timezone = timezone
        self.units: dict[str, str] = {}
        self.notes: list[Problem] = []
        self._reader = reader
        first = next(reader.blocks(self.tags[:1], start, end), None)
        if first is None:
            remedy = "Choose a time in which the service ran, within raw_days."
            raise InputError(Problem(NAME, "no raw samples are stored for this time", remedy))
        self.start = float(first.time[0])
        self.end = max([self.start, *(last for _, last in reader.coverage(start, end))])
        self._retired = _retirements(reader, self.end)

    def closed_labels(self) -> list[Label]:
        """What operators said of the alarms in this time."""
        return for_scoring(stored_labels(self._reader, self.start, self.end))

    def blocks(self, progress: Progress | None = None, only: Sequence[str] | None = None) -> Iterator[Scans]:
        names = list(self.tags if only is None else only)
        columns = {name: column for column, name in enumerate(names)}
        for scans in self._reader.blocks(names, self.start, self.end + 1e-3):
            # Whether a sensor is retired is for the tables under test to decide again.
            for tag, first, last in (span for span in self._retired if span[0] in columns):
                quality = scans.quality[:, columns[tag]]
                during = (scans.time >= first) & (scans.time <= last)
                quality[during & (quality == Quality.UNCERTAIN)] = Quality.GOOD
            yield scans
            if progress:
                progress(float(scans.time[-1] - self.start) / max(self.end - self.start, 1.0))


def _retirements(reader: Reader, end: float) -> list[tuple[str, float, float]]:
    """When the service had marked a sensor's good samples as uncertain."""
    spans, restored, cursor = [], {}, None
    while True:
        page = reader.events(None, end, kinds=["sensor_failed", "sensor_restored"], limit=1000, cursor=cursor)
        for event in page.items:
            if event.kind == "sensor_restored":
                restored[event.subject] = event.time
            else:
                spans.append((event.subject, event.time - 1e-3, restored.get(event.subject, math.inf)))
        if (cursor := page.next) is None:
            return spans
