"""What plant.toml alone says. A broken table must not stop a backup, or a token from being revoked."""

import os
from dataclasses import dataclass
from pathlib import Path

from ...core.problems import InputError, Problem, Refused
from .files import PlantFiles
from .last_use import LastUse
from .lock import STATE_DIR
from .settings import PlantSettings, read_settings
from .toml_file import TomlFile

SETTINGS_FILE = "plant.toml"
DATABASE_FILE = "plcdiag.db"
DATABASE_URL_VARIABLE = "PLCDIAG_DATABASE_URL"


@dataclass(frozen=True)
class Site:
    files: PlantFiles
    settings: PlantSettings

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def folder(self) -> Path:
        return self.files.folder

    @property
    def state_dir(self) -> Path:
        return self.folder / STATE_DIR

    def environment_url(self) -> str | None:
        """The URL in the environment, unless plant.toml names one."""
        return None if self.settings.database.url else os.environ.get(DATABASE_URL_VARIABLE) or None

    def database_url(self, *, accept_change: bool = False) -> str:
        """Raises Refused rather than fall back to the folder's own file while the service uses another."""
        if secret := self.settings.database.url:
            return secret.reveal(self.folder)
        if url := self.environment_url():
            return url
        last = LastUse.read(self.state_dir)
        if last.from_environment and last.database != DATABASE_FILE and not accept_change:
            raise Refused(
                f"The service uses the database {last.database}, from {DATABASE_URL_VARIABLE}, but that "
                f"variable is not set here. Set it, or name the URL under [database] in {SETTINGS_FILE}. "
                f"To use {DATABASE_FILE} from now on, run: plcdiag database accept DIR"
            )
        from ...db.connection import sqlite_url  # SQLAlchemy is slow to import, and replay has no use for it.

        return sqlite_url(self.folder / DATABASE_FILE)


def load_site(files: PlantFiles) -> Site:
    problems: list[Problem] = []
    settings = read_settings(settings_file(files, problems), problems)
    if settings is None:
        raise InputError(problems)
    return Site(files, settings)


def settings_file(files: PlantFiles, problems: list[Problem]) -> TomlFile:
    data = files.get(SETTINGS_FILE)
    if data is None:
        remedy = 'Write one that holds at least name = "My plant", or start from: plcdiag init DIR'
        raise InputError(Problem(SETTINGS_FILE, f"this file is not in {files.folder}", remedy))
    return TomlFile(SETTINGS_FILE, data, problems)
