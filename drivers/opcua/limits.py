"""How much a server takes in one request, whether it says so or not. No I/O."""

from collections.abc import Iterator, Sequence
from typing import Literal

from asyncua.ua.status_codes import StatusCodes

from ..plugin import LinkError, LinkInterrupted

Service = Literal["read", "monitor", "browse"]

TOO_LARGE = {
    StatusCodes.BadTooManyOperations,
    StatusCodes.BadTooManyMonitoredItems,
    StatusCodes.BadRequestTooLarge,
    StatusCodes.BadResponseTooLarge,
    StatusCodes.BadEncodingLimitsExceeded,
    StatusCodes.BadTcpMessageTooLarge,
    StatusCodes.BadTcpNotEnoughResources,
    StatusCodes.BadOutOfMemory,
}
_HEADER_BYTES = 300
_NEVER_TOO_MANY = 8
"""A silent failure of a request this small has another cause."""


class TooLarge(LinkError):
    """The server refused a request for its size, and the connection stands."""

    def __init__(self, code: int) -> None:
        super().__init__("the server refuses even the smallest request as too large")
        self.code = code


class LimitLowered(LinkInterrupted):
    """The connection broke over a request that may have been too large. The next will be smaller."""


class Limits:
    """The most nodes for each service. It outlives sessions, since some servers say no by hanging up."""

    def __init__(self, max_nodes: int) -> None:
        self.most: dict[Service, int] = {"read": max_nodes, "monitor": max_nodes, "browse": max_nodes}
        self._answered: dict[Service, int] = dict.fromkeys(self.most, 0)

    def lower(self, service: Service, most: int) -> None:
        self.most[service] = max(1, min(self.most[service], most))

    def answered(self, service: Service, count: int) -> None:
        self._answered[service] = max(self._answered[service], count)

    def unanswered(self, service: Service, count: int) -> bool:
        """Whether this lowers the limit. A size that has worked before is forgiven once."""
        if count <= _NEVER_TOO_MANY:
            return False
        if count <= self._answered[service]:
            self._answered[service] = count // 2
            return False
        self.lower(service, count // 2)
        return True

    def parts(self, service: Service, sizes: Sequence[int], largest: int) -> Iterator[slice]:
        """Cuts items of these sizes into requests of `largest` bytes, by the limit of the moment."""
        start, total = 0, _HEADER_BYTES
        for at, size in enumerate(sizes):
            if at > start and (at - start >= self.most[service] or total + size > largest):
                yield slice(start, at)
                start, total = at, _HEADER_BYTES
            total += size
        if sizes:
            yield slice(start, len(sizes))
