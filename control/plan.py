"""A plant's loops, checked against its tags and ready to run."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from ..core.problems import InputError, Problem, errors_in
from ..core.table import TableSource
from ..core.tags import Tag, Tags
from .modes import WRITING
from .schedule import Schedule, read_schedule
from .settings import LoopSettings

OWN_INPUTS = {"gain": ("setpoint",), "lead_s": ("setpoint", "gain"), "lag_s": ("setpoint", "gain")}
"""What each parameter's schedule may read besides tags."""
_UNSIGNED = re.compile(r"u.*|.?word|byte")
_NARROW = ("int8", "uint8", "sint", "usint", "byte")
_MODBUS_BIT = re.compile(r"coil *:.*|0\d{4,5}|(holding *: *\w+|4\d{4,5})\.\d+", re.IGNORECASE)
_MODBUS_REGISTER = re.compile(r"holding *:.*|4\d{4,5}", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class LoopPlan:
    name: str
    settings: LoopSettings
    parameters: Mapping[str, float | Schedule]
    """`gain`, `lead_s` and `lag_s`."""
    cannot_write: str
    """Why manual and auto are refused. Empty if they are allowed."""
    may_write_setpoint: bool


@dataclass(frozen=True, slots=True)
class ControlPlan:
    loops: tuple[LoopPlan, ...] = ()
    scan_period_s: float = 1.0


def load_control(
    loops: Mapping[str, LoopSettings],
    tables: TableSource,
    tags: Tags,
    scan_period_s: float,
    problems: list[Problem],
) -> ControlPlan:
    owners: dict[object, str] = {}
    plans = [_Loader(name, loop, tables, tags, problems).load(owners) for name, loop in loops.items()]
    return ControlPlan(tuple(plan for plan in plans if plan), scan_period_s)


def place_of(tag: Tag) -> object:
    """Equal for two tags that name one address."""
    return (tag.device, tag.address) if tag.device and tag.address else tag.name


def is_bit(tag: Tag) -> bool:
    return tag.type in ("bool", "boolean", "bit") or bool(_MODBUS_BIT.fullmatch(tag.address))


def _is_unsigned(tag: Tag) -> bool:
    """A Modbus register without a type is uint16."""
    return bool(_UNSIGNED.fullmatch(tag.type) if tag.type else _MODBUS_REGISTER.fullmatch(tag.address))


def _in_whole_steps(tag: Tag, *values: int) -> bool:
    return all(abs((raw := (value - tag.offset) / tag.scale) - round(raw)) < 1e-6 for value in values)


@dataclass(slots=True)
class _Loader:
    name: str
    loop: LoopSettings
    tables: TableSource
    tags: Tags
    problems: list[Problem]

    def load(self, owners: dict[object, str]) -> LoopPlan | None:
        before = len(self.problems)
        for key in ("input", "setpoint", "remote", "plc_output", "position", "record_as", *self.loop.written):
            tag = getattr(self.loop, key)
            if isinstance(tag, str) and tag not in self.tags:
                self._complain(key, f"'{tag}' is not a tag", self.tags.remedy(tag))
        parameters = {key: self._parameter(key) for key in OWN_INPUTS}
        if errors_in(self.problems[before:]):
            return None
        self._check_outputs(owners)
        cannot_write = self._cannot_write()
        if cannot_write and self.loop.start_mode in WRITING:
            message = f"the loop cannot start in {self.loop.start_mode}, because {cannot_write}"
            self._complain("start_mode", message, 'Correct that, or use "shadow".')
        if errors_in(self.problems[before:]):
            return None
        setpoint = self.loop.setpoint
        may_write_setpoint = isinstance(setpoint, str) and self.tags[setpoint].writable
        return LoopPlan(self.name, self.loop, parameters, cannot_write, may_write_setpoint)

    def _complain(self, key: str, message: str, remedy: str) -> None:
        self.problems.append(Problem("plant.toml", message, remedy, column=f"loops.{self.name}.{key}"))

    def _parameter(self, key: str) -> float | Schedule:
        given = getattr(self.loop, key)
        parameter = self._schedule(key, given) if isinstance(given, str) else given
        if parameter is None:
            return 0.0
        least = min(parameter.values) if isinstance(parameter, Schedule) else parameter
        if least < 0 or (least == 0 and key != "lead_s"):
            where = f" in the table '{given}'" if isinstance(given, str) else ""
            remedy = "Use 0 or more." if key == "lead_s" else "Use a number above 0."
            self._complain(key, f"{least:g}{where} is too small", remedy)
        return parameter

    def _schedule(self, key: str, name: str) -> Schedule | None:
        try:
            table = self.tables(name)
        except InputError as error:
            self.problems.extend(error.problems)
            return None
        if table is None:
            remedy = "Write a number without quotes, or the name of a schedule table in the plant folder."
            self._complain(key, f"there is no table '{name}'", remedy)
            return None
        schedule = read_schedule(table, self.problems)
        for tag in schedule.inputs if schedule else ():
            if tag not in self.tags and tag not in OWN_INPUTS[key]:
                message = f"'{tag}' is not a tag, nor {' or '.join(OWN_INPUTS[key])}"
                self.problems.append(
                    Problem(table.file, message, self.tags.remedy(tag), table.header_row, tag)
                )
        return schedule

    def _check_outputs(self, owners: dict[object, str]) -> None:
        loop = self.loop
        for key, name in {
            **loop.written,
            **({"record_as": loop.record_as} if loop.record_as else {}),
        }.items():
            tag = self.tags[name]
            place = place_of(tag)
            if place in owners:
                self._complain(key, f"{name} is already written by {owners[place]}", "Give each its own tag.")
            owners[place] = f"loops.{self.name}.{key}"
            if key == "record_as":
                if tag.device or tag.row is None or name in (loop.input, loop.setpoint):
                    self._complain(
                        key, f"{name} has values of its own", "Add a tag without a device to tags.csv."
                    )
            elif not tag.device:
                self._complain(key, f"{name} has no device to be written to", "Give it one in tags.csv.")
            elif name in (loop.input, loop.setpoint, loop.remote, loop.position):
                self._complain(key, f"the loop also reads {name}", "Give each its own tag.")
            else:
                self._check_type(key, tag)

    def _check_type(self, key: str, tag: Tag) -> None:
        """Otherwise a loop could open its valve, and fail only when it first closes it."""
        if key == "output" and (is_bit(tag) or _is_unsigned(tag)):
            remedy = "Give it a signed type such as int16 in tags.csv, or use raise_output and lower_output."
            self._complain(key, f"{tag.name} cannot hold −1", remedy)
        elif key == "heartbeat" and (is_bit(tag) or tag.type in _NARROW):
            self._complain(key, f"{tag.name} cannot count to 32767", "Use an int16 tag.")
        elif key == "heartbeat" and (tag.scale, tag.offset) != (1, 0):
            self._complain(key, f"{tag.name} is scaled", "Empty its scale and offset in tags.csv.")
        elif tag.scale and not _in_whole_steps(tag, 0, 1):
            message = f"with the scale and offset of {tag.name}, a command is not a whole number in the PLC"
            self._complain(key, message, "Empty them in tags.csv.")

    def _cannot_write(self) -> str:
        if self.loop.output is None and self.loop.raise_output is None:
            return "it has no output in plant.toml"
        if self.loop.heartbeat is None:
            return (
                "it has no heartbeat in plant.toml, without which a killed service leaves the valve running"
            )
        locked = [tag for tag in self.loop.written.values() if not self.tags[tag].writable]
        return f"tags.csv does not declare {' and '.join(locked)} writable" if locked else ""
