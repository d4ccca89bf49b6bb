"""What plant.toml alone says. A broken table must not stop a backup, or a token from being revoked."""

import os
from dataclasses import dataclass
from pathlib import Path

from ...core.problems import InputError, Problem
from .files import PlantFiles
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

    def database_url(self) -> str:
        if secret := self.settings.database.url:
            return secret.reveal(self.folder)
        from ...db.connection import sqlite_url  # SQLAlchemy is slow to import, and replay has no use for it.

        return os.environ.get(DATABASE_URL_VARIABLE) or sqlite_url(self.folder / DATABASE_FILE)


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
