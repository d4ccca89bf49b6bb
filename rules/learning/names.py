"""What a column's name suggests about it. A name is a hint, which the samples must bear out."""

import re

_SET_POINT = {"sp", "setpoint", "setpt", "stpt", "spt", "sv", "soll", "sollwert", "consigne", "target", "ref"}
_COMMAND = {"op", "output", "cv", "mv", "xmv", "cmd", "command", "valve", "damper", "stellwert"}
_VALVE = re.compile(r"[flpt]c?v")
_MEASURED = {"pv", "temperature", "temp", "pressure", "flow", "level", "power", "current", "voltage"}
_LOAD = {"load", "demand", "demanded", "throughput"}
_WEATHER = {"ambient", "amb", "outdoor", "outside", "weather", "oat", "wind", "solar", "irradiance"}
_SCHEDULE = {"occupancy", "occupied", "occ", "enable", "enabled", "schedule"}
_RUNNING = {"run", "running", "on", "status", "started", "operating", "pump", "fan", "motor"}
_TROUBLE = {"fault", "alarm", "trip", "tripped", "fail", "failure", "error"}
_DRIVE = {"speed", "rpm", "pump", "fan", "motor"}
_COUNTER = {"total", "totaliser", "totalizer", "count", "counter", "hours", "runtime", "kwh", "mwh", "energy"}
_LABEL = {
    "anomaly",
    "changepoint",
    "label",
    "labels",
    "class",
    "fault",
    "faultnumber",
    "faultid",
    "faultname",
}
_PART_OF_LABEL = {"anomaly", "anomalous", "label", "truth", "groundtruth", "attack"}


def words(name: str) -> list[str]:
    """The words of "LIC101.levelSetPoint" are lic, level and setpoint."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    return re.findall(r"[^\W\d_]+", re.sub(r"set[\W_]+point", "setpoint", spaced))


def is_set_point(name: str) -> bool:
    return not _SET_POINT.isdisjoint(words(name))


def is_command(name: str) -> bool:
    found = words(name)
    if "control" in found and "signal" in found:
        return True
    hinted = any(word in _COMMAND or _VALVE.fullmatch(word) for word in found) or name.endswith(".OUT")
    return hinted and _MEASURED.isdisjoint(found[-1:]) and not is_set_point(name)


def is_load_or_weather(name: str) -> bool:
    return not (_LOAD | _WEATHER).isdisjoint(words(name)) and not is_command(name)


def running_rank(name: str) -> int:
    """2 for an order to run, 1 for a report of running, and 0 for any other name."""
    found = words(name)
    if not _TROUBLE.isdisjoint(found):
        return 0
    return 2 if not _SCHEDULE.isdisjoint(found) else int(not _RUNNING.isdisjoint(found))


def is_drive(name: str) -> bool:
    found = words(name)
    return not _DRIVE.isdisjoint(found) and (_MEASURED | _WEATHER).isdisjoint(found)


def is_counter(name: str) -> bool:
    return not _COUNTER.isdisjoint(words(name))


def is_label(name: str) -> bool:
    return re.sub(r"[\W_]+", "", name.casefold()) in _LABEL


def may_be_label(name: str) -> bool:
    return not _PART_OF_LABEL.isdisjoint(words(name))


def likeness(name: str, other: str) -> int:
    """How many words and numbers two names share."""
    one, two = ({*words(each), *re.findall(r"\d+", each)} for each in (name, other))
    return len(one & two)
