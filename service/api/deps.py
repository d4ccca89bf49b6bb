"""What routes ask for. All are async, so that none waits for a free thread."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, nullcontext
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import anyio
from fastapi import Depends, FastAPI, Query, Request
from fastapi.concurrency import run_in_threadpool

from ...db.errors import DatabaseUnavailable
from .auth.authenticator import Authenticator
from .errors import NotFound
from .schemas.base import Text

if TYPE_CHECKING:
    from ...db.reader import Reader
    from ..alarms.service import AlarmService
    from ..runtime.runtime import Runtime
else:
    AlarmService = Reader = Runtime = Any

_Result = TypeVar("_Result")

DATABASE_SLOTS = 8
SLOT_WAIT_S = 5.0


@asynccontextmanager
async def database_slot(app: FastAPI) -> AsyncIterator[None]:
    """A stalled database holds only a few of the server's threads, and the live views keep the rest."""
    slots: anyio.Semaphore = app.state.database_slots
    with anyio.move_on_after(SLOT_WAIT_S) as wait:
        await slots.acquire()
    if wait.cancelled_caught:
        raise DatabaseUnavailable("Too many requests are waiting for the database.")
    try:
        yield
    finally:
        slots.release()


async def query_database(request: Request, query: Callable[[Reader], _Result]) -> _Result:
    """For an async route that needs the database only sometimes."""
    async with nullcontext() if getattr(request.state, "has_slot", False) else database_slot(request.app):
        return await run_in_threadpool(query, request.app.state.runtime.store.reader)


async def _runtime(request: Request) -> Runtime:
    return request.app.state.runtime


async def _alarm_service(request: Request) -> AlarmService:
    return request.app.state.alarm_service


async def _authenticator(request: Request) -> Authenticator:
    return request.app.state.authenticator


async def _slot(request: Request) -> AsyncIterator[None]:
    async with database_slot(request.app):
        request.state.has_slot = True
        yield


UsesDatabase = Depends(_slot, scope="function")
"""For the `dependencies` of a route that runs SQL other than through `ReaderDep`."""


async def _reader(request: Request, _: Annotated[None, UsesDatabase]) -> Reader:
    return request.app.state.runtime.store.reader


async def _other_plant(
    request: Request,
    plant: Annotated[
        Text | None, Query(max_length=500, description="Another plant of the shared database. See `/nodes`.")
    ] = None,
) -> str | None:
    if plant in (None, request.app.state.runtime.plant.name):
        return None

    def is_known(reader: Reader) -> bool:
        return any(node.plant == plant for node in reader.nodes()) or bool(reader.tags(plant=plant))

    # Or a misspelt name would pass for a plant without alarms.
    if not await query_database(request, is_known):
        raise NotFound(f"The database has no plant '{plant}'. See /api/v1/nodes.")
    return plant


OtherPlant = Annotated[str | None, Depends(_other_plant)]
"""The query's `plant`, or None for this node's own."""
RuntimeDep = Annotated[Runtime, Depends(_runtime)]
AlarmsDep = Annotated[AlarmService, Depends(_alarm_service)]
AuthenticatorDep = Annotated[Authenticator, Depends(_authenticator)]
ReaderDep = Annotated[Reader, Depends(_reader)]
"""Every route that reads the database takes this, after its role."""
