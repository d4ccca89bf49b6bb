"""Which of the plant's parts a component in a unit's tables means.

Units that share a table each have their own part behind a name in it. The unit's prefix tells them apart,
either in the part's name (a tag whose component is `P1.seal`) or in its tag's (`P1.leak`, of `seal`).
"""

from collections import Counter
from collections.abc import Mapping, Sequence

from .ruleset import Unit


def is_part(unit: Unit, component: str, tag: str, tags_component: str) -> bool:
    """Whether a tag, which the tag list gives to `tags_component`, is of this unit's `component`."""
    if not (component and tags_component):
        return False
    return tags_component == unit.prefix + component or (tags_component == component and _owns(unit, tag))


def tags_of_part(unit: Unit, component: str, by_component: Mapping[str, Sequence[str]]) -> list[str]:
    """The tags for which `is_part` holds, from an index of tags by their component."""
    names = dict.fromkeys((unit.prefix + component, component) if component else ())
    return [
        tag for name in names for tag in by_component.get(name, ()) if is_part(unit, component, tag, name)
    ]


def distinguishing_prefixes(units: Sequence[Unit]) -> dict[str, str]:
    """For each unit that shares its fault table, what makes its components' names unique in the plant."""
    sharing = Counter(unit.faults_table for unit in units)
    return {unit.name: unit.prefix or f"{unit.name}." for unit in units if sharing[unit.faults_table] > 1}


def _owns(unit: Unit, tag: str) -> bool:
    return tag.startswith(unit.prefix) or tag in unit.tags
