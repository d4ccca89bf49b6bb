"""Secrets are named in plant.toml and kept outside it."""

import os
from pathlib import Path
from typing import Self

from pydantic import model_validator

from .problems import Refused
from .settings import Settings


class Secret(Settings):
    """`{ env = "NAME" }` or `{ file = "path" }`, the path counted from the plant folder."""

    env: str | None = None
    file: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _not_inline(cls, given: object) -> object:
        if isinstance(given, str):
            raise ValueError('a secret is not written here. Use { env = "NAME" } or { file = "path" }')
        return given

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError("give either env or file")
        return self

    def reveal(self, folder: Path) -> str:
        if self.env is not None:
            if not os.environ.get(self.env):
                raise Refused(f"The environment variable {self.env} is not set.")
            return os.environ[self.env]
        path = folder / str(self.file)
        try:
            return path.read_text(encoding="utf-8-sig").strip()
        except (OSError, UnicodeError) as error:
            raise Refused(f"The secret file {path} cannot be read ({type(error).__name__}).") from None
