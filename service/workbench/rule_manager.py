"""Keeps the tables in force, the files on disk and the list of versions in step."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING

from ...core.problems import InputError, Problem, Refused, errors_in
from ...db.admin.rule_versions import RuleChange
from ...db.errors import DatabaseUnavailable
from ..config import journal
from ..config.files import PlantFiles
from ..config.loader import Plant, load_plant
from ..config.site import SETTINGS_FILE
from .archive import Archive
from .backtests import Backtests
from .drafts import Draft, Edits, make_draft
from .folder import differing, signature
from .sharing import Sharing
from .table_sets import exactly, load_with, looked_for, restart_files, tables_of

if TYPE_CHECKING:
    from ..runtime.runtime import Runtime

log = logging.getLogger(__name__)

SETTLE_S = 2.0
"""Files count as saved once none has changed for this long."""
DISK_AUTHOR = "disk"
_LOOK_EVERY_S = 0.5
_RETRY_S = 10.0
_DRAFT_WAIT_S = 20.0


class FilesState(StrEnum):
    IN_FORCE = "in_force"
    SETTLING = "settling"
    BROKEN = "broken"
    NEEDS_RESTART = "needs_restart"
    BLOCKED = "blocked"


_WHY_NOT = {
    FilesState.BROKEN: "they have errors",
    FilesState.NEEDS_RESTART: "they need a restart",
    FilesState.BLOCKED: "they could not be activated",
}


@dataclass(frozen=True, slots=True)
class Files:
    """How the tables on disk stand to those in force."""

    state: FilesState = FilesState.IN_FORCE
    changed: Sequence[str] = ()
    problems: Sequence[Problem] = ()


@dataclass(frozen=True, slots=True)
class Activation:
    change: RuleChange | None
    """None if those tables were in force already."""
    version: str
    set_aside: str = ""
    """The folder that holds the edits on disk that were replaced."""


class Workbench:
    """Thread-safe. Every change of the tables in force goes through it."""

    def __init__(self, runtime: Runtime) -> None:
        plant = runtime.plant
        self.files = Files()
        self.archive = Archive(plant.state_dir, plant.name, runtime.node)
        self.backtests = Backtests(plant.state_dir / "backtests")
        self.fixed = restart_files(plant)
        self._runtime = runtime
        self._folder = plant.folder
        self._sharing = Sharing(
            self.archive, runtime.store, is_pair=plant.settings.standby.enabled, on_news=self._tell
        )
        self._drafting = threading.Lock()
        self._telling = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="rule-files", daemon=True)
        self._is_recorded = False
        self._unkept = ""
        self._also_watched: set[str] = set()
        self._seen = self._signature()
        self._due = time.monotonic() + SETTLE_S
        # A full disk must not keep the plant from running. The watch tries again.
        with suppress(Refused):
            self._record_start()

    def start(self) -> None:
        self._thread.start()
        self._sharing.start()

    def stop(self) -> None:
        self._stopping.set()
        self.backtests.stop()
        self._thread.join()
        self._sharing.stop()
        self.archive.engine.dispose()

    @property
    def partners(self) -> dict[str, str]:
        return self._sharing.partners

    def awaiting_restart(self) -> list[str]:
        """Files other than rule tables that have changed since the start."""
        return differing(self._folder, self.fixed)

    def tables(self, version: str) -> dict[str, bytes] | None:
        plant = self._runtime.plant
        with self.keeping():
            return tables_of(plant) if version == plant.version else self.archive.files(version)

    def current_change(self) -> RuleChange | None:
        """The one that put the present tables in force."""
        version, archive = self._runtime.plant.version, self.archive
        with self.keeping():
            own = archive.changes(version=version, node=archive.node, limit=1)
            return next(iter(own or archive.changes(version=version, limit=1)), None)

    @contextmanager
    def keeping(self) -> Iterator[None]:
        """Round any use of the archive, whose trouble is this machine's and not the database's."""
        try:
            yield
        except DatabaseUnavailable as error:
            raise Refused(f"The list of rule versions is not available. {error}") from None

    @contextmanager
    def drafting(self, edits: Edits, base: str | None = None) -> Iterator[tuple[Plant, Draft]]:
        """The plant in force and a draft of it. One at a time, since each holds a whole plant."""
        if not self._drafting.acquire(timeout=_DRAFT_WAIT_S):
            raise Refused("Other drafts are being checked. Try again.")
        try:
            active = self._runtime.plant
            self._check_base(active.version if base is None else base)
            draft = make_draft(active, self.fixed, edits)
            if draft.plant and (restart := self._restart_problems(draft.plant)):
                draft.plant = None
                draft.problems += restart
            yield active, draft
        finally:
            self._drafting.release()

    def activate(
        self, edits: Edits, *, base: str, author: str, comment: str, set_aside: bool = False
    ) -> Activation:
        """Raises InputError for broken tables and Refused for a clash. Nothing has changed then."""
        with self.drafting(edits, base) as (_, draft), journal.tables_lock(self._folder):
            self._check_base(base)
            return self._write(draft.valid(), draft.removed, author, comment, "edit", set_aside)

    def roll_back(
        self, version: str | None, *, base: str, author: str, comment: str = "", set_aside: bool = False
    ) -> Activation:
        """To a kept version, by default the one before."""
        with journal.tables_lock(self._folder):
            self._check_base(base)
            version = version or (change.previous if (change := self.current_change()) else "")
            if not version:
                raise Refused("There is no earlier version to go back to.")
            if (tables := self.tables(version)) is None:
                raise Refused(f"There is no version '{version}' of the rule tables.")
            plant = load_with(self._folder, self.fixed, exactly(tables))
            if restart := self._restart_problems(plant):
                raise InputError(restart)
            return self._write(plant, (), author, comment or f"Back to {version}", "rollback", set_aside)

    def _check_base(self, base: str) -> None:
        version = self._runtime.plant.version
        if base != version:
            change = self.current_change()
            by = f", from {change.author} ({change.comment})" if change else ""
            raise Refused(
                f"This change starts from version {base}, but {version} is in force{by}. "
                "Nothing was changed. Look at that version, and make the change on top of it."
            )

    def _restart_problems(self, plant: Plant) -> list[Problem]:
        try:
            self._runtime.reloader.check(plant)
        except Refused:
            known, wanted = set(self._runtime.plant.tags.names), set(plant.tags.names)
            schemes = (*plant.redundancy.schemes, *self._runtime.plant.redundancy.schemes)
            file = next((one.file for one in schemes if one.output in known ^ wanted), SETTINGS_FILE)
            names = ", ".join(sorted(known ^ wanted)[:10]) or "their order"
            remedy = "Make this change in the file, and restart the service."
            return [Problem(file, f"this changes the plant's computed tags ({names})", remedy)]
        return []

    def _write(
        self, plant: Plant, removed: Sequence[str], author: str, comment: str, source: str, set_aside: bool
    ) -> Activation:
        """Needs the lock."""
        active, disk = self._runtime.plant, PlantFiles(self._folder)
        in_force, wanted = looked_for(active), dict.fromkeys(removed) | looked_for(plant)
        found = {name: disk.get(name) for name in in_force | wanted}
        # An edit on disk is in the way unless it is the very thing that is to be written.
        edited = [
            name
            for name, data in found.items()
            if data != in_force.get(name) and (name not in wanted or data != wanted[name])
        ]
        with self.keeping():
            # So is a table that no unit uses, unless an earlier version left it there.
            edited = [
                name for name in edited if name in in_force or not self.archive.holds(found[name] or b"")
            ]
        if edited and not set_aside:
            raise Refused(
                f"Changes on disk are not in force yet ({', '.join(edited)}), so nothing was changed. "
                "Wait until they are, mend or move them, or have them set aside."
            )
        kept = {name: data for name in edited if (data := found[name]) is not None}
        place = journal.set_aside(self._folder, kept).as_posix() if kept else ""
        changes = {name: data for name, data in wanted.items() if data != found[name]}
        change = self._put_in_force(plant, found, changes, author, comment, source)
        if edited:
            self._runtime.audit(author, "rules.set_aside", plant.version, files=edited, folder=place)
        return Activation(change, plant.version, place)

    def _put_in_force(
        self,
        plant: Plant,
        old: journal.Contents,
        new: journal.Contents,
        author: str,
        comment: str,
        source: str,
    ) -> RuleChange | None:
        runtime, active, change = self._runtime, self._runtime.plant, None
        self._record_start()
        try:
            with self.keeping():
                self.archive.keep(plant.version, tables_of(plant))
                with journal.replacing(self._folder, old, new):
                    if plant.version != active.version:
                        runtime.reloader.activate(plant)
                        change = self._record(plant.version, active.version, author, comment, source)
        except Refused:
            self._due = time.monotonic() + SETTLE_S
            if runtime.plant is not active:
                runtime.reloader.activate(active)
            raise
        self._also_watched = set()
        self._seen, self._due = self._signature(), time.monotonic() + SETTLE_S
        self._show(Files())
        if change:
            before, after = tables_of(active), tables_of(plant)
            files = sorted(name for name in before | after if before.get(name) != after.get(name))
            action = "rules.rollback" if source == "rollback" else "rules.activate"
            runtime.audit(
                author, action, plant.version, previous=active.version, comment=comment, files=files
            )
        self._sharing.wake()
        return change

    def _record(
        self, version: str, previous: str, author: str, comment: str, source: str
    ) -> RuleChange | None:
        """Unless `plcdiag rules rollback`, which wrote the files, has done so."""
        latest, runtime = self.archive.latest(), self._runtime
        if latest and (latest.node, latest.version, latest.source) == (
            runtime.store.node,
            version,
            "command",
        ):
            return None
        change = RuleChange(runtime.clock.now(), runtime.node, version, previous, author, comment, source)
        return self.archive.record(change)

    def _record_start(self) -> None:
        if self._is_recorded:
            return
        plant = self._runtime.plant
        try:
            with self.keeping():
                self.archive.prepare()
                self.archive.keep(plant.version, tables_of(plant))
                latest = self.archive.latest()
                if latest is None or latest.version != plant.version:
                    previous, comment = latest.version if latest else "", "Found in the folder at a start"
                    self._record(plant.version, previous, DISK_AUTHOR, comment, "start")
                    if previous:
                        details = {"previous": previous, "comment": comment}
                        self._runtime.audit(DISK_AUTHOR, "rules.activate", plant.version, **details)
            self._is_recorded, self._unkept = True, ""
            self._sharing.wake()
        except Refused as refusal:
            self._unkept = str(refusal)
            raise
        finally:
            self._tell()

    def _signature(self) -> object:
        return signature(self._folder, [*self.fixed, *looked_for(self._runtime.plant), *self._also_watched])

    def _watch(self) -> None:
        while not self._stopping.wait(_LOOK_EVERY_S):
            try:
                self._look()
            except Exception as error:
                if not isinstance(error, Refused):
                    log.exception("The rule tables on disk could not be looked at.")
                self._due = time.monotonic() + _RETRY_S
                if changed := differing(self._folder, looked_for(self._runtime.plant)):
                    self._show(Files(FilesState.BLOCKED, changed, [Problem(changed[0], str(error))]))

    def _look(self) -> None:
        seen = self._signature()
        if seen == self._seen and time.monotonic() < self._due:
            return
        with journal.tables_lock(self._folder):
            if (seen := self._signature()) != self._seen:
                self._seen, self._due = seen, time.monotonic() + SETTLE_S
                if self.files.state is FilesState.IN_FORCE:
                    self._show(Files(FilesState.SETTLING))
            elif time.monotonic() >= self._due:
                self._due = math.inf
                self._record_start()
                self._adopt_disk()

    def _adopt_disk(self) -> None:
        changed = differing(self._folder, looked_for(self._runtime.plant))
        if not changed:
            return self._show(Files())
        files, plant = PlantFiles(self._folder, self.fixed), None
        try:
            if not files.path(SETTINGS_FILE).exists():
                # Or a folder that is unmounted or being replaced would pass for a plant without rules.
                raise InputError(Problem(SETTINGS_FILE, "this file has gone", "Check the plant folder."))
            plant = load_plant(files)
            state, problems = FilesState.NEEDS_RESTART, self._restart_problems(plant)
        except InputError as error:
            state, problems = self._why_broken(error)
        self._also_watched = set(files.known)
        if self._signature() != self._seen:
            return None
        if plant is None or problems:
            return self._show(Files(state, changed, problems))
        self._put_in_force(plant, {}, {}, DISK_AUTHOR, f"Changed on disk: {', '.join(changed)}", "disk")
        return None

    def _why_broken(self, error: InputError) -> tuple[FilesState, list[Problem]]:
        """The tables may only be ahead of the running tags."""
        if waiting := self.awaiting_restart():
            try:
                load_plant(PlantFiles(self._folder))
            except InputError as whole:
                return FilesState.BROKEN, errors_in(whole.problems)
            message, remedy = "the tables on disk depend on a change in this file", "Restart the service."
            return FilesState.NEEDS_RESTART, [Problem(name, message, remedy) for name in waiting]
        return FilesState.BROKEN, errors_in(error.problems)

    def _show(self, files: Files) -> None:
        before, self.files = self.files, files
        if files != before and files.state in _WHY_NOT:
            told = " ".join(map(str, files.problems[:5]))
            log.error("%s %s", self._files_note(), told, extra={"state": files.state})
        elif before.state in _WHY_NOT and files.state is FilesState.IN_FORCE:
            log.info("The rule tables on disk are in force again.")
        self._tell()

    def _files_note(self) -> str:
        why = _WHY_NOT.get(self.files.state)
        return f"The rule tables on disk are not in force: {why}. The last good ones are." if why else ""

    def _tell(self) -> None:
        with self._telling:
            version = self._runtime.plant.version
            others = [node for node, theirs in self.partners.items() if theirs != version]
            apart = others and f"The nodes {self._runtime.node} and {others[0]} run different rule tables."
            notes = {"files": self._files_note(), "partner": apart or "", "versions": self._unkept}
            self._runtime.report_on_rules({kind: note for kind, note in notes.items() if note})
