"""The part of a plant that a recording can exercise, and the recording's columns as that plant's scans."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.problems import InputError, Problem
from ...core.scans import Quality, Scans
from ...core.tags import Tag, Tags, suggest
from ...core.text import first_few
from ...drivers.conditioning import sentinels
from ...drivers.datatypes import type_name
from ...drivers.plugin import TagError
from ...formats.recordings.names import match_columns
from ...rules.alarms.limits import Limits
from ...rules.redundancy.plan import RedundancyPlan
from ...rules.ruleset import RuleSet, Unit
from ..config.loader import Plant

_MOST_NAMED = 12


@dataclass(frozen=True, slots=True)
class Scope:
    """Which recording is meant, and the choices that the engineer made about it."""

    file: str = "the recording"
    mapping: Mapping[str, str] | None = None
    """A column for each tag whose name does not show it."""
    units: Collection[str] = ()
    """The units to diagnose. Empty means all."""
    gap_s: float | None = None
    """The longest step between rows that is no gap. None infers it from the rows."""
    also: Collection[str] | None = None
    """For calibration: tags to read besides those of every symptom, in force or not."""


class Binding:
    """Raises InputError if the recording holds too little for any rule."""

    def __init__(self, plant: Plant, names: Sequence[str], scope: Scope) -> None:
        self._scope = scope
        self._names = names
        wanted, finder = _chosen_units(plant, scope), plant.rules.finder
        used = {tag for unit in wanted for tag in (*unit.tags, *unit.optional_tags)} | _watched(
            plant.redundancy
        )
        # A rule that is set aside can bring in another, with tags of its own.
        used |= {tag for unit in wanted for tag in _written_tags(unit, plant.rules)}
        loops = [loop for loop in plant.watched_loops if not scope.units or loop.name in scope.units]
        used |= {tag for loop in loops for tag in loop.tags}
        used |= set(scope.also or ())
        found = match_columns(scope.file, names, plant.tags.names, scope.mapping, needed=used)
        used |= _limited(plant.limits)
        self.columns = {tag: found[tag] for tag in plant.tags.names if tag in found and tag in used}
        """The recording's column for each tag that a rule reads."""
        redundancy = _with_sensors(plant.redundancy, self.columns)
        present = {*self.columns, *(scheme.output for scheme in redundancy.schemes)}
        wanted = [unit.given(finder, present.__contains__) for unit in wanted]
        units = [
            unit for unit in wanted if unit.symptoms and present.intersection(unit.tags or unit.optional_tags)
        ]
        rules, loop_units = replace(plant.rules, units=units), [loop.as_unit() for loop in loops]
        loops = tuple(loop for loop in loops if loop.pv in present or loop.op in present)
        wanted = [*wanted, *loop_units]
        units = [*units, *(unit for unit in loop_units if present.intersection(unit.tags[:2]))]
        self.set_aside = {unit.name: unit.set_aside for unit in units if unit.set_aside}
        limits = Limits((one for one in plant.limits if one.tag in present), plant.limits.file)
        self.left_out = [unit.name for unit in wanted if unit not in units]
        self.missing = {
            unit.name: absent
            for unit in units
            if (absent := [tag for tag in unit.tags if tag not in present])
        }
        compares = any(sum(tag in present for tag in scheme.sensors) > 1 for scheme in redundancy.schemes)
        if len(self.missing) == len(units) and not (
            compares or redundancy.checks or redundancy.drifts or (limits and not wanted)
        ):
            raise InputError(self._too_little(units or wanted, present))
        # Scans as wide as a large plant would cost far more than the recording's own columns.
        kept = {tag for unit in units for tag in (*unit.tags, *unit.optional_tags)} | _watched(redundancy)
        kept |= _limited(limits) | (set() if scope.also is None else set(self.columns))
        tags = Tags(tag for tag in plant.tags if tag.name in kept)
        self.plant = replace(
            plant, tags=tags, rules=rules, redundancy=redundancy, limits=limits, watched_loops=loops
        )
        place = {name: number for number, name in enumerate(names)}
        read = [tag for tag in tags if tag.name in self.columns]
        self._to = np.array([tags.column(tag.name) for tag in read], dtype=np.intp)
        self._from = np.array([place[self.columns[tag.name]] for tag in read], dtype=np.intp)
        self._sentinels = [(tags.column(tag.name), value) for tag in read for value in _sentinel_values(tag)]

    def scans(self, block: Scans) -> Scans:
        """A copy with the plant's columns. Tags that were not recorded are STALE."""
        scans = Scans.stale(block.time, block.clock, len(self.plant.tags))
        scans.values[:, self._to] = block.values[:, self._from]
        scans.quality[:, self._to] = block.quality[:, self._from]
        for column, sentinel in self._sentinels:
            failed = np.isclose(scans.values[:, column], sentinel, rtol=1e-7, atol=0)
            scans.values[failed, column], scans.quality[failed, column] = np.nan, Quality.BAD
        return scans

    def notes(self) -> list[Problem]:
        notes = [
            self._absent(f"so the unit {unit} has no data", tags, "warning")
            for unit, tags in list(self.missing.items())[:_MOST_NAMED]
        ]
        for unit, aside in list(self.set_aside.items())[:_MOST_NAMED]:
            message = f"in the unit {unit}: {' '.join(aside.sentences())}"
            notes.append(Problem(self._scope.file, message.rstrip("."), severity="warning"))
        if self.left_out:
            names = first_few(self.left_out, _MOST_NAMED)
            message = f"units left out, since none of their tags is in the file: {names}"
            notes.append(Problem(self._scope.file, message, severity="warning"))
        return notes

    def _too_little(self, units: Sequence[Unit], present: Collection[str]) -> list[Problem]:
        if not units:
            message = "the plant has no rules that this file could exercise"
            return [Problem(self._scope.file, message, "Write symptoms.csv, or run: plcdiag learn")]
        return [
            self._absent(
                f"which the unit {unit.name} needs",
                [t for t in unit.tags if t not in present] or (unit.set_aside.tags if unit.set_aside else ()),
                "error",
            )
            for unit in units[:_MOST_NAMED]
        ]

    def _absent(self, consequence: str, tags: Sequence[str], severity: str) -> Problem:
        used = set(self.columns.values())
        spare = [name for name in self._names if name not in used]
        first = tags[0] if tags else "TAG"
        hint = suggest(first, spare, f"Columns not in use: {first_few(spare, _MOST_NAMED)}." if spare else "")
        remedy = f"{hint} Export it too, or name its column with --map {first}=COLUMN.".strip()
        message = f"there is no column for {first_few(tags, _MOST_NAMED)}, {consequence}"
        return Problem(
            self._scope.file, message, remedy, severity="error" if severity == "error" else "warning"
        )


def _chosen_units(plant: Plant, scope: Scope) -> list[Unit]:
    names = [unit.name for unit in plant.diagnosed.units]
    for name in scope.units:
        if name not in names:
            remedy = suggest(name, names, f"Its units are: {first_few(names, _MOST_NAMED)}.")
            raise InputError(Problem(str(plant.folder), f"the plant has no unit '{name}'", remedy))
    return [unit for unit in plant.rules.units if not scope.units or unit.name in scope.units]


def _written_tags(unit: Unit, rules: RuleSet) -> set[str]:
    symptoms = unit.written.symptoms if unit.written and unit.decisive else ()
    return {tag for symptom in symptoms for tag in rules.tags_of(unit, symptom)}


def _limited(limits: Limits) -> set[str]:
    return {tag for limit in limits for tag in (limit.tag, limit.running) if tag}


def _watched(plan: RedundancyPlan) -> set[str]:
    tags = {tag for scheme in plan.schemes for tag in (scheme.output, *scheme.sensors, *scheme.helpers)}
    tags |= {tag for drift in plan.drifts for tag in (drift.tag, drift.reference) if tag}
    return tags | {check.tag for check in plan.checks}


def _with_sensors(plan: RedundancyPlan, recorded: Collection[str]) -> RedundancyPlan:
    """Without its sensors a scheme is left out, so that a recorded copy of its output can stand in."""
    # A recording has no PLC to be told of a switch.
    schemes = tuple(
        replace(scheme, plc_select="", plc_sensor="")
        for scheme in plan.schemes
        if any(tag in recorded for tag in scheme.sensors)
    )
    present = {*recorded, *(scheme.output for scheme in schemes)}
    drifts = tuple(drift for drift in plan.drifts if drift.tag in present)
    checks = tuple(check for check in plan.checks if check.tag in present)
    return replace(plan, schemes=schemes, drifts=drifts, checks=checks)


def _sentinel_values(tag: Tag) -> list[float]:
    """A historian that knew no better has scaled and stored them."""
    if not tag.sentinel:
        return []
    try:
        return [raw * tag.scale + tag.offset for raw in sentinels(tag.sentinel, type_name(tag.type))]
    except TagError as error:
        raise InputError(Problem("tags.csv", str(error), "", tag.row, "sentinel")) from None
