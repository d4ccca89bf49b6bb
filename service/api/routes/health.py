"""The health of the devices and of the service."""

from typing import Literal

from fastapi import APIRouter, HTTPException, Request

from ..auth.access import Viewer
from ..deps import RuntimeDep
from ..schemas import status as view_status
from ..schemas.base import Items, Model
from ..schemas.status import Device, Health

router = APIRouter(tags=["Health"])
probes = APIRouter(tags=["Health"])
"""Open, and outside /api/v1."""


class Probe(Model):
    status: Literal["ok"] = "ok"


@router.get("/devices")
def list_devices(_: Viewer, runtime: RuntimeDep) -> Items[Device]:
    return Items(items=view_status.devices(runtime.live()))


@router.get("/health")
def get_health(_: Viewer, request: Request, runtime: RuntimeDep) -> Health:
    return view_status.health(runtime, runtime.live(), request.app.state.started)


@probes.head("/healthz", include_in_schema=False)
@probes.get("/healthz")
async def is_alive() -> Probe:
    """The process answers."""
    return Probe()


@probes.head("/readyz", include_in_schema=False)
@probes.get("/readyz")
async def is_ready(runtime: RuntimeDep) -> Probe:
    """This node scans and runs its plant. A lost PLC or database leaves it ready, since it must show that."""
    live = runtime.live()
    if not live.scanning:
        raise HTTPException(503, "No scan is arriving.")
    if not live.leading:
        raise HTTPException(503, "This node is standing by.")
    return Probe()
