"""A plant's components: how the failure of each would be noticed, and how each stands now."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ...core.scans import Quality
from ...core.verdicts import Finding, State, Verdict
from ...dependability.history import Watch
from ...dependability.outages import each_failure
from ...dependability.risk import Condition
from ...rules.components import distinguishing_prefixes
from ..config.loader import Plant
from ..runtime.live import Live


class Components:
    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        units = plant.diagnosed.units
        self.prefixes = distinguishing_prefixes(units)
        watches: dict[str, Watch] = defaultdict(Watch)
        readers: dict[str, set[str]] = defaultdict(set)
        checked = {spec.tag for spec in plant.redundancy.checks}
        self._compared = {tag for scheme in plant.redundancy.schemes for tag in scheme.sensors}
        checked |= self._compared
        for unit in units:
            for fault, component in unit.named_faults:
                watches[self.prefixes.get(unit.name, "") + (component or fault)].units.add(unit.name)
            for name in checked.intersection(unit.tags):
                readers[name].add(unit.name)
        for tag in (plant.tags[name] for name in sorted(checked)):
            watch = watches[tag.component or tag.name]
            watch.tags.add(tag.name)
            watch.devices.add(tag.device)
            watch.readers |= readers[tag.name]
        self.watches = dict(watches)

    def qualified(self, verdict: Verdict) -> Verdict:
        """With its components named as they are here. A fault that has none stands for itself."""
        prefix = self.prefixes.get(verdict.unit, "")
        if not verdict.faults:
            return verdict

        def names(named: Verdict | Finding) -> tuple[str, ...]:
            return tuple(prefix + name for name in named.components or named.faults)

        findings = tuple(replace(one, components=names(one)) for one in verdict.findings)
        components = (*names(verdict), *(name for one in findings if one.name for name in one.components))
        return replace(verdict, components=tuple(dict.fromkeys(components)), findings=findings)

    def conditions(self, live: Live, verdicts: Sequence[Verdict]) -> dict[str, Condition]:
        if not live.scanning:
            return dict.fromkeys(self.watches, "unknown")
        by_unit = {verdict.unit: self.qualified(verdict) for verdict in verdicts}
        found: dict[str, Condition] = {
            name: self._condition(name, watch, live, [by_unit.get(unit) for unit in watch.units])
            for name, watch in self.watches.items()
        }
        for sensor in live.sensors:
            if sensor.state == "failed":
                found[sensor.component or sensor.tag] = "down"
        return found

    def _condition(
        self, name: str, watch: Watch, live: Live, verdicts: Sequence[Verdict | None]
    ) -> Condition:
        naming = [one for one in verdicts if one and one.state is State.FAULT and name in one.components]
        if naming:
            failures = (failure for verdict in naming for failure in each_failure(verdict))
            return "down" if any(failure.components == (name,) for failure in failures) else "unknown"
        tags, quality = live.plant.tags, live.scan.quality[0]
        if any(tag not in tags or quality[tags.column(tag)] != Quality.GOOD for tag in watch.tags):
            return "unknown"
        judged = any(one and _vouches(one, live) for one in verdicts)
        return "up" if judged or not watch.units or watch.tags & self._compared else "unknown"


def _vouches(verdict: Verdict, live: Live) -> bool:
    """One fault can hide another, so only a normal unit does, or one whose sole trouble is out of use."""
    if verdict.state is not State.FAULT or verdict.candidates or not verdict.findings:
        return verdict.state is State.NORMAL
    retired = {sensor.tag: sensor.component for sensor in live.sensors if sensor.state == "failed"}
    return retired.keys() >= set(verdict.lost) and all(
        len(one.components) == 1 and one.components[0] in retired.values() for one in verdict.findings
    )
