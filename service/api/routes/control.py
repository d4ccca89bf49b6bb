"""Loops and redundant sensors: the routes whose changes can reach a valve."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Self

from fastapi import APIRouter, Path
from pydantic import Field, model_validator

from ....control.modes import WRITING
from ....control.settings import Mode
from ....core.problems import Refused
from ...runtime.live import Live
from ..auth.access import Operator, Viewer, require
from ..auth.roles import Principal, Role
from ..deps import Runtime, RuntimeDep
from ..errors import NotFound
from ..schemas import status as view_status
from ..schemas.base import Body, Items, Text
from ..schemas.status import Loop, Scheme, Sensor

router = APIRouter(tags=["Control"])

_COMMAND_WAIT_S = 3.0
_commanding = threading.Lock()
"""The role that a command needs depends on the loop's mode, so no other command may come between."""


class LoopCommand(Body):
    mode: Mode | None = None
    setpoint: Annotated[float, Field(strict=True)] | None = None
    output: Annotated[int, Field(strict=True, ge=-1, le=1)] | None = None
    """In manual: +1 opens, -1 closes and 0 stops."""

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.model_dump(exclude_none=True):
            raise ValueError("give a mode, a setpoint or an output")
        return self


class Sensors(Items[Sensor]):
    schemes: list[Scheme]


@router.get("/loops")
def list_loops(_: Viewer, runtime: RuntimeDep) -> Items[Loop]:
    return Items(items=view_status.loops(runtime.live()))


@router.post("/loops/{loop:path}")
def command_loop(
    who: Operator, runtime: RuntimeDep, loop: Annotated[Text, Path()], given: LoopCommand
) -> Loop:
    """Going from off or shadow to manual or auto starts writing to the PLC, and needs the role engineer."""
    if loop not in runtime.plant.settings.loops:
        raise NotFound(f"There is no loop '{loop}'. See /api/v1/loops.")
    changes = given.model_dump(exclude_none=True)
    if not _commanding.acquire(timeout=_COMMAND_WAIT_S):
        raise Refused("Another command is still under way. Try again.")
    try:
        live = runtime.live()
        before = _status(live, loop)
        # Without scans the mode is only the last known: a restart may have ended it.
        begins = given.mode in WRITING and not (live.scanning and before.mode in WRITING)
        if begins:
            require(who, Role.ENGINEER, "Letting a loop write to its PLC")
        was = {name: getattr(before, name) for name in changes}
        with _audited(runtime, who, "loop.command", loop, **changes, before=was):
            runtime.command_loop(loop, may_begin_writing=begins, **changes)
    finally:
        _commanding.release()
    return _status(runtime.live(), loop)


@router.get("/sensors")
def list_sensors(_: Viewer, runtime: RuntimeDep) -> Sensors:
    """The sensors that are redundant, watched for drift or failed, and their schemes."""
    live = runtime.live()
    return Sensors(items=view_status.sensors(live), schemes=view_status.schemes(live))


@router.post("/sensors/{tag:path}/restore", status_code=204)
def restore_sensor(who: Operator, runtime: RuntimeDep, tag: Annotated[Text, Path()]) -> None:
    """Put a failed sensor back into service, after its repair."""
    if tag not in runtime.plant.tags:
        raise NotFound(f"There is no sensor '{tag}'. See /api/v1/sensors.")
    with _audited(runtime, who, "sensor.restore", tag):
        runtime.restore_sensor(tag)


def _status(live: Live, loop: str) -> Loop:
    for status in view_status.loops(live):
        if status.loop == loop:
            return status
    raise Refused("The scan has not started yet. Try again.")


@contextmanager
def _audited(runtime: Runtime, who: Principal, action: str, subject: str, **data: Any) -> Iterator[None]:
    """The entry comes first, so that not even a crash lets a command reach the plant unrecorded."""
    runtime.audit(who.name, action, subject, **data)
    try:
        yield
    except Refused as refusal:
        runtime.audit(who.name, f"{action}_refused", subject, reason=str(refusal))
        raise
