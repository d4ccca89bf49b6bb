"""Puts the files that are saved in the plant folder in force, or says why it cannot."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum

from ...core.problems import InputError, Problem, Refused, errors_in
from ...core.tags import Tag
from ..config import journal
from ..config.files import PlantFiles
from ..config.loader import Plant, load_plant
from ..config.site import SETTINGS_FILE
from .consent import newly_writable, unconfirmed
from .folder import differing, signature
from .table_sets import exact_setup, expected_on_disk, looked_for, setup_of

log = logging.getLogger(__name__)

SETTLE_S = 2.0
"""Files count as saved once none has changed for this long."""
_LOOK_EVERY_S = 0.5
_RETRY_S = 10.0
_CONFIRM = "Confirm it on the Workbench page, or restart the service."


class FilesState(StrEnum):
    IN_FORCE = "in_force"
    SETTLING = "settling"
    BROKEN = "broken"
    NEEDS_RESTART = "needs_restart"
    BLOCKED = "blocked"


_WHY_NOT = {
    FilesState.BROKEN: "they have errors",
    FilesState.NEEDS_RESTART: "they make tags writable, which takes a confirmation or a restart",
    FilesState.BLOCKED: "they could not be activated",
}


@dataclass(frozen=True, slots=True)
class Files:
    """How the files on disk stand to those in force."""

    state: FilesState = FilesState.IN_FORCE
    changed: Sequence[str] = ()
    problems: Sequence[Problem] = ()
    writable: Sequence[Tag] = ()
    """The tags that wait for a confirmation."""

    @property
    def note(self) -> str:
        why = _WHY_NOT.get(self.state)
        return f"The plant's files on disk are not in force: {why}. The last good ones are." if why else ""


class DiskWatch:
    """Looks at the folder on a thread of its own, and calls `adopt` with the tables' lock held.

    `adopt` gets the plant that the files make and the names of those that changed, and may raise Refused.
    `on_settled` is called first each time that the files have settled, and `on_news` when `files` is set.
    """

    def __init__(
        self,
        active: Callable[[], Plant],
        *,
        adopt: Callable[[Plant, Sequence[str]], object],
        on_settled: Callable[[], None],
        on_news: Callable[[], None],
    ) -> None:
        self.files = Files()
        self._active, self._adopt = active, adopt
        self._on_settled, self._on_news = on_settled, on_news
        self._folder = active().folder
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="plant-files", daemon=True)
        self._also_watched: set[str] = set()
        self._seen = self._signature()
        self._due = time.monotonic() + SETTLE_S

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()

    def look_again(self) -> None:
        """After the service has written to the folder, or has tried to. Needs the lock."""
        self._also_watched = set()
        self._seen, self._due = self._signature(), time.monotonic() + SETTLE_S
        if not differing(self._folder, expected_on_disk(self._active())):
            self._show(Files())

    def load(self, files: PlantFiles) -> Plant:
        """Raises InputError."""
        try:
            if not files.path(SETTINGS_FILE).exists():
                # Or a folder that is unmounted or being replaced would pass for a plant without rules.
                raise InputError(Problem(SETTINGS_FILE, "this file has gone", "Check the plant folder."))
            return load_plant(files, self._active().settings)
        finally:
            self._also_watched |= set(files.known)

    def _signature(self) -> object:
        return signature(self._folder, [*expected_on_disk(self._active()), *self._also_watched])

    def _run(self) -> None:
        while not self._stopping.wait(_LOOK_EVERY_S):
            try:
                self._look()
            except Exception as error:
                if not isinstance(error, Refused):
                    log.exception("The plant's files on disk could not be looked at.")
                self._block(error)

    def _block(self, error: Exception) -> None:
        self._due = time.monotonic() + _RETRY_S
        if changed := differing(self._folder, expected_on_disk(self._active())):
            self._show(Files(FilesState.BLOCKED, changed, [Problem(changed[0], str(error))]))

    def _look(self) -> None:
        if self._signature() == self._seen and time.monotonic() < self._due:
            return
        with journal.tables_lock(self._folder):
            if (seen := self._signature()) != self._seen:
                self._seen, self._due = seen, time.monotonic() + SETTLE_S
                if self.files.state is FilesState.IN_FORCE:
                    self._show(Files(FilesState.SETTLING))
            elif time.monotonic() >= self._due:
                self._due = math.inf
                self._on_settled()
                self._take_all()
                if self.files.state is not FilesState.IN_FORCE:
                    self._take_rule_tables()

    def _take_all(self) -> None:
        active = self._active()
        changed = differing(self._folder, expected_on_disk(active))
        if not changed:
            return self._show(Files())
        try:
            plant = self.load(PlantFiles(self._folder))
        except InputError as error:
            return self._show_if_settled(Files(FilesState.BROKEN, changed, errors_in(error.problems)))
        if waiting := unconfirmed(active, plant, (), _CONFIRM):
            tags = newly_writable(active, plant)
            return self._show_if_settled(Files(FilesState.NEEDS_RESTART, changed, waiting, tags))
        try:
            if self._signature() == self._seen:
                self._adopt(plant, changed)
        except Refused as refusal:
            self._block(refusal)
        return None

    def _take_rule_tables(self) -> None:
        """A setup that cannot come into force does not hold back rule tables that do not need it."""
        active = self._active()
        setup, changed = exact_setup(setup_of(active)), differing(self._folder, looked_for(active))
        if changed and differing(self._folder, setup):
            with suppress(InputError):
                plant = self.load(PlantFiles(self._folder, setup))
                if self._signature() == self._seen:
                    self._adopt(plant, changed)

    def _show_if_settled(self, files: Files) -> None:
        if self._signature() == self._seen:
            self._show(files)

    def _show(self, files: Files) -> None:
        before, self.files = self.files, files
        if files != before and files.note:
            told = " ".join(map(str, files.problems[:5]))
            log.error("%s %s", files.note, told, extra={"state": files.state})
        elif before.note and files.state is FilesState.IN_FORCE:
            log.info("The plant's files on disk are in force again.")
        self._on_news()
