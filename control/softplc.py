"""All of a plant's loops, run one scan at a time. It decides what to write, and writes nothing itself."""

from collections.abc import Collection, Mapping
from typing import Any

from ..core.problems import Refused
from ..core.records import Event
from ..core.scans import Quality, Scans
from ..core.tags import Tags
from .loop import Demand, Loop
from .plan import ControlPlan, LoopPlan
from .settings import LoopSettings


class SoftPlc:
    def __init__(self, plan: ControlPlan, tags: Tags, memory: Mapping[str, Any] | None = None) -> None:
        self._tags = tags
        self._events: list[Event] = []
        self.loops = {
            loop.name: Loop(loop, tags, self._events, (memory or {}).get(loop.name, {}))
            for loop in plan.loops
        }

    def replan(self, plan: ControlPlan, tags: Tags) -> set[str]:
        """Returns the loops that go on unchanged. No other begins to write until an engineer lets it."""
        memory, old, self._tags = self.memory(), self.loops, tags
        kept = {loop.name for loop in plan.loops if loop.name in old and _is_same(old[loop.name].plan, loop)}
        self.loops = {}
        for loop in plan.loops:
            if loop.name in kept:
                self.loops[loop.name] = old[loop.name]
                old[loop.name].use_tags(tags, loop)
            else:
                self.loops[loop.name] = Loop(loop, tags, self._events, memory.get(loop.name, {}))
                self.loops[loop.name].begin_without_writing()
        return kept

    def step(
        self, scans: Scans, *, overrun: bool = False, switched: Collection[str] = (), permitted: bool = True
    ) -> dict[str, Demand]:
        """Run the newest row, and fill its `record_as` columns. Returns what each loop wants written."""
        time, clock, row = (
            float(scans.time[-1]),
            float(scans.clock[-1]),
            (scans.values[-1], scans.quality[-1]),
        )
        demands = {}
        for name, loop in self.loops.items():
            settings = loop.plan.settings
            if settings.input in switched:
                loop.rebalance()
            if (demand := loop.step(time, clock, row, overrun=overrun, permitted=permitted)) is not None:
                demands[name] = demand
            if settings.record_as:
                column = self._tags.column(settings.record_as)
                scans.values[-1, column], scans.quality[-1, column] = loop.output, Quality.GOOD
        return demands

    def loop(self, name: str) -> Loop:
        if name not in self.loops:
            raise Refused(f"There is no loop '{name}'.")
        return self.loops[name]

    def take_events(self) -> list[Event]:
        events = self._events.copy()
        self._events.clear()
        return events

    def memory(self) -> dict[str, Any]:
        return {name: loop.memory() for name, loop in self.loops.items()}


def _is_same(old: LoopPlan, new: LoopPlan) -> bool:
    return (old.settings, old.parameters, old.cannot_write) == (
        new.settings,
        new.parameters,
        new.cannot_write,
    )


def command_writes(settings: LoopSettings, command: int, previous: int) -> list[tuple[str, float]]:
    """The writes for a command, in an order in which both bits are never on, wherever it is cut short."""
    if settings.output is not None:
        return [(settings.output, command)]
    assert settings.raise_output is not None and settings.lower_output is not None
    writes = [(settings.lower_output, float(command < 0)), (settings.raise_output, float(command > 0))]
    # Off before on; for a stop, the bit that was on goes first.
    return writes[::-1] if command < 0 or (command == 0 and previous > 0) else writes
