"""How the parts that fault tables name relate to the plant's sensors and loops."""

from collections import defaultdict
from collections.abc import Iterable

from ...rules.components import tags_of_part
from ...rules.ruleset import Unit
from ..config.loader import Plant


class Parts:
    """An index of one version of a plant. It covers the sensors that can be retired, and the loops' tags."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.units = {unit.name: unit for unit in plant.diagnosed.units}
        redundancy, tags = plant.redundancy, plant.tags
        outputs = {tag: scheme.output for scheme in redundancy.schemes for tag in scheme.sensors}
        checked = (spec.tag for spec in redundancy.checks)
        self._loops: dict[str, list[str]] = defaultdict(list)
        for name, loop in plant.settings.loops.items():
            for tag in filter(
                None, (loop.input, loop.position, loop.plc_output, loop.output, loop.raise_output)
            ):
                self._loops[tag].append(name)
        self._outputs = outputs
        sensors = dict.fromkeys([*outputs, *checked, *self._loops])
        self._by_component: dict[str, list[str]] = defaultdict(list)
        behind: dict[str, list[str]] = defaultdict(list)
        for sensor in sensors:
            self._by_component[tags[sensor].component].append(sensor)
            for read in {sensor, outputs.get(sensor, sensor)}:
                behind[read].append(sensor)
        self._units_of: dict[str, list[str]] = defaultdict(list)
        for unit in plant.diagnosed.units if sensors else ():
            named = self.tags_of(unit, {part for _, part in unit.named_faults})
            for sensor in {*named, *(sensor for tag in unit.tags for sensor in behind.get(tag, ()))}:
                self._units_of[sensor].append(unit.name)

    def units_of(self, sensor: str) -> list[str]:
        """Those that read it, or can blame it."""
        return self._units_of.get(sensor, [])

    def loops_of(self, tag: str) -> list[str]:
        return [*self._loops.get(tag, ()), *self._loops.get(self._outputs.get(tag, ""), ())]

    def tags_of(self, unit: Unit, components: Iterable[str]) -> list[str]:
        found = (tag for part in components for tag in tags_of_part(unit, part, self._by_component))
        return list(dict.fromkeys(found))
