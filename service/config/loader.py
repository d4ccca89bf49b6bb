"""A plant folder, checked and ready to run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from ...control.plan import ControlPlan, load_control
from ...core.problems import InputError, Problem, errors_in
from ...core.table import Table
from ...core.tags import Tag, Tags
from ...rules.alarms.limits import Limits, load_limits
from ...rules.redundancy.plan import RedundancyPlan, load_redundancy
from ...rules.ruleset import RuleSet, load_rules
from .files import PlantFiles
from .plc_switches import switch_problems
from .settings import PlantSettings, read_settings
from .site import Site, settings_file
from .tag_table import read_tags
from .toml_file import TomlFile

_Part = TypeVar("_Part")


@dataclass(frozen=True)
class Plant(Site):
    tags: Tags
    """Computed tags included."""
    rules: RuleSet
    redundancy: RedundancyPlan
    control: ControlPlan
    limits: Limits
    rule_files: tuple[str, ...]
    """The tables that can change without a restart."""
    version: str
    """A digest of `rule_files`."""
    redundancy_version: str
    warnings: tuple[Problem, ...]

    @property
    def written_tags(self) -> list[str]:
        """Those that a loop or a scheme is enabled to write."""
        return _written_tags(self.control, self.redundancy, self.tags)


class _Tables:
    """A table source that remembers which files it served."""

    def __init__(self, files: PlantFiles) -> None:
        self._files = files
        self.served: set[str] = set()

    def __call__(self, name: str) -> Table | None:
        table = self._files.table(name)
        if table is not None:
            self.served.add(table.file)
        return table


def load_plant(files: PlantFiles) -> Plant:
    """Raises InputError with every problem that can be found in one pass."""
    problems: list[Problem] = []

    def attempt(load: Callable[[], _Part]) -> _Part | None:
        try:
            return load()
        except InputError as error:
            problems.extend(error.problems)
            return None

    toml = attempt(lambda: settings_file(files, problems))
    settings = read_settings(toml, problems) if toml else None
    declared = attempt(lambda: _declared_tags(files, settings, problems))
    if declared is None:
        raise InputError(problems)

    redundancy_tables, rule_tables = _Tables(files), _Tables(files)
    tags = Tags(declared)
    redundancy = attempt(lambda: load_redundancy(redundancy_tables, tags, problems))
    if redundancy is not None:
        tags = Tags([*declared, *(tag for tag in redundancy.outputs if tag.name not in tags)])
    rules = attempt(lambda: load_rules(rule_tables, tags, problems))
    limits = attempt(lambda: load_limits(rule_tables, tags, problems))
    control = settings and attempt(
        lambda: load_control(settings.loops, files.table, tags, settings.period_s, problems)
    )

    if toml and settings and control and redundancy:
        problems += switch_problems(redundancy, settings.loops, tags)
        problems += _handback_problems(toml, settings, _written_tags(control, redundancy, tags), tags)
    if toml:
        problems = [toml.placed(problem) for problem in problems]
    problems = list(dict.fromkeys(problems))
    if errors_in(problems):
        raise InputError(problems)
    assert settings is not None and control is not None
    assert rules is not None and redundancy is not None and limits is not None
    rule_files = tuple(sorted(rule_tables.served | redundancy_tables.served))
    return Plant(
        files=files,
        settings=settings,
        tags=tags,
        rules=rules,
        redundancy=redundancy,
        control=control,
        limits=limits,
        rule_files=rule_files,
        version=files.digest(rule_files),
        redundancy_version=files.digest(redundancy_tables.served),
        warnings=tuple(problems),
    )


def _written_tags(control: ControlPlan, redundancy: RedundancyPlan, tags: Tags) -> list[str]:
    loops = [loop.settings for loop in control.loops if not loop.cannot_write]
    selects = [spec.plc_select for spec in redundancy.schemes if spec.plc_select]
    return [tag for loop in loops for tag in loop.written.values()] + [t for t in selects if tags[t].writable]


def _handback_problems(
    toml: TomlFile, settings: PlantSettings, written: list[str], tags: Tags
) -> list[Problem]:
    """A last write may be under way when a node's time ends, and it must land before the other begins."""
    timeout_s = max((settings.devices[tags[tag].device].timeout_s for tag in written), default=0.0)
    if not settings.standby.enabled or settings.standby.handback_s > timeout_s:
        return []
    message = f"this is not longer than the {timeout_s:g} s that a write may take (the device's timeout_s)"
    return [
        toml.problem("standby.handback_s", message, "Use that time plus the PLC's watchdog time, or more.")
    ]


def _declared_tags(
    files: PlantFiles, settings: PlantSettings | None, problems: list[Problem]
) -> list[Tag] | None:
    table = files.table("tags")
    if table is None:
        remedy = "Write one with the columns tag, device and address."
        raise InputError(Problem("tags.csv", f"this file is not in {files.folder}", remedy))
    before = len(problems)
    tags = read_tags(table, settings.devices if settings else None, problems)
    # Without any tag, every other table would only repeat that.
    return tags if tags or not errors_in(problems[before:]) else None
