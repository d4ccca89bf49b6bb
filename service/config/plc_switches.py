"""Checks the tags through which schemes tell a PLC which sensor to use."""

from collections.abc import Iterator, Mapping

from ...control.plan import is_bit, place_of
from ...control.settings import LoopSettings
from ...core.problems import Problem
from ...core.tags import Tag, Tags
from ...rules.redundancy.plan import RedundancyPlan
from ...rules.redundancy.scheme import SchemeSpec

_LOOP_READS = ("input", "setpoint", "remote", "plc_output", "position")


def switch_problems(
    redundancy: RedundancyPlan, loops: Mapping[str, LoopSettings], tags: Tags
) -> Iterator[Problem]:
    """A slip in a rule table must never send a sensor's number to a set point or a valve."""
    switches = [spec for spec in redundancy.schemes if spec.plc_select]
    users = _users(redundancy, loops, tags) if switches else {}
    for spec in switches:
        tag = tags[spec.plc_select]
        if user := users.get(place_of(tag)):
            objection = f"{tag.name} is already used by {user}", "Give the switch a tag of its own."
        else:
            objection = _objection(spec, tag)
        users[place_of(tag)] = f"the scheme {spec.output}"
        if objection:
            yield Problem(spec.file, *objection, spec.row, "plc_select")


def _users(redundancy: RedundancyPlan, loops: Mapping[str, LoopSettings], tags: Tags) -> dict[object, str]:
    named = [
        (tag, f"loops.{name}.{key} in plant.toml")
        for name, loop in loops.items()
        for key in (*_LOOP_READS, *loop.written)
        if isinstance(tag := getattr(loop, key), str)
    ]
    for spec in redundancy.schemes:
        feedback = () if spec.plc_sensor == spec.plc_select else (spec.plc_sensor,)
        named += [(tag, f"the scheme {spec.output}") for tag in (*spec.sensors, *spec.helpers, *feedback)]
    return {place_of(tags[tag]): user for tag, user in named if tag in tags}


def _objection(spec: SchemeSpec, tag: Tag) -> tuple[str, str] | None:
    if not tag.writable:
        return None
    if is_bit(tag) and len(spec.sensors) > 2:
        return f"{tag.name} is a bit, and there are {len(spec.sensors)} sensors", "Use an int16 tag."
    if (tag.scale, tag.offset) != (1, 0):
        return f"{tag.name} is scaled", "Empty its scale and offset in tags.csv."
    return None
