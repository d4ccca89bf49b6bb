"""Keeps the plant in force, the files on disk and the list of versions in step."""

from __future__ import annotations

import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ...core.problems import InputError, Problem, Refused
from ...db.admin.rule_versions import RuleChange
from ...db.errors import DatabaseUnavailable
from ..config import journal
from ..config.files import PlantFiles
from ..config.loader import Plant
from ..config.site import SETTINGS_FILE
from ..scan.bumps import REMEDY
from .archive import Archive
from .consent import newly_writable, out_of_bounds, unconfirmed
from .disk_watch import DiskWatch, Files, FilesState
from .drafts import Draft, Edits, make_draft
from .folder import differing
from .sharing import Sharing
from .table_sets import (
    exact_setup,
    expected_on_disk,
    files_of,
    from_kept,
    load_with,
    looked_for,
    setup_of,
    tables_of,
    to_keep,
    whole,
)

if TYPE_CHECKING:
    from ..runtime.runtime import Runtime

DISK_AUTHOR = "disk"
_DRAFT_WAIT_S = 20.0
_CONFIRM = "Confirm it, by naming the tag in `writable`."


@dataclass(frozen=True, slots=True)
class Request:
    """Who asks for a change, on which version, and what they have agreed to."""

    base: str
    """A `revision`, or the version of the rule tables alone."""
    author: str
    comment: str = ""
    set_aside: bool = False
    writable: Collection[str] = ()
    """The tags that they have confirmed may be written."""


@dataclass(frozen=True, slots=True)
class Activation:
    change: RuleChange | None
    """None if those files were in force already."""
    version: str
    revision: str
    set_aside: str = ""
    """The folder that holds the edits on disk that were replaced."""


class Workbench:
    """Thread-safe. Every change of the plant in force goes through it.

    A method that changes something raises InputError for files that are broken or not allowed, and Refused
    for a clash or a loop that would be disturbed. Nothing has changed then.
    """

    def __init__(self, runtime: Runtime) -> None:
        plant = runtime.plant
        self.archive = Archive(plant.state_dir, plant.name, runtime.node)
        self._runtime = runtime
        self._folder = plant.folder
        self._sharing = Sharing(
            self.archive, runtime.store, is_pair=plant.settings.standby.enabled, on_news=self._tell
        )
        self._watch = DiskWatch(
            lambda: runtime.plant, adopt=self._adopt, on_settled=self._record_start, on_news=self._tell
        )
        self._drafting = threading.Lock()
        self._telling = threading.Lock()
        self._is_recorded = False
        self._unkept = ""
        # A full disk must not keep the plant from running. The watch tries again.
        with suppress(Refused):
            self._record_start()

    def start(self) -> None:
        self._watch.start()
        self._sharing.start()

    def stop(self) -> None:
        self._watch.stop()
        self._sharing.stop()
        self.archive.engine.dispose()

    @property
    def files(self) -> Files:
        return self._watch.files

    @property
    def partners(self) -> dict[str, str]:
        return self._sharing.partners

    def awaiting_restart(self) -> list[str]:
        """The files with a change that a restart would put in force."""
        plant, files = self._runtime.plant, self.files
        waiting = (
            set(files.changed) & set(plant.setup_files) if files.state is FilesState.NEEDS_RESTART else ()
        )
        return sorted({*waiting, *[SETTINGS_FILE] * bool(plant.awaiting_restart)})

    def tables(self, version: str) -> dict[str, bytes] | None:
        plant = self._runtime.plant
        with self.keeping():
            return tables_of(plant) if version == plant.version else self.archive.tables(version)

    def current_change(self) -> RuleChange | None:
        """The one that put the present files in force."""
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
            self._check_base(active.revision if base is None else base)
            yield active, make_draft(active, edits)
        finally:
            self._drafting.release()

    def bumps(self, plant: Plant) -> list[Problem]:
        """Why this plant cannot come into force just now."""
        return [
            Problem(plant.tags_file, str(bump), REMEDY, plant.tags[bump.tag].row)
            if bump.tag
            else Problem(f"loop {bump.loop}", str(bump), REMEDY)
            for bump in self._runtime.reloader.bumps(plant)
        ]

    def activate(self, edits: Edits, request: Request) -> Activation:
        with self.drafting(edits, request.base) as (active, draft), journal.tables_lock(self._folder):
            self._check_base(active.revision)
            return self._write(draft.valid(), request, "edit", removed=draft.removed)

    def roll_back(self, version: str | None, request: Request) -> Activation:
        """To a kept version of the rule tables, by default the one before. The setup stays."""
        with journal.tables_lock(self._folder):
            self._check_base(request.base)
            with self.keeping():
                version = version or self.archive.version_before(self._runtime.plant.version)
            if not version:
                raise Refused("There is no earlier version to go back to.")
            if (tables := self.tables(version)) is None:
                raise Refused(f"There is no version '{version}' of the rule tables.")
            plant = self._load(setup_of(self._runtime.plant) | tables)
            return self._write(plant, request, "rollback")

    def restore(self, change: RuleChange, request: Request) -> Activation:
        """To the rule tables and the setup as a change left them."""
        with journal.tables_lock(self._folder):
            self._check_base(request.base)
            return self._write(self.plant_after(change), request, "rollback", whole_folder=True)

    def plant_after(self, change: RuleChange) -> Plant:
        active = self._runtime.plant
        with self.keeping():
            tables, kept = self.archive.needed(change.version), self.archive.setup(change)
        setup = from_kept(kept, active) if kept else setup_of(active)
        if problems := out_of_bounds(active, setup[SETTINGS_FILE]):
            raise InputError(problems)
        return self._load(setup | tables)

    def confirm_disk(self, request: Request) -> Activation:
        """Put the files on disk in force, though they make tags writable."""
        with journal.tables_lock(self._folder):
            self._check_base(request.base)
            plant = self._watch.load(PlantFiles(self._folder))
            changed = differing(self._folder, expected_on_disk(self._runtime.plant))
            comment = f"Changed on disk: {', '.join(changed)}"
            change = self._put_in_force(plant, {}, {}, _with_comment(request, comment), "disk")
            return Activation(change, plant.version, plant.revision)

    def _adopt(self, plant: Plant, changed: Sequence[str]) -> None:
        self._put_in_force(
            plant, {}, {}, Request("", DISK_AUTHOR, f"Changed on disk: {', '.join(changed)}"), "disk"
        )

    def _load(self, files: Mapping[str, bytes]) -> Plant:
        return load_with(self._folder, whole(files), self._runtime.plant.settings)

    def _check_base(self, base: str) -> None:
        plant = self._runtime.plant
        if base not in (plant.version, plant.revision):
            change = self.current_change()
            by = f", from {change.author} ({change.comment})" if change else ""
            in_force = plant.revision if "." in base else plant.version
            raise Refused(
                f"This change starts from version {base}, but {in_force} is in force{by}. "
                "Nothing was changed. Look at that version, and make the change on top of it."
            )

    def _write(
        self,
        plant: Plant,
        request: Request,
        source: str,
        *,
        removed: Sequence[str] = (),
        whole_folder: bool = False,
    ) -> Activation:
        """Needs the lock. Of the setup it writes only what changes, unless `whole_folder`."""
        active, disk = self._runtime.plant, PlantFiles(self._folder)
        in_force, wanted = expected_on_disk(active), dict.fromkeys(removed) | expected_on_disk(plant)
        if not whole_folder:
            for name in exact_setup(setup_of(active)).keys() - looked_for(plant).keys():
                if wanted.get(name) == in_force[name]:
                    del in_force[name]
                    wanted.pop(name, None)
        found = {name: disk.get(name) for name in in_force | wanted}
        edited = self._in_the_way(found, in_force, wanted)
        if edited and not request.set_aside:
            raise Refused(
                f"Changes on disk are not in force yet ({', '.join(edited)}), so nothing was changed. "
                "Wait until they are, mend or move them, or have them set aside."
            )
        kept = {name: data for name in edited if (data := found[name]) is not None}
        place = journal.set_aside(self._folder, kept).as_posix() if kept else ""
        changes = {name: data for name, data in wanted.items() if data != found[name]}
        change = self._put_in_force(
            plant, found, changes, _with_comment(request, f"Back to {plant.version}"), source
        )
        if edited:
            self._runtime.audit(request.author, "rules.set_aside", plant.version, files=edited, folder=place)
        return Activation(change, plant.version, plant.revision, place)

    def _in_the_way(
        self, found: journal.Contents, in_force: journal.Contents, wanted: journal.Contents
    ) -> list[str]:
        # An edit on disk is in the way unless it is the very thing that is to be written.
        edited = [
            name
            for name, data in found.items()
            if data != in_force.get(name) and (name not in wanted or data != wanted[name])
        ]
        with self.keeping():
            # So is a table that no unit uses, unless an earlier version left it there.
            return [name for name in edited if name in in_force or not self.archive.holds(found[name] or b"")]

    def _put_in_force(
        self, plant: Plant, old: journal.Contents, new: journal.Contents, request: Request, source: str
    ) -> RuleChange | None:
        runtime, active, change = self._runtime, self._runtime.plant, None
        if problems := unconfirmed(active, plant, request.writable, _CONFIRM):
            raise InputError(problems)
        if bumps := runtime.reloader.bumps(plant):
            raise Refused(f"Nothing was changed, because {bumps[0]}. {REMEDY}")
        self._record_start()
        try:
            with self.keeping():
                self.archive.keep(plant.version, tables_of(plant))
                with journal.replacing(self._folder, old, new):
                    if files_of(plant) != files_of(active):
                        runtime.reloader.activate(plant)
                    if plant.revision != active.revision:
                        change = self._record(plant, active.version, request, source)
        except Refused:
            if runtime.plant is not active:
                runtime.reloader.activate(active)
            raise
        finally:
            self._watch.look_again()
        if change:
            self._audit(
                active, plant, request, "rules.rollback" if source == "rollback" else "rules.activate"
            )
        self._sharing.wake()
        return change

    def _audit(self, active: Plant, plant: Plant, request: Request, action: str) -> None:
        before, after = files_of(active), files_of(plant)
        files = sorted(name for name in before | after if before.get(name) != after.get(name))
        details = {"previous": active.version, "comment": request.comment, "files": files}
        if plant.setup != active.setup:
            details |= {"setup": plant.setup, "previous_setup": active.setup}
        self._runtime.audit(request.author, action, plant.version, **details)
        for tag in newly_writable(active, plant):
            self._runtime.audit(
                request.author, "tag.writable", tag.name, device=tag.device, address=tag.address
            )

    def _record(self, plant: Plant, previous: str, request: Request, source: str) -> RuleChange | None:
        """Unless `plcdiag rules rollback`, which wrote the files, has done so."""
        runtime, latest, setup = self._runtime, self.archive.latest(), to_keep(setup_of(plant))
        by_command = (runtime.store.node, plant.version, "command")
        if (
            latest
            and (latest.node, latest.version, latest.source) == by_command
            and not self.archive.setup(latest)
        ):
            self.archive.keep_setup(latest, setup)
            return None
        said = (request.author, request.comment, source)
        change = self.archive.record(
            RuleChange(runtime.clock.now(), runtime.node, plant.version, previous, *said)
        )
        self.archive.keep_setup(change, setup)
        return change

    def _record_start(self) -> None:
        if self._is_recorded:
            return
        try:
            with self.keeping():
                self._record_if_new(self._runtime.plant)
            self._is_recorded, self._unkept = True, ""
            self._sharing.wake()
        except Refused as refusal:
            self._unkept = str(refusal)
            raise
        finally:
            self._tell()

    def _record_if_new(self, plant: Plant) -> None:
        archive, setup = self.archive, to_keep(setup_of(plant))
        archive.prepare()
        archive.keep(plant.version, tables_of(plant))
        latest = archive.latest()
        if latest and latest.version == plant.version and archive.setup(latest) in (None, setup):
            archive.keep_setup(latest, setup)  # A command or an earlier release recorded it without one.
            return
        previous, comment = latest.version if latest else "", "Found in the folder at a start"
        self._record(plant, previous, Request("", DISK_AUTHOR, comment), "start")
        if previous:
            self._runtime.audit(
                DISK_AUTHOR, "rules.activate", plant.version, previous=previous, comment=comment
            )

    def _tell(self) -> None:
        with self._telling:
            version = self._runtime.plant.version
            others = [node for node, theirs in self.partners.items() if theirs != version]
            apart = others and f"The nodes {self._runtime.node} and {others[0]} run different rule tables."
            notes = {"files": self.files.note, "partner": apart or "", "versions": self._unkept}
            self._runtime.report_on_rules({kind: note for kind, note in notes.items() if note})


def _with_comment(request: Request, default: str) -> Request:
    return replace(request, comment=request.comment or default)
