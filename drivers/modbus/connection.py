"""One open socket or serial port, which carries one request at a time."""

import asyncio
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import cast

from ..plugin import LinkError, LinkInterrupted
from ..sockets import drop_unsent_on_close
from .frames import Reply, Request, RtuFraming, TcpFraming, explain

_GATEWAY_FAILURES = (10, 11)
_RECEIVE_BYTES = 4096
_FRAME_OVERHEAD_BYTES = 8


@dataclass(slots=True)
class _Job:
    unit: int
    requests: Sequence[Request]
    timeout_s: float
    is_write: bool
    is_marker: bool
    done: asyncio.Future[list[Reply]]
    replies: list[Reply] = field(default_factory=list)

    def fail(self, error: LinkError) -> None:
        if not self.done.done():
            self.done.set_exception(type(error)(*error.args))


class Connection(asyncio.BufferedProtocol):
    """Each reply sends the next request from its own callback, so a whole poll wakes its task once.

    Queued work dies with the connection, which is why no write can be sent after a reconnect.
    """

    def __init__(
        self, framing: TcpFraming | RtuFraming, lost: dict[int, Request], *, pause_s: float, byte_s: float
    ) -> None:
        """`lost` holds each silent unit's first unanswered request, and outlives the connection."""
        self._framing = framing
        self._lost = lost
        self._pause_s = pause_s
        self._byte_s = byte_s
        self._loop = asyncio.get_running_loop()
        self._transport: asyncio.WriteTransport | None = None
        self.socket: object = None
        """None on a serial line."""
        self._scratch = memoryview(bytearray(_RECEIVE_BYTES))
        self._received = bytearray()
        self._writes: deque[_Job] = deque()
        self._reads: deque[_Job] = deque()
        self._job: _Job | None = None
        self._request: Request | None = None
        self._deadline = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._resting: asyncio.TimerHandle | None = None
        self.closed = False
        self.timeouts_in_a_row = 0
        self.last_failure = 0.0
        """The loop's time when a silent unit last held up the line."""

    def submit(
        self, unit: int, requests: Sequence[Request], timeout_s: float, *, write: bool, marker: bool = False
    ) -> asyncio.Future[list[Reply]]:
        """Cancelling the future withdraws whatever has not been sent."""
        job = _Job(unit, requests, timeout_s, write, marker, self._loop.create_future())
        if self.closed:
            job.fail(LinkInterrupted("the connection is closed"))
        else:
            (self._writes if write else self._reads).append(job)
            self._send_next()
        return job.done

    def close(self, error: LinkError | None = None) -> None:
        if self.closed:
            return
        self.closed = True
        error = error or LinkInterrupted("the connection was closed")
        if self._job:
            self._abandon(error)
        for job in (*self._writes, *self._reads):
            job.fail(LinkInterrupted("the connection was closed"))
        self._writes.clear()
        self._reads.clear()
        for timer in (self._timer, self._resting):
            if timer:
                timer.cancel()
        if self._transport:
            self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.WriteTransport, transport)
        if self.closed:
            self._transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self.close(LinkInterrupted("the device closed the connection"))

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._scratch

    def buffer_updated(self, nbytes: int) -> None:
        self.data_received(self._scratch[:nbytes])

    def data_received(self, data: bytes | memoryview) -> None:
        """The serial transport calls this directly."""
        job = self._job
        self._received += data
        try:
            reply = self._framing.take(self._received, job.unit if job else 0, self._request)
        except LinkError as error:
            if self._framing.numbered:
                self.close(error)
                return
            self._abandon(error)
        else:
            if reply is None or job is None:
                return
            self._answered(job, reply)
        self._rest()

    def _answered(self, job: _Job, reply: Reply) -> None:
        self.timeouts_in_a_row = 0
        if isinstance(reply, int) and reply in _GATEWAY_FAILURES:
            self.last_failure = self._loop.time()
            self._abandon(LinkError(explain(reply)))
            return
        self._job = self._request = None
        if self._framing.numbered:
            self._lost.pop(job.unit, None)
        job.replies.append(reply)
        if len(job.replies) < len(job.requests):
            self._reads.append(job)
        elif not job.done.done():
            job.done.set_result(job.replies)

    def _abandon(self, error: LinkError) -> None:
        if self._job and self._request:
            self._lost.setdefault(self._job.unit, self._request)
            self._job.fail(error)
        self._job = self._request = None

    def _rest(self) -> None:
        if self._pause_s:
            self._resting = self._loop.call_later(self._pause_s, self._rested)
        else:
            self._send_next()

    def _rested(self) -> None:
        self._resting = None
        self._send_next()

    def _send_next(self) -> None:
        while self._transport and not (self._job or self._resting) and (self._writes or self._reads):
            job = (self._writes or self._reads).popleft()
            if job.done.done():
                continue
            if not self._framing.numbered:
                if job.unit in self._lost and not job.is_marker:
                    job.fail(LinkInterrupted(f"unit {job.unit} has not answered an earlier request"))
                    continue
                self._received.clear()
            self._job = job
            self._request = request = job.requests[len(job.replies)]
            on_the_wire_s = (len(request.pdu) + request.size + _FRAME_OVERHEAD_BYTES) * self._byte_s
            self._deadline = self._loop.time() + job.timeout_s + on_the_wire_s
            # One timer serves many requests: making one for each would cost as much as the request.
            if self._timer is None or self._timer.when() > self._deadline:
                self._arm()
            if job.is_write and self.socket:
                drop_unsent_on_close(self.socket)
            self._transport.write(self._framing.frame(job.unit, request))

    def _arm(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_at(self._deadline, self._check_deadline, self._deadline)

    def _check_deadline(self, deadline: float) -> None:
        self._timer = None
        if self._job is None:
            return
        if self._deadline > deadline:
            self._arm()
            return
        heard = f" ({len(self._received)} bytes came that are not a whole reply)" if self._received else ""
        error = LinkError(f"no answer within {self._job.timeout_s:g} s{heard}")
        self.timeouts_in_a_row += 1
        self.last_failure = self._loop.time()
        # An unanswered write may still be in the system's buffer, and only closing withdraws it.
        if (self._framing.numbered and self._received) or (self._job.is_write and self.socket):
            self.close(error)
        else:
            self._abandon(error)
            self._rest()
