"""Server-sent events. Nothing is queued for a client, so a slow one only gets fewer snapshots."""

import itertools
from collections.abc import AsyncIterator
from typing import Annotated

import anyio
from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse
from starlette.datastructures import State
from starlette.types import Message, Receive, Scope, Send

from ..auth.access import Viewer
from ..auth.roles import Principal
from ..schemas.base import Text
from ..snapshots import Names, Snapshot

router = APIRouter(tags=["Stream"])

PERIOD_S = 0.5
SEND_WAIT_S = 30.0
_UNITS_AT_FULL_PACE = 250
_EVENT = {
    "type": "object",
    "properties": {"event": {"enum": ["snapshot", "end"]}, "data": {"type": "string", "description": "JSON"}},
}

TagNames = Annotated[list[Text] | None, Query(max_length=1000, description="Unknown ones are left out.")]
UnitNames = Annotated[list[Text] | None, Query(max_length=200, description="Unknown ones are left out.")]


class EventStream(StreamingResponse):
    media_type = "text/event-stream"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        state = scope["app"].state
        if state.streams >= state.settings.max_streams:
            message = f"{state.streams} streams are open, the limit that max_streams sets in [server]."
            raise HTTPException(429, message, {"Retry-After": "5"})

        async def send_in_time(message: Message) -> None:
            """A client that has stopped reading gives up its place."""
            patience.deadline = anyio.current_time() + SEND_WAIT_S
            await send(message)
            patience.deadline = float("inf")

        state.streams += 1
        try:
            with anyio.CancelScope() as patience:
                await super().__call__(scope, receive, send_in_time)
        finally:
            state.streams -= 1


@router.get("/snapshot", response_model=Snapshot)
async def get_snapshot(_: Viewer, request: Request, tag: TagNames = None, unit: UnitNames = None) -> Response:
    """What the stream would send now, for a client that polls."""
    content = await request.app.state.snapshots.json(tuple(tag or ()), tuple(unit or ()))
    return Response(content, media_type="application/json")


@router.get(
    "/stream",
    response_class=Response,
    responses={
        200: {"description": "Server-sent events", "content": {"text/event-stream": {"schema": _EVENT}}}
    },
)
async def stream(
    who: Viewer,
    request: Request,
    tag: TagNames = None,
    unit: UnitNames = None,
    count: Annotated[int | None, Query(ge=1, description="Close after this many snapshots.")] = None,
) -> EventStream:
    """A `snapshot` twice a second, or once with over 250 units.

    `end` gives a `reason`: `unauthenticated` or `shutdown`.
    """
    events = _events(request.app.state, who, tuple(tag or ()), tuple(unit or ()), count)
    return EventStream(events, headers={"X-Accel-Buffering": "no"})


async def _events(
    state: State, who: Principal, tags: Names, units: Names, count: int | None
) -> AsyncIterator[bytes]:
    yield b"retry: 1000\n\n"
    for number in itertools.count(1):
        if state.is_stopping():
            yield _event(b"end", b'{"reason":"shutdown"}')
            return
        if state.authenticator.use(who.digest) is None:
            yield _event(b"end", b'{"reason":"unauthenticated"}')
            return
        yield _event(b"snapshot", await state.snapshots.json(tags, units))
        if number == count:
            return
        # All clients wake together, and so share one snapshot. A timer may fire a little early.
        is_large = len(state.runtime.plant.rules.units) > _UNITS_AT_FULL_PACE
        period, margin = PERIOD_S * (2 if is_large else 1), PERIOD_S / 10
        await anyio.sleep(period + margin - (anyio.current_time() + margin) % period)


def _event(name: bytes, data: bytes) -> bytes:
    return b"event: %s\ndata: %s\n\n" % (name, data)
