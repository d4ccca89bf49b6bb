"""The demo's simulated faults. Outside the demo each route answers 404."""

from typing import TYPE_CHECKING, Annotated, Any

from fastapi import APIRouter, Depends, Path, Request

from ..auth.access import Operator, Viewer
from ..deps import RuntimeDep
from ..errors import NotFound
from ..schemas.base import Body, Model, Text

if TYPE_CHECKING:
    from ...demo.simulator import Demo
else:
    Demo = Any

router = APIRouter(tags=["Demo"])


class DemoFault(Model):
    name: str
    component: str
    description: str
    active: bool


class DemoState(Model):
    speed: float
    moving: bool
    """The load and the weather change by themselves."""
    can_switch: bool
    """This simulated plant has sensor switching."""
    switching: bool
    faults: list[DemoFault]

    @classmethod
    def of(cls, demo: Demo) -> "DemoState":
        faults = [DemoFault.model_validate(fault) for fault in demo.faults()]
        return cls(
            speed=demo.speed,
            moving=demo.moving,
            can_switch=demo.can_switch,
            switching=demo.switching,
            faults=faults,
        )


class DemoChange(Body):
    switching: bool
    """Off lets a TT1 fault reach the fault table, where it would otherwise end in a switch to TT1r."""


async def _demo(request: Request) -> Demo:
    if request.app.state.demo is None:
        raise NotFound("This is not the demo, so there is no simulated plant.")
    return request.app.state.demo


DemoDep = Annotated[Demo, Depends(_demo)]
FaultName = Annotated[Text, Path()]


def _check(demo: Demo, name: str) -> None:
    names = [fault["name"] for fault in demo.faults()]
    if name not in names:
        raise NotFound(f"The simulator has no fault '{name}'. It has: {', '.join(names)}.")


@router.get("/demo")
def get_demo(_: Viewer, demo: DemoDep) -> DemoState:
    return DemoState.of(demo)


@router.patch("/demo")
def change_demo(who: Operator, demo: DemoDep, runtime: RuntimeDep, given: DemoChange) -> DemoState:
    demo.set_switching(given.switching, who.name)
    runtime.audit(who.name, "demo.switching", "demo", switching=given.switching)
    return DemoState.of(demo)


@router.post("/demo/faults/{name}")
def inject_fault(who: Operator, demo: DemoDep, runtime: RuntimeDep, name: FaultName) -> DemoState:
    _check(demo, name)
    demo.inject(name)
    runtime.audit(who.name, "demo.inject", name)
    return DemoState.of(demo)


@router.delete("/demo/faults/{name}")
def repair_fault(who: Operator, demo: DemoDep, runtime: RuntimeDep, name: FaultName) -> DemoState:
    _check(demo, name)
    demo.repair(name)
    runtime.audit(who.name, "demo.repair", name)
    return DemoState.of(demo)
