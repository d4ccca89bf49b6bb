"""Reads a device's planned blocks, and learns from its refusals what it can be asked."""

import asyncio
import math
import statistics
from collections import deque
from collections.abc import Callable, Sequence

from ..plugin import LinkBusy, LinkError, LinkInterrupted
from .connection import Job, OutOfStep
from .link import Link, Member
from .messages import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, UNANSWERED, Reply, Request, explain, read_request
from .planner import Block, explore, markers, probes

_BAD_ADDRESS = (ILLEGAL_ADDRESS, 3)
"""A hole or an oversized request; devices differ on which code means which."""
_BUSY = (5, 6)
_MAY_PASS = (4, *_BUSY, 7, 8)
_PAUSES_S = (0.01, 0.05, 0.2)
"""Before each new try of a request whose trouble may pass."""
_QUICK = 4
"""A quick device answers this many times within its timeout."""
_PROBES_IN_A_POLL = 3
_LONGEST_RECHECK_PAUSE_S = 60.0


class Reader:
    """Gives one outcome for each of `blocks` and then each of `holes`.

    Devices refuse a read across a gap in many ways: with any exception, a short reply, silence, or by hanging
    up. Each also has other causes. So a block is taken apart only if it keeps failing while the device
    answers other requests.
    """

    def __init__(
        self, member: Member, link: Link, plan: list[Block], on_layout: Callable[[list[Block]], None]
    ) -> None:
        """`on_layout` is told the blocks and holes, in the order of the outcomes, whenever they change."""
        self._member = member
        self._link = link
        self._first_plan = plan
        self._on_layout = on_layout
        self._suspects: set[Request] = set()
        """Requests that went unanswered since the last complete poll."""
        self._still_busy: set[Request] = set()
        self._no_answer = ""
        self._request_times: deque[float] = deque(maxlen=5)
        self._recheck_pause_s = self._next_recheck = 0.0
        self.trouble = ""
        """What the last poll had to get past."""
        self._adopt(plan, {})

    def explain(self, code: int) -> str:
        if code == ILLEGAL_FUNCTION:
            return f"{explain(code)}; check the table, such as input in place of holding"
        return self._no_answer if code == UNANSWERED else explain(code)

    async def revive(self) -> None:
        """Get back in step with a device that has left a request unanswered. Raises if it stays silent."""
        if self._link.out_of_step(self._member):
            await self._probe()

    async def read(self) -> list[Reply]:
        self.trouble = ""
        if self.holes:
            await self._recheck_a_hole()
        replies = await self._poll()
        if int in map(type, replies):
            replies = await self._mend(replies)
        else:
            self._still_busy.clear()
        self._suspects.clear()
        self._proven = True
        if not self.blocks:
            self.trouble = self.explain(next(iter(self.holes.values())))
            if not any(code in _BAD_ADDRESS for code in self.holes.values()):
                raise LinkError(self.trouble)
        return replies + list(self.holes.values()) if self.holes else replies

    async def fetch(self, block: Block) -> Reply:
        """One read outside the plan, which the device may refuse in any way."""
        request = read_request(block)
        (reply,) = await self._ask([request])
        for pause_s in _PAUSES_S:
            if reply not in _BUSY:
                break
            await asyncio.sleep(pause_s)
            (reply,) = await self._ask([request])
        if isinstance(reply, int) and reply in _BUSY:
            raise LinkBusy(explain(reply))
        return reply

    def _adopt(self, blocks: list[Block], holes: dict[Block, int]) -> None:
        self.blocks = blocks
        self.holes = holes
        """The single values that the device refuses, each with its code."""
        self._requests = [read_request(block) for block in blocks]
        self._proven = False
        self._rechecks = deque(reversed(holes))
        self._probes = deque(probes(blocks or self._first_plan))
        self._on_layout([*blocks, *holes])

    async def _probe(self) -> None:
        lengths = [read_request(block) for block in markers(self.blocks or self._first_plan)]
        try:
            await self._link.revive(self._member, read_request(self._probes[0]), lengths)
        except LinkInterrupted:
            self._probes.rotate(-1)  # The device may ignore just this one.
            raise

    def _request_s(self) -> float:
        """How long a request usually takes."""
        return statistics.median_low(self._request_times or [math.inf])

    async def _poll(self) -> list[Reply]:
        job = self._member.job(self._requests)
        # Only a device that is known to be quick is hurried.
        job.may_repeat = self._proven and self._request_s() < job.timeout_s / _QUICK
        loop = asyncio.get_running_loop()
        started = loop.time()
        await self._run(job, patient=not self._proven)
        if job.repeated:
            self.trouble = "a reply was lost or slow, and was asked for again"
            await self.revive()
        if self._requests:
            self._request_times.append((loop.time() - started) / len(self._requests))
        return job.replies

    async def _ask(self, requests: Sequence[Request]) -> list[Reply]:
        return await self._run(self._member.job(requests))

    async def _run(self, job: Job, *, patient: bool = True) -> list[Reply]:
        """A request that a living device leaves unanswered gives UNANSWERED.

        Unless `patient`, the first time raises instead: it is most likely a lost reply, or an outage.
        """
        while len(job.replies) < len(job.requests):
            await self.revive()
            try:
                await self._link.read(self._member, job)
            except OutOfStep:
                continue
            except LinkInterrupted as error:
                request = job.requests[len(job.replies)]
                if not patient and request not in self._suspects:
                    self._suspects.add(request)
                    raise
                await self._probe()
                self._no_answer = str(error)
                job.replies.append(UNANSWERED)
        return job.replies

    async def _mend(self, replies: list[Reply]) -> list[Reply]:
        await self._ask_again(replies)
        codes = [reply for reply in replies if isinstance(reply, int)]
        if self._proven and len(codes) == len(replies) and codes[0] not in _BAD_ADDRESS:
            await self._require_some_data(codes[0])
        if any(code not in _BUSY for code in codes):
            await self._take_apart(replies)
            replies = await self._ask(self._requests)
            await self._ask_again(replies)
        self._note_busy(replies)
        return replies

    async def _ask_again(self, replies: list[Reply]) -> None:
        for pause_s in _PAUSES_S:
            places = [
                at
                for at, reply in enumerate(replies)
                if reply in _MAY_PASS and self._requests[at] not in self._still_busy
            ]
            if not places:
                return
            await asyncio.sleep(pause_s)
            for at, reply in zip(places, await self._ask([self._requests[at] for at in places]), strict=True):
                earlier, replies[at] = replies[at], reply
                if isinstance(earlier, int) and isinstance(reply, bytes):
                    self.trouble = explain(earlier)

    def _note_busy(self, replies: list[Reply]) -> None:
        """Part of a device that stays busy is bad alone, but not yet the first time."""
        busy = {
            request: reply
            for request, reply in zip(self._requests, replies, strict=True)
            if isinstance(reply, int) and reply in _BUSY
        }
        whole = len(busy) == len(replies)
        newly = self._proven and not self._still_busy
        self._still_busy = set() if whole else set(busy)
        if busy:
            self.trouble = explain(next(iter(busy.values())))
            if whole or newly:
                raise LinkBusy(self.trouble)

    async def _require_some_data(self, code: int) -> None:
        """A device that now refuses everything has a trouble of its own, and its map has not changed."""
        if code not in _BUSY:
            for _ in range(_PROBES_IN_A_POLL):
                if isinstance(await self.fetch(self._probes[0]), bytes):
                    return
                self._probes.rotate(-1)
        raise (LinkBusy if code in _MAY_PASS else LinkError)(self.explain(code))

    async def _take_apart(self, replies: list[Reply]) -> None:
        blocks: list[Block] = []
        holes = dict(self.holes)
        for block, reply in zip(self.blocks, replies, strict=True):
            if isinstance(reply, bytes) or reply in _BUSY:
                blocks.append(block)
            else:
                blocks += await self._explore(block, holes)
        self._adopt(blocks, holes)
        self._recheck_pause_s = self._next_recheck = 0.0

    async def _explore(self, block: Block, holes: dict[Block, int]) -> list[Block]:
        """Returns the readable parts, and adds the others to `holes`."""
        search = explore(block)
        codes: dict[Block, int] = {}
        try:
            part = next(search)
            while True:
                reply = await self.fetch(part)
                if isinstance(reply, int):
                    codes[part] = reply
                part = search.send(isinstance(reply, bytes))
        except StopIteration as finished:
            readable, refused = finished.value
        holes |= {part: codes[part] for part in refused}
        return readable

    async def _recheck_a_hole(self) -> None:
        """One for each poll. A hole that gives silence holds up the poll, so it is asked ever more rarely."""
        hole = self._rechecks[0]
        self._rechecks.rotate(-1)
        now = asyncio.get_running_loop().time()
        silent = self.holes[hole] == UNANSWERED and bool(self.blocks)
        if silent and now < self._next_recheck:
            return
        job = self._member.job([read_request(hole)])
        if silent and self._request_s() < job.timeout_s / _QUICK**2:
            job.timeout_s /= _QUICK
        (reply,) = await self._run(job)
        if isinstance(reply, bytes) and silent:
            others = {each: code for each, code in self.holes.items() if each != hole}
            self._adopt([*self.blocks, hole], others)
        elif isinstance(reply, bytes):
            self._adopt(self._first_plan, {})  # The device's program has changed, so learn it afresh.
        elif reply not in _BUSY:
            self.holes[hole] = reply
        if reply == UNANSWERED:
            self._recheck_pause_s = min(2 * self._recheck_pause_s + 1, _LONGEST_RECHECK_PAUSE_S)
            self._next_recheck = asyncio.get_running_loop().time() + self._recheck_pause_s
