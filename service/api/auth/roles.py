"""Who is asking, and how much they may do. Light, for the command line."""

from dataclasses import dataclass
from enum import StrEnum


class Role(StrEnum):
    """Each role may do all that the ones before it may."""

    VIEWER = "viewer"
    OPERATOR = "operator"
    ENGINEER = "engineer"
    ADMIN = "admin"

    def covers(self, other: "Role") -> bool:
        order = list(Role)
        return order.index(self) >= order.index(other)


@dataclass(frozen=True, slots=True)
class Principal:
    name: str
    """A user's name, or `token:NAME`. This is the "who" of the audit log."""
    role: Role
    digest: str
    """Of the token or session that was shown."""
    user: str | None = None
    csrf_token: str | None = None
    """Set for a session, and None for a bearer token."""
