"""One open socket or serial port, which carries one request at a time."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, cast

from ..plugin import LinkError, LinkInterrupted
from ..sockets import drop_unsent_on_close
from .frames import Framing, Unit
from .messages import Reply, Request, explain

_GATEWAY_FAILURES = (10, 11)
_RECEIVE_BYTES = 4096
_FRAME_OVERHEAD_BYTES = 8
_IDLE_NOISE = b"\0\xff"
_NO_UNIT = Unit(0, 0)

Purpose = Literal["read", "write", "resynchronise"]
Unanswered = dict[int, set[bytes]]
"""For each unit number in replies, the heads of the replies that it still owes."""


class Silence(LinkInterrupted):
    """The unit did not answer in time, or its gateway says so."""


class Closed(LinkInterrupted):
    """The connection ended."""


class OutOfStep(LinkInterrupted):
    """The request was not sent, since a late reply could have passed for its own."""


@dataclass(slots=True)
class Job:
    """Requests to one unit. After a failure, `replies` holds those that came before it."""

    unit: Unit
    requests: Sequence[Request]
    timeout_s: float
    purpose: Purpose
    may_repeat: bool = False
    """Send a read again after half its timeout, so that one lost reply does not make the samples stale."""
    repeated: bool = False
    replies: list[Reply] = field(default_factory=list)
    done: asyncio.Future[None] = field(init=False)

    def fail(self, error: LinkError) -> None:
        if not self.done.done():
            self.done.set_exception(type(error)(*error.args))


class Connection(asyncio.BufferedProtocol):
    """Each reply sends the next request from its own callback, so a whole poll wakes its task once.

    Queued work dies with the connection, which is why no write can be sent after a reconnect.
    """

    def __init__(self, framing: Framing, unanswered: Unanswered, *, pause_s: float, byte_s: float) -> None:
        """`framing` and `unanswered` outlive the connection, since a late reply can."""
        self._framing = framing
        self._unanswered = unanswered
        self._pause_s = pause_s
        self._byte_s = byte_s
        self._loop = asyncio.get_running_loop()
        self._transport: asyncio.WriteTransport | None = None
        self.stream: object = None
        """The socket, if this is a TCP connection."""
        self._scratch = memoryview(bytearray(_RECEIVE_BYTES))
        self._received = bytearray()
        self._writes: deque[Job] = deque()
        self._reads: deque[Job] = deque()
        self._job: Job | None = None
        self._request: Request | None = None
        self._deadline = 0.0
        self._sent_twice = False
        self._timer: asyncio.TimerHandle | None = None
        self._resting: asyncio.TimerHandle | None = None
        self.closed = False
        self.has_answered = False
        self.timeouts_in_a_row = 0
        self.last_stray = 0.0
        """The loop's time when something came that nobody was waiting for."""
        framing.connected()

    def submit(self, job: Job) -> asyncio.Future[None]:
        """Sends the requests that have no reply yet. Cancelling the future withdraws the unsent ones."""
        job.done = self._loop.create_future()
        if self.closed:
            job.fail(Closed("the device closed the connection"))
        else:
            (self._writes if job.purpose == "write" else self._reads).append(job)
            self._send_next()
        return job.done

    def close(self, error: LinkError | None = None) -> None:
        if self.closed:
            return
        self.closed = True
        self._abandon(error or Closed("the connection was closed"))
        for job in (*self._writes, *self._reads):
            job.fail(Closed("the connection was closed"))
        self._writes.clear()
        self._reads.clear()
        for timer in (self._timer, self._resting):
            if timer:
                timer.cancel()
        if self._transport:
            # A port whose adapter is gone can fail even to close.
            with contextlib.suppress(OSError):
                self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.WriteTransport, transport)
        if self.closed:
            self._transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self.close(Closed("the device closed the connection"))

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._scratch

    def buffer_updated(self, nbytes: int) -> None:
        self.data_received(self._scratch[:nbytes])

    def datagram_received(self, data: bytes) -> None:
        if not self._framing.survives_damage:
            self._received.clear()  # The rest of a cut-off frame never follows in another datagram.
        self.data_received(data)

    def data_received(self, data: bytes | memoryview) -> None:
        """The serial transport calls this directly."""
        job = self._job
        if job is None and bytes(data).strip(_IDLE_NOISE):
            self.last_stray = self._loop.time()
        self._received += data
        try:
            reply = self._framing.take(self._received, job.unit if job else _NO_UNIT, self._request)
        except LinkError as error:
            if not self._framing.survives_damage:
                self.close(error)
                return
            self._abandon(error)
        else:
            if reply is None or job is None:
                return
            self._answered(job, reply)
        self._rest()

    def _answered(self, job: Job, reply: Reply) -> None:
        self.timeouts_in_a_row = 0
        self.has_answered = True
        if isinstance(reply, int) and reply in _GATEWAY_FAILURES:
            self._abandon(Silence(explain(reply)))
            return
        if self._unanswered:
            if self._framing.numbered:
                self._unanswered.pop(job.unit.replies_as, None)
            elif self._out_of_step(job):  # This very reply has shown that the unit does not number them.
                self._abandon(LinkInterrupted("the reply may be that to an earlier request"))
                return
        if self._sent_twice and not self._framing.numbered:
            self._owe_reply()
        self._job = self._request = None
        job.replies.append(reply)
        if len(job.replies) < len(job.requests):
            self._reads.append(job)
        elif not job.done.done():
            job.done.set_result(None)

    def _out_of_step(self, job: Job) -> bool:
        return job.unit.replies_as in self._unanswered and job.purpose != "resynchronise"

    def _abandon(self, error: LinkError) -> None:
        self._owe_reply()
        if self._job:
            self._job.fail(error)
        self._job = self._request = None

    def _owe_reply(self) -> None:
        if self._job and self._request:
            self._unanswered.setdefault(self._job.unit.replies_as, set()).add(self._request.head)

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
                if self._out_of_step(job):
                    job.fail(OutOfStep(f"unit {job.unit.number} has not answered an earlier request"))
                    continue
                self._received.clear()
            self._job = job
            self._request = request = job.requests[len(job.replies)]
            self._sent_twice = False
            self._set_deadline(job, request)
            if job.purpose == "write" and self.stream:
                drop_unsent_on_close(self.stream)
            self._transport.write(self._framing.frame(job.unit, request))

    def _set_deadline(self, job: Job, request: Request) -> None:
        on_the_wire_s = (len(request.pdu) + request.size + _FRAME_OVERHEAD_BYTES) * self._byte_s
        self._deadline = self._loop.time() + job.timeout_s / (2 if job.may_repeat else 1) + on_the_wire_s
        # One timer serves many requests: making one for each would cost as much as the request.
        if self._timer is None or self._timer.when() > self._deadline:
            self._arm()

    def _arm(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_at(self._deadline, self._check_deadline, self._deadline)

    def _check_deadline(self, deadline: float) -> None:
        self._timer = None
        job, request = self._job, self._request
        if job is None or request is None:
            return
        if self._deadline > deadline:
            self._arm()
        elif job.may_repeat and not self._sent_twice:
            self._repeat(job, request)
        else:
            self._time_out(job, request)

    def _repeat(self, job: Job, request: Request) -> None:
        self._sent_twice = True
        self._set_deadline(job, request)
        # A reply that has begun to arrive is only given the rest of its time.
        if self._transport and not self._received.strip(_IDLE_NOISE):
            job.repeated = True
            self._transport.write(self._framing.frame_again(job.unit, request))

    def _time_out(self, job: Job, request: Request) -> None:
        heard = self._framing.heard_instead(self._received, job.unit, request)
        error = Silence(f"no answer within {job.timeout_s:g} s{f' ({heard})' if heard else ''}")
        self.timeouts_in_a_row += 1
        # An unanswered write may still be in the system's buffer, and only closing withdraws it.
        if (self._received and not self._framing.survives_damage) or (job.purpose == "write" and self.stream):
            self.close(error)
        else:
            self._abandon(error)
            self._rest()
