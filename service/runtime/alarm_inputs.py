"""The service's plant and live state, in the terms of the alarm engine."""

from collections.abc import Mapping

from ...control.plan import LoopPlan
from ...control.schedule import Schedule
from ...core.tags import Tags
from ...rules.alarms.alarm import Condition
from ...rules.alarms.evaluator import AlarmPlan, Link, LoopFault, PlantStatus
from ..config.loader import Plant
from .controlling import Controlling
from .live import Live


def alarm_plan(plant: Plant, speed: float = 1.0) -> AlarmPlan:
    settings = plant.settings.alarms
    timeout_s = max((device.timeout_s for device in plant.settings.devices.values()), default=0.0)
    return AlarmPlan(
        plant.tags,
        plant.diagnosed,
        plant.redundancy,
        plant.limits,
        settings.priorities.model_dump(),
        # Networks keep wall time when a demo is sped up.
        grace_s=(settings.grace_s + timeout_s) * speed,
        recovery_s=settings.recovery_s,
    )


def plant_status(plant: Plant, live: Live, service: Mapping[str, Condition | None]) -> PlantStatus:
    plans = {plan.name: plan for plan in plant.control.loops}
    return PlantStatus(
        scanning=live.scanning,
        devices={
            one.device: Link(one.state, one.last_error if one.state == "offline" else "")
            for one in live.devices
        },
        sensors=[sensor for sensor in live.sensors if sensor.state == "failed" or sensor.warning],
        schemes=[scheme for scheme in live.schemes if scheme.warning or (scheme.plc and scheme.plc.fault)],
        advice=_advice(live),
        loops=[
            LoopFault(
                loop.loop,
                cause,
                _tags_behind(plans[loop.loop], cause, plant.tags),
                loop.write_fault if cause == "write" else "",
            )
            for loop in live.loops
            for cause in loop.faults
        ],
        service=service,
    )


def _advice(live: Live) -> dict[str, str]:
    failed = [
        sensor.tag for sensor in live.sensors if sensor.state == "failed" and sensor.tag in live.plant.tags
    ]
    if not failed:
        return {}
    controlling = Controlling(live)
    found = {tag: controlling.advice(tag, retired=True) for tag in failed}
    return {tag: f"{advice.situation} {advice.action}" for tag, advice in found.items() if advice.action}


def _tags_behind(loop: LoopPlan, cause: str, tags: Tags) -> tuple[str, ...]:
    settings = loop.settings
    if cause == "write":
        return tuple(settings.written.values())
    if cause != "input":
        return ()
    scheduled = [name for one in loop.parameters.values() if isinstance(one, Schedule) for name in one.inputs]
    names = (settings.input, settings.setpoint, *scheduled)
    return tuple(dict.fromkeys(name for name in names if isinstance(name, str) and name in tags))
