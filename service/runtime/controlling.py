"""Who controls on which sensor, and what that asks of the operator when a sensor fails."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from ...rules.redundancy.engine import SchemeStatus
from ..scan.outputs import LoopStatus
from .live import Live


class Advice(NamedTuple):
    situation: str = ""
    action: str = ""
    """Empty unless a loop may still be acting on the failed sensor, or has lost its input."""


class Controlling:
    """A view of one moment's loops and schemes. It never claims more about a PLC than a tag has shown."""

    def __init__(self, live: Live) -> None:
        self._tags = live.plant.tags
        self._live = live

    @cached_property
    def _schemes(self) -> dict[str, SchemeStatus]:
        return {tag: one for one in self._live.schemes for tag in (one.output, *one.sensors)}

    def name(self, tag: str) -> str:
        return (self._tags[tag].component if tag in self._tags else "") or tag

    def sensors_of(self, loop: LoopStatus) -> tuple[str, ...] | None:
        """The sensors that the loop's present controller uses. None if the PLC does not say."""
        scheme = self._schemes.get(loop.input)
        if scheme is None or scheme.output != loop.input:
            return (loop.input,)
        if loop.writing:
            return scheme.in_use
        return (scheme.plc.in_use,) if scheme.plc and scheme.plc.in_use else None

    def advice(self, sensor: str, *, retired: bool) -> Advice:
        """For a failed sensor. One that is not `retired` is only blamed, so plcdiag still reads it."""
        if not self._live.scanning:
            return Advice()
        scheme = self._schemes.get(sensor)
        inputs = (sensor, scheme.output) if scheme else (sensor,)
        loops = [loop for loop in self._live.loops if loop.input in inputs]
        parts = [self._own_loop(loop, sensor, retired) for loop in loops if loop.writing]
        left_to_plc = [loop.loop for loop in loops if not loop.writing]
        if left_to_plc or (not loops and (retired or scheme)):
            parts.append(self._plc(left_to_plc, sensor, scheme))
        return Advice(_joined(part.situation for part in parts), _joined(part.action for part in parts))

    def _own_loop(self, loop: LoopStatus, sensor: str, retired: bool) -> Advice:
        sensors, name = self.sensors_of(loop) or (), f"loop {loop.loop}"
        if loop.mode == "manual":
            return Advice(f"plcdiag has {name} in manual.")
        if sensors and sensor not in sensors:
            return Advice(f"plcdiag controls {name} on {self._names(sensors)}.")
        if retired or not sensors:
            return Advice(
                f"plcdiag has stopped the valve of {name}, which has no good sensor.",
                f"Put {name} in manual, and move its valve from the Loops page.",
            )
        return Advice(f"plcdiag still controls {name} on {self.name(sensor)}.", f"Put {name} in manual.")

    def _plc(self, loops: Sequence[str], sensor: str, scheme: SchemeStatus | None) -> Advice:
        failed, plc = self.name(sensor), scheme.plc if scheme else None
        others = [tag for tag in scheme.in_use if tag != sensor] if scheme else []
        name = f"loop {' and '.join(loops)}" if loops else ""
        controls = f"controls {name} on" if loops else "uses"
        if plc and plc.in_use not in ("", sensor):
            return Advice(f"The PLC {controls} {self.name(plc.in_use)}.")
        if plc and plc.enabled and others and not plc.fault:
            return Advice(f"The PLC is being switched to {self.name(others[0])}.")
        switch = f"switch to {self.name(others[0])} or " if others else ""
        remedy = f"{switch}put {name or 'that loop'} in manual."
        if plc and plc.fault:
            situation = f"The PLC has not switched, and may still use {failed}: {plc.fault}."
            return Advice(situation, f"At the PLC, {remedy}")
        if plc and plc.in_use:
            situation = f"The PLC still {controls} {failed}, and plcdiag cannot switch it."
            return Advice(situation, f"At the PLC, {remedy}")
        if loops and not scheme:
            return Advice(f"The PLC controls {name} on {failed}.", f"At the PLC, {remedy}")
        if scheme and scheme.sensors[0] in others:
            return Advice(f"plcdiag uses {self._names(others)}.")
        instead = f"plcdiag has changed to {self._names(others)}, but the" if others else "The"
        if loops:
            situation = (
                f"{instead} PLC controls {name} and has not been told. Assume that it still uses {failed}."
            )
            return Advice(situation, f"At the PLC, {remedy}")
        return Advice(f"{instead} PLC has not been told.", f"If the PLC controls on {failed}, {remedy}")

    def _names(self, tags: Sequence[str]) -> str:
        return " and ".join(map(self.name, tags))


def _joined(sentences: Iterable[str]) -> str:
    return " ".join(filter(None, sentences))
