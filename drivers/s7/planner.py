"""Groups tags into runs of bytes, and runs into requests that fit the controller's messages. No I/O."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.scans import Floats
from ..datatypes import byte_order, from_bytes
from .addresses import Address

_MOST_RUNS_IN_A_REQUEST = 20
_REQUEST_BYTES, _REQUEST_BYTES_FOR_A_RUN = 12, 12
_REPLY_BYTES, _REPLY_BYTES_FOR_A_RUN = 14, 4
_WIDEST_GAP = 32


class Run(NamedTuple):
    """Neighbouring bytes of one area. No value is split between runs, since it could change in between."""

    area: int
    block: int
    start: int
    size: int
    places: tuple[int, ...]
    """Its tags, in the order of their addresses."""

    @classmethod
    def of(cls, places: Sequence[int], addresses: Sequence[Address]) -> "Run":
        first = addresses[places[0]]
        end = max(addresses[place].start + addresses[place].size for place in places)
        return cls(first.area, first.block, first.start, end - first.start, tuple(places))


def plan(addresses: Sequence[Address], message_bytes: int) -> list[Run]:
    longest = (message_bytes - _REPLY_BYTES - _REPLY_BYTES_FOR_A_RUN) // 2 * 2
    groups: list[list[int]] = []
    first, reach = None, 0
    for place in sorted(range(len(addresses)), key=lambda at: addresses[at][:3]):
        address = addresses[place]
        end = address.start + address.size
        elsewhere = first is None or address[:2] != first[:2]
        if first is None or elsewhere or address.start - reach > _WIDEST_GAP or end - first.start > longest:
            groups.append([])
            first, reach = address, 0
        groups[-1].append(place)
        reach = max(reach, end)
    return [Run.of(places, addresses) for places in groups]


def halves(run: Run, addresses: Sequence[Address]) -> list[Run]:
    middle = len(run.places) // 2
    return [Run.of(places, addresses) for places in (run.places[:middle], run.places[middle:])]


def batches(runs: Iterable[Run], message_bytes: int) -> list[list[Run]]:
    most = min(_MOST_RUNS_IN_A_REQUEST, (message_bytes - _REQUEST_BYTES) // _REQUEST_BYTES_FOR_A_RUN)
    found: list[list[Run]] = []
    room = 0
    for run in runs:
        needed = _REPLY_BYTES_FOR_A_RUN + run.size + run.size % 2
        if needed > room or len(found[-1]) == most:
            found.append([])
            room = message_bytes - _REPLY_BYTES
        found[-1].append(run)
        room -= needed
    return found


class Decoder:
    """Decodes every tag from the joined bytes of `runs`, with a few array operations for each type."""

    def __init__(self, addresses: Sequence[Address], runs: Iterable[Run]) -> None:
        self._count = len(addresses)
        groups: dict[tuple[str, str, int | None], list[tuple[int, int]]] = {}
        offset = 0
        for run in runs:
            for place in run.places:
                address = addresses[place]
                groups.setdefault(address[3:], []).append((place, offset + address.start - run.start))
            offset += run.size
        self._groups = []
        for (kind, order, bit), members in groups.items():
            places, offsets = np.array(members).T
            within = byte_order(order, addresses[places[0]].size // 2) or (0,)
            self._groups.append((places, kind, bit, (offsets[:, None] + within).ravel()))

    def decode(self, data: bytes) -> Floats:
        octets = np.frombuffer(data, dtype=np.uint8)
        raw = np.empty(self._count)
        # Widening a signalling NaN would otherwise warn.
        with np.errstate(invalid="ignore"):
            for places, kind, bit, gather in self._groups:
                taken = octets.take(gather)
                raw[places] = from_bytes(taken, kind) if bit is None else taken >> bit & 1
        return raw
