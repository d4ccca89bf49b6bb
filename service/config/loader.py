"""A plant folder, checked and ready to run."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from ...control.plan import ControlPlan, load_control
from ...core.problems import InputError, Problem, errors_in
from ...core.table import Table
from ...core.tags import Tag, Tags
from ...rules.alarms.limits import Limits, load_limits
from ...rules.loop_health.table import WatchedLoop, load_watched_loops
from ...rules.redundancy.plan import RedundancyPlan, load_redundancy
from ...rules.ruleset import RuleSet, load_rules
from .files import PICTURE_FILE, PlantFiles
from .live_settings import KEPT_AS, as_kept, keep_running
from .plc_switches import switch_problems
from .settings import PlantSettings, read_settings
from .site import SETTINGS_FILE, Site, settings_file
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
    watched_loops: tuple[WatchedLoop, ...]
    rule_files: tuple[str, ...]
    version: str
    """A digest of `rule_files`."""
    setup_files: tuple[str, ...]
    """The tag table, then plant.toml, the schedules and the picture."""
    setup: str
    """A digest of `setup_files`, in which plant.toml counts only with what can change without a restart."""
    warnings: tuple[Problem, ...]
    awaiting_restart: tuple[str, ...] = ()
    """The keys of plant.toml that differ from `settings`, because they take a restart."""

    @cached_property
    def diagnosed(self) -> RuleSet:
        """Everything that has a verdict: the units of `rules`, and one for each watched loop."""
        return replace(
            self.rules, units=[*self.rules.units, *(loop.as_unit() for loop in self.watched_loops)]
        )

    @property
    def revision(self) -> str:
        return f"{self.version}.{self.setup}"

    @property
    def tags_file(self) -> str:
        return self.setup_files[0]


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


def load_plant(files: PlantFiles, running: PlantSettings | None = None) -> Plant:
    """Raises InputError with every problem that can be found in one pass.

    Settings that take a restart stay as they are in `running`.
    """
    problems: list[Problem] = []

    def attempt(load: Callable[[], _Part]) -> _Part | None:
        try:
            return load()
        except InputError as error:
            problems.extend(error.problems)
            return None

    toml = attempt(lambda: settings_file(files, problems))
    settings = read_settings(toml, problems) if toml else None
    awaiting_restart: list[str] = []
    if settings and running:
        settings, awaiting_restart = keep_running(settings, running)
    declared = attempt(lambda: _declared_tags(files, settings, problems))
    if declared is None:
        raise InputError(problems)

    rule_tables, schedules = _Tables(files), _Tables(files)
    tags = Tags(declared)
    redundancy = attempt(lambda: load_redundancy(rule_tables, tags, problems))
    if redundancy is not None:
        tags = Tags([*declared, *(tag for tag in redundancy.outputs if tag.name not in tags)])
    rules = attempt(lambda: load_rules(rule_tables, tags, problems))
    limits = attempt(lambda: load_limits(rule_tables, tags, problems))
    units = [unit.name for unit in rules.units] if rules else []
    watched_loops = attempt(lambda: load_watched_loops(rule_tables, tags, units, problems))
    control = settings and attempt(
        lambda: load_control(settings.loops, schedules, tags, settings.period_s, problems)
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
    rule_files = tuple(sorted(rule_tables.served))
    setup_files = (files.table_file("tags") or "", SETTINGS_FILE, *sorted(schedules.served), *_picture(files))
    return Plant(
        files=files,
        settings=settings,
        tags=tags,
        rules=rules,
        redundancy=redundancy,
        control=control,
        limits=limits,
        watched_loops=watched_loops or (),
        rule_files=rule_files,
        version=files.digest(rule_files),
        setup_files=setup_files,
        setup=_setup_digest(files, setup_files),
        warnings=tuple(problems),
        awaiting_restart=tuple(awaiting_restart),
    )


def _picture(files: PlantFiles) -> list[str]:
    """One that cannot be read does not keep the plant from running. `review` reports it."""
    with suppress(InputError):
        return [] if files.get(PICTURE_FILE) is None else [PICTURE_FILE]
    return []


def _setup_digest(files: PlantFiles, names: tuple[str, ...]) -> str:
    kept = files.changed({KEPT_AS: as_kept(files.get(SETTINGS_FILE) or b"")})
    return kept.digest(KEPT_AS if name == SETTINGS_FILE else name for name in names)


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
