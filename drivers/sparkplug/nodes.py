"""What is known of one edge node: its births, its aliases and the messages that were missed. No I/O."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from . import payload as codec

_SEQUENCE_LENGTH = 256
_LATE_WITHIN_S = 5.0
_FIRST_ASKING_PAUSE_S = 5.0
_LONGEST_ASKING_PAUSE_S = 300.0


class Named(NamedTuple):
    """A metric of a message, with what its birth said about it."""

    name: str
    datatype: int
    metric: Any
    outer: tuple[Any, ...]
    """The instances of templates that hold it, whose stamp and marks apply to it too."""
    by_alias: bool


class Sequence:
    """Counts a node's messages without wrapping at 256, and knows which are missing."""

    def __init__(self) -> None:
        self.newest = 0
        self._last: int | None = None
        self._lost = -1
        self._awaited: dict[int, float] = {}
        """Missing messages that may still come, since a cluster of brokers can swap two."""

    @property
    def last_missing(self) -> int:
        """A value from before this message may have changed unseen."""
        return max(self._lost, max(self._awaited, default=-1))

    def restart(self, seq: int | None) -> None:
        self._last, self._lost, self._awaited = seq, -1, {}
        self.newest += 1

    def lose(self) -> None:
        self.newest += 1
        self._lost, self._awaited = self.newest, {}

    def follows(self, seq: int | None) -> bool:
        return seq is not None and self._last is not None and (seq - self._last) % _SEQUENCE_LENGTH == 1

    def place(self, seq: int | None, now: float) -> int:
        """The message's place in the count."""
        for place in [place for place, since in self._awaited.items() if now > since + _LATE_WITHIN_S]:
            self._lost = max(self._lost, place)
            del self._awaited[place]
        ahead = 1 if seq is None or self._last is None else (seq - self._last) % _SEQUENCE_LENGTH
        if self._awaited.pop(late := self.newest + ahead - _SEQUENCE_LENGTH, None) is not None:
            return late
        if ahead > _SEQUENCE_LENGTH // 2:
            self._lost = self.newest + ahead - 1
        else:
            self._awaited |= dict.fromkeys(range(self.newest + 1, self.newest + ahead), now)
        self.newest, self._last = self.newest + ahead, seq
        return self.newest


@dataclass(slots=True)
class Birth:
    """The names and types that a node or one of its devices has declared."""

    names: dict[int, str]
    """By alias."""
    datatypes: dict[str, int]
    doubted: bool = False
    """A newer birth may have been missed, and it may have given the aliases to other metrics."""

    @classmethod
    def of(cls, payload: Any) -> "Birth":
        birth = cls({}, {})
        shared = set()
        for named in list(birth.resolve(payload.metrics)):
            birth.datatypes[named.name] = named.datatype
            alias = named.metric.alias
            if named.metric.HasField("alias") and birth.names.setdefault(alias, named.name) != named.name:
                shared.add(alias)
        for alias in shared:
            del birth.names[alias]
        return birth

    def resolve(self, metrics: Iterable[Any], outer: Named | None = None) -> Iterator[Named]:
        """Each metric, and each member of a template, which is named as if it lay in a folder.

        A metric whose alias is unknown has an empty name.
        """
        for metric in metrics:
            if metric.template_value.is_definition:
                continue
            if metric.name:
                name = (f"{outer.name}/" if outer else "") + codec.text(metric.name)
            else:
                name = self.names.get(metric.alias, "") if metric.HasField("alias") else ""
            named = Named(
                name,
                metric.datatype or self.datatypes.get(name, 0),
                metric,
                (outer.metric, *outer.outer) if outer else (),
                by_alias=not metric.name or bool(outer and outer.by_alias),
            )
            yield named
            if name:
                yield from self.resolve(metric.template_value.metrics, named)


class EdgeNode:
    def __init__(self) -> None:
        self.births: dict[str, Birth] = {}
        """By device. The node's own is under the empty name."""
        self.dead: set[str] = set()
        self.sequence = Sequence()
        self.session: int | None = None
        self.skew_s = 0.0
        """How far its clock was ahead at its birth, which is sent at once and so tells the present."""
        self.interrupted = False
        """No message has come since the connection to the broker broke."""
        self.needs_birth = True
        self._next_asking = -math.inf
        self._asking_pause_s = _FIRST_ASKING_PAUSE_S

    def doubt_births(self) -> None:
        self.session = None
        for birth in self.births.values():
            birth.doubted = True

    def ask_now(self, now: float) -> bool:
        """Whether to ask for a rebirth. Each makes the node send all it has to every host, so pauses grow."""
        if not self.needs_birth or now < self._next_asking:
            return False
        if now > self._next_asking + _LONGEST_ASKING_PAUSE_S:
            self._asking_pause_s = _FIRST_ASKING_PAUSE_S
        self._next_asking = now + self._asking_pause_s
        self._asking_pause_s = min(2 * self._asking_pause_s, _LONGEST_ASKING_PAUSE_S)
        return True

    def answered(self, now: float) -> None:
        """A birth has come. A node that answers is asked again after the shortest pause."""
        self.needs_birth = False
        self._asking_pause_s = _FIRST_ASKING_PAUSE_S
        self._next_asking = min(self._next_asking, now + _FIRST_ASKING_PAUSE_S)
