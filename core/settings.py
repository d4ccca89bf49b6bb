"""The base of every section of a TOML file."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """Refuses unknown keys, since a misspelt one would silently keep its default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
