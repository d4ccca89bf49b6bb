"""How stored verdicts ended: when the next one came, and the operator's last word."""

from collections.abc import Hashable, Sequence
from itertools import chain

from ...core.verdicts import State, Verdict
from .deps import Reader
from .paging import pages
from .schemas.diagnosis import Closure, StoredDiagnosis

CLOSABLE = (State.FAULT, State.UNKNOWN)


def _episode(verdict: Verdict) -> Hashable:
    """A restart, a gap in the data or new tables give a standing fault a new verdict, with the old onset."""
    return verdict.id if verdict.onset is None else verdict.episode


class Outcomes:
    """For one request. A closure holds for every verdict of its episode."""

    def __init__(self, reader: Reader, plant: str | None) -> None:
        self._reader = reader
        self._plant = plant
        self._episodes: dict[str, Hashable] = {}

    def of(self, verdicts: Sequence[Verdict]) -> list[StoredDiagnosis]:
        if not verdicts:
            return []
        closures = self._closures([verdict for verdict in verdicts if verdict.state in CLOSABLE])
        ends = self._reader.verdict_ends([verdict.id for verdict in verdicts], plant=self._plant)
        items = [StoredDiagnosis.model_validate(verdict) for verdict in verdicts]
        for item, verdict in zip(items, verdicts, strict=True):
            item.closure, item.until = closures.get(_episode(verdict)), ends.get(verdict.id)
        return items

    def _closures(self, verdicts: Sequence[Verdict]) -> dict[Hashable, Closure]:
        if not verdicts:
            return {}
        self._episodes |= {verdict.id: _episode(verdict) for verdict in verdicts}
        first = min(verdict.since if verdict.onset is None else verdict.onset for verdict in verdicts)
        found: dict[Hashable, Closure] = {}
        for closure in chain.from_iterable(pages(self._reader.closures, first, plant=self._plant)):
            if (id := closure.verdict_id) not in self._episodes:
                closed = self._reader.verdict(id, plant=self._plant)
                self._episodes[id] = _episode(closed) if closed else id
            found.setdefault(self._episodes[id], Closure.model_validate(closure))
        return found
